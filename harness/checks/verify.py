"""The test of a build: its files equal the reference, and the reference follows the Design."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TypeAlias

from ...codegen.build import Build
from ...codegen.program.program import NetworkProgram
from ...design.errors import CheckError
from ...design.progress import Progress, silent
from ...firmware.compilers.objects import find_toolchains
from ..engines.compiled import compiled_server, has_halves, served_nodes
from ..engines.emulated import compare_emulated
from ..engines.micropython import code_paths, compare_micropython
from ..engines.network import Scenario
from ..engines.piped import Call
from .accuracy import Accuracy, check_accuracy
from .compare import Mismatch, located_mismatch
from .scenarios import scenarios
from .workers import each_result, worth_sharing

STEPS = 400
"""Per scenario. Networks of many nodes take fewer."""

Compare: TypeAlias = Callable[[Sequence[Scenario]], Mismatch | None]


@dataclass(frozen=True)
class Check:
    """The whole network, run in one place against the reference."""

    where: str
    scenarios: tuple[str, ...]
    steps: int
    """Those that are known to agree."""
    failure: str | None = None
    mismatch: Mismatch | None = None
    """The details, when the failure is a difference and not a crash, a hang or a compile error."""


@dataclass(frozen=True)
class Verification:
    """The code against the reference, and the reference against float64."""

    checks: tuple[Check, ...]
    accuracy: Accuracy

    @property
    def failure(self) -> str | None:
        """The first thing that went wrong."""
        failures = [f"{check.where}: {check.failure}" for check in self.checks if check.failure]
        return failures[0] if failures else self.accuracy.failure

    @property
    def passed(self) -> bool:
        """Whether everything agreed."""
        return self.failure is None


def verify(
    build: Build, *, targets: Sequence[str] = (), cc: str | None = None, progress: Progress = silent
) -> Verification:
    """Check a build's files as they are on disk. Broken files are a result, not an exception.

    The C also runs on the emulated cores in `targets` (or "all"), compiled by `cc` or by ziglang.
    """
    toolchains = find_toolchains(build, targets, cc)
    steps = max(60, min(STEPS, 8 * STEPS // len(build.network.nodes)))
    runs = scenarios(build.design, build.network, steps, halves=has_halves(build))
    places: dict[str, AbstractContextManager[Compare]] = {}
    if build.language == "c":
        places["C on this machine"] = _on_host(build)
    else:
        for where, (interpreter, viper) in code_paths(build).items():
            compare = partial(compare_micropython, build, interpreter=interpreter, viper=viper)
            places[where] = nullcontext(compare)
    for toolchain in toolchains:
        compare = partial(compare_emulated, build, toolchain)
        places[f"C on an emulated {toolchain.target.name}"] = nullcontext(compare)
    checks = tuple(_check(where, place, runs, progress) for where, place in places.items())
    progress("verifying the reference against the float64 simulation")
    return Verification(checks, check_accuracy(build.design, build.network, build.bounds))


def _check(
    where: str, place: AbstractContextManager[Compare], runs: Sequence[Scenario], progress: Progress
) -> Check:
    progress(f"verifying {where}")
    names, total, agreed = tuple(run.name for run in runs), _steps(runs), 0
    shared = worth_sharing(sum(run.events.size for run in runs))
    batches = [[run] for run in runs] if shared else [list(runs)]
    mismatch, failure = None, None
    try:
        with place as compare:
            for batch, mismatch in zip(batches, each_result(compare, batches, shared), strict=True):
                if mismatch:
                    before = batch[: [run.name for run in batch].index(mismatch.scenario)]
                    agreed += _steps(before) + max(mismatch.step, 0)
                    raise CheckError(str(mismatch))
                agreed += _steps(batch)
                progress(f"verifying {where}: {agreed:,} of {total:,} steps agree")
    except CheckError as error:
        failure = str(error)
    return Check(where, names, agreed, failure, mismatch)


def _steps(runs: Sequence[Scenario]) -> int:
    return sum(len(run.events) for run in runs)


@contextmanager
def _on_host(build: Build) -> Iterator[Compare]:
    """The self-tests come last, as a mismatch says more."""
    with compiled_server(build) as server:
        yield partial(_compare_served, build.network, server)
        with served_nodes(build.network, server) as nodes:
            for node in nodes:
                if not node.ask(Call.SELFTEST)[0]:
                    raise CheckError(f'node "{node.program.name}" fails its self-test')


def _compare_served(
    network: NetworkProgram, server: Path, runs: Sequence[Scenario]
) -> Mismatch | None:
    with served_nodes(network, server) as nodes:
        return located_mismatch(network, nodes, runs)
