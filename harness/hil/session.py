"""One hardware-in-the-loop run: greet each device, then hold the network against the reference."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...codegen.build import Build
from ...codegen.program.numbers import Raw
from ...codegen.program.program import NetworkProgram
from ...design.errors import CheckError
from ...design.progress import Progress, silent
from ..checks.compare import Mismatch, first_mismatch
from ..checks.scenarios import scenarios
from ..engines.network import Event, Scenario, reference_nodes
from .device import DeviceNode
from .protocol import Identity, SelfTest

_SHARES = 10
"""Each of the harsher runs has about one of these of all steps."""


@dataclass(frozen=True)
class Case:
    """One thing that a run checks. Without a failure, `skipped` says why it was not tried."""

    name: str
    failure: str | None = None
    skipped: str | None = None


@dataclass(frozen=True)
class DeviceReport:
    """How one device behaved."""

    self_test: str | None
    """One of passed, failed and absent; None if the handshake failed."""
    flushes: bool
    """Whether the self-test found that the core takes subnormal numbers for zero."""
    retries: int
    round_trip_ms: dict[str, float] | None
    """The min, median, p99 and max of a step's request and reply, retries included."""


@dataclass(frozen=True)
class HilResult:
    """`steps` counts those in which every device agreed with the reference."""

    steps: int
    cases: tuple[Case, ...]
    devices: dict[str, DeviceReport]
    mismatch: Mismatch | None

    @property
    def failure(self) -> str | None:
        """All that went wrong, a line each."""
        return "\n".join(case.failure for case in self.cases if case.failure) or None


def simulated_runs(build: Build, steps: int, devices: Collection[Identity]) -> list[Scenario]:
    """So many steps in all, shared among the simulated plant and the harsher runs of `verify`.

    They hold only what all these devices can do.
    """
    halves = all(device.version >= 2 for device in devices)
    share = -(-steps // _SHARES)
    harsh = scenarios(build.design, build.network, share, halves)[1:]
    if any(device.self_test == SelfTest.FLUSHES for device in devices):
        harsh = [_without_extremes(run) for run in harsh]
    result = []
    # The last run is cut to fit, so it should be a long one. The plant gets what is left.
    for run in sorted(harsh, key=lambda run: len(run.events)):
        if steps > share:
            result.append(replace(run, events=run.events[: steps - share]))
            steps -= len(result[-1].events)
    return [scenarios(build.design, build.network, steps)[0], *result]


def _without_extremes(run: Scenario) -> Scenario:
    """Zero in place of each finite value whose products may be subnormal, or may overflow.

    A core that flushes may also lack NaN, as the RP2040's routines do.
    """

    def extreme(values: Raw) -> Raw:
        info, size = np.finfo(values.dtype), abs(values)
        outside = (size < np.sqrt(info.tiny)) | (size > np.sqrt(info.max))
        return np.asarray(np.isfinite(size) & outside)

    def cleared(arrays: Sequence[Raw]) -> tuple[Raw, ...]:
        return tuple(np.where(extreme(values), 0, values) for values in arrays)

    events = np.where(run.events == Event.EXTREME, np.uint8(Event.NONE), run.events)
    seeds = run.seeds and cleared(run.seeds)
    return replace(run, y=cleared(run.y), u=cleared(run.u), events=events, seeds=seeds)


def run_hil(
    network: NetworkProgram,
    devices: Sequence[DeviceNode],
    runs_for: Callable[[Collection[Identity]], Sequence[Scenario]],
    progress: Progress = silent,
) -> HilResult:
    """The other nodes run in the reference. A device that fails is a result, not an exception."""
    cases: list[Case] = []
    greeted: dict[DeviceNode, Identity] = {}
    for device in devices:
        name = device.program.name
        progress(f"waiting for {name}")
        try:
            greeted[device] = device.greet(network)
        except CheckError as error:
            cases.append(Case(f"{name}: handshake", f"handshake with {error}"))
        else:
            cases += [Case(f"{name}: handshake"), _self_test_case(name, greeted[device].self_test)]
    steps, mismatch, last = 0, None, Case("bit for bit", skipped="a handshake failed")
    if len(greeted) == len(devices):
        steps, mismatch, failure = _compare(network, devices, runs_for(greeted.values()), progress)
        last = Case(last.name, failure)
    reports = {d.program.name: _report(d, greeted.get(d)) for d in devices}
    return HilResult(steps, (*cases, last), reports, mismatch)


def _self_test_case(node: str, result: SelfTest) -> Case:
    name = f"{node}: self-test"
    if result == SelfTest.FAILED:
        return Case(
            name,
            f'node "{node}" fails its self-test on the device: its source was edited, or the '
            "compiler's flags or the FPU's mode change the arithmetic",
        )
    return Case(name, skipped="the device has none" if result == SelfTest.ABSENT else None)


def _compare(
    network: NetworkProgram,
    devices: Sequence[DeviceNode],
    runs: Sequence[Scenario],
    progress: Progress,
) -> tuple[int, Mismatch | None, str | None]:
    nodes = reference_nodes(network)
    for device in devices:
        nodes[device.program.schedule.node] = device
    total, done, place = sum(len(run.events) for run in runs), 0, ""

    def on_step(run: Scenario, step: int) -> None:
        nonlocal done, place
        done += step > 0
        place = f"{'the start' if step < 0 else f'step {step}'} ({run.name})"
        progress(f"{done:,} of {total:,} steps agree")

    try:
        mismatch = first_mismatch(network, nodes, runs, on_step)
    except CheckError as error:
        return done, None, f"at {place}, {error}"
    return done, mismatch, str(mismatch) if mismatch else None


def _report(device: DeviceNode, identity: Identity | None) -> DeviceReport:
    self_test = identity.self_test if identity else None
    times = None
    if device.round_trips:
        figures = 1e3 * np.percentile(device.round_trips, [0, 50, 99, 100])
        times = dict(zip(("min", "median", "p99", "max"), figures.tolist(), strict=True))
    flushes = self_test == SelfTest.FLUSHES
    outcome = None if self_test is None else "passed" if flushes else self_test.name.lower()
    return DeviceReport(outcome, flushes, device.link.retries, times)
