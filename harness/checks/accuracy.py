"""Holds the reference interpreter against float64: step by step, and over a whole run."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from ...codegen.bounds.proof import Bounds, error_peaks, noise_bounds, prove
from ...codegen.lowering.ranges import input_range, sensor_range
from ...codegen.program.numbers import Raw, to_raw, to_real
from ...codegen.program.program import NetworkProgram, Status
from ...design.model.network import Design
from ...design.numerics.arrays import Matrix, Vector
from ...design.numerics.threads import quietly
from ..engines.float64 import Float64Network, sensor_point
from ..engines.network import Event, plain_scenario, reference_nodes, run_scenario
from ..signals import Signals, simulate_plant
from .one_step import Fault, StepCheck, Trace, check_steps

LEAST_STEPS = 32
"""A comparison of fewer steps does not pass."""
_SIGNAL_SHARES = (1.0, 1 / 4, 1 / 16)
_NODE_STEPS = 1500
"""Of the run on the simulated plant, over all nodes."""
_PROBE_STEPS = 4
_DISAGREEMENTS = (2.0**-1, 2.0**-5, 2.0**-9)
"""As shares of the ranges. High gains saturate on the larger ones, and low gains need them."""


@dataclass(frozen=True)
class Accuracy:
    """The output that came furthest from float64, or the value that failed, in its own units."""

    distance: float
    bound: float
    failure: str | None
    """The first step, node and signal beyond a bound, with both values."""
    steps: int = 0
    """Those of the whole run that were compared."""
    planned_steps: int = 0
    """More than `steps` where that run ended at a saturation."""
    signal_share: float = 1.0
    """Below 1 where its signals had to be scaled down, as they saturated too soon."""
    single_steps: int = 0
    """Those compared by themselves, for the node that had the fewest."""


@quietly
def check_accuracy(
    design: Design, network: NetworkProgram, bounds: Bounds | None = None
) -> Accuracy:
    """Check every step of several runs by itself, and the whole of one against its bound."""
    rng = np.random.default_rng(0)
    signals = _plant_signals(design, network, rng)
    share, clean = _clean_run(design, network, signals)
    checks = _check(design, network, clean)
    faulty = (
        (name, trace, _check(design, network, trace))
        for name, trace in _faulty_runs(design, network, signals, rng)
    )
    compared = np.zeros(len(network.nodes), int)
    for name, trace, own in chain([("on the simulated plant", clean, checks)], faulty):
        if faults := [check.fault for check in own if check.fault]:
            return _failed(min(faults, key=lambda fault: fault.step), name, trace)
        compared += [check.steps for check in own]
    if network.number.fixed:
        bounds = bounds or prove(design, network)
        stated = np.array([output.distance for output in bounds.outputs])
        result = _whole_run(design, network, clean, stated, bounds.steps)
    else:
        result = _whole_run(design, network, clean, *_float_bounds(design, network, checks))
    result = replace(result, signal_share=share, single_steps=int(compared.min()))
    if result.failure is None and result.single_steps < LEAST_STEPS:
        where = f'single steps of node "{network.nodes[compared.argmin()].name}"'
        return replace(result, failure=_too_few(result.single_steps, where))
    return result


def _too_few(steps: int, where: str) -> str:
    return (
        f"only {steps} {where} could be compared with float64, and a pass takes {LEAST_STEPS}: "
        "the signals saturate; widen plant.state_range, or use a wider number format"
    )


def _unsaturated(trace: Trace) -> int:
    """The steps before the first saturation."""
    saturated = [any(r.status & Status.SATURATED for r in step) for step in trace.replies[1:]]
    return [*saturated, True].index(True)


def _clean_run(design: Design, network: NetworkProgram, signals: Signals) -> tuple[float, Trace]:
    """A run in which nothing is missed, on the largest share of the signals that lasts."""
    problem, delivered = design.problem, np.ones((len(signals.u), len(network.nodes)), bool)
    y0 = [sensor_point(problem, node) for node in problem.nodes]
    u0 = problem.plant.input_operating_point
    for share in _SIGNAL_SHARES:
        y = tuple(point + share * (y - point) for y, point in zip(signals.y, y0, strict=True))
        trace = _run(network, Signals(y, u0 + share * (signals.u - u0)), delivered)
        if _unsaturated(trace) >= LEAST_STEPS:
            break
    return share, trace


def _run(
    network: NetworkProgram,
    signals: Signals,
    delivered: NDArray[np.bool_],
    first_step: int = 0,
    seeds: tuple[Raw, ...] | None = None,
) -> Trace:
    scenario = replace(
        plain_scenario("accuracy", network, signals),
        events=np.where(delivered, Event.NONE, Event.LOSE).astype(np.uint8),
        first_step=first_step,
        seeds=seeds,
    )
    replies = list(run_scenario(network, reference_nodes(network), scenario))
    return Trace(signals, delivered, first_step, replies)


def _check(design: Design, network: NetworkProgram, trace: Trace) -> list[StepCheck]:
    return [check_steps(design, network, trace, i) for i in range(len(network.nodes))]


def _failed(fault: Fault, run: str, trace: Trace) -> Accuracy:
    words = (
        f'step {trace.first_step + fault.step} {run}, node "{fault.node}", {fault.signal}: '
        f"the reference has {fault.got!r} and float64 has {fault.wanted!r}, "
        f"but rounding explains at most {fault.bound:.3g}"
    )
    return Accuracy(abs(fault.got - fault.wanted), fault.bound, words)


def _within_ranges(design: Design, network: NetworkProgram, signals: Signals) -> Signals:
    """Fixed point's bounds are for sensors that keep to their ranges and noise."""
    if not network.number.fixed:
        return signals
    problem, clipped = design.problem, []
    for node, y, noise in zip(problem.nodes, signals.y, noise_bounds(problem), strict=True):
        y0, reach = sensor_point(problem, node), sensor_range(problem, node) + noise
        clipped.append(np.clip(y, y0 - reach, y0 + reach))
    return Signals(tuple(clipped), signals.u)


def _plant_signals(design: Design, network: NetworkProgram, rng: np.random.Generator) -> Signals:
    """A run that leaves the ranges early is repeated."""
    steps = int(np.clip(_NODE_STEPS // len(network.nodes), 40, 500))
    run = simulate_plant(design.problem, steps, rng, within=1.0).signals
    rows = np.arange(steps) % len(run.u)
    return _within_ranges(design, network, Signals(tuple(y[rows] for y in run.y), run.u[rows]))


def _faulty_runs(
    design: Design, network: NetworkProgram, plant: Signals, rng: np.random.Generator
) -> Iterator[tuple[str, Trace]]:
    """The plant again with things missed, then short runs from random states that reach every
    coefficient of every link."""

    def with_faults(signals: Signals, steps: int) -> tuple[Signals, NDArray[np.bool_]]:
        def missing(values: Matrix) -> Matrix:
            lost = rng.random(values[:steps].shape) < 0.25
            lost[0] = False
            return np.where(lost, np.nan, values[:steps])

        delivered = np.isfinite(missing(np.zeros((steps, len(network.nodes)))))
        return Signals(tuple(map(missing, signals.y)), missing(signals.u)), delivered

    yield "with samples and polls missed", _run(network, *with_faults(plant, len(plant.u) // 2))
    problem = design.problem
    # Where every step polls, one run meets the links of all its steps.
    stride = _PROBE_STEPS // 2 if problem.poll_every == 1 else 1
    for poll in range(0, max(2, *(len(node.listens_to) for node in problem.nodes)), stride):
        for share in _DISAGREEMENTS:
            signals, seeds = _probe(design, network, share, rng)
            faulty, delivered = with_faults(_within_ranges(design, network, signals), _PROBE_STEPS)
            delivered[:stride] = True
            first_step = poll * problem.poll_every
            yield "from a random state", _run(network, faulty, delivered, first_step, seeds)


def _probe(
    design: Design, network: NetworkProgram, share: float, rng: np.random.Generator
) -> tuple[Signals, tuple[Raw, ...]]:
    """States all over their ranges, on which nodes and sensors disagree by `share` of those."""
    problem, plant = design.problem, design.problem.plant
    u0, inputs = plant.input_operating_point, input_range(problem)
    u = rng.uniform(-0.5, 0.5, (_PROBE_STEPS, len(u0))) * np.where(inputs > 0, inputs, 1.0)
    common = rng.uniform(-0.5, 0.5, max(len(gains.A) for gains in design.filters))
    readings, seeds = [], []
    for node, gains, figures, program in zip(
        problem.nodes, design.filters, design.figures.nodes, network.nodes, strict=True
    ):
        ranges = 100 * figures.state_std if gains.state_range is None else gains.state_range
        ranges = np.where(ranges > 0, ranges, 0.0 if network.number.fixed else 1.0)
        x = ranges * (common[: len(ranges)] + share * rng.uniform(-1, 1, len(ranges)))
        seeds.append(to_raw(network.number, program.states, gains.operating_point + x))
        spread = share * (np.abs(gains.C) @ ranges + 8 * figures.innovation_std)
        y = node.C @ plant.operating_point + gains.C @ x + (u + u0) @ node.Du.T
        readings.append(y + spread * rng.uniform(-1, 1, y.shape))
    return Signals(tuple(readings), u + u0), tuple(seeds)


def _float_bounds(
    design: Design, network: NetworkProgram, checks: Sequence[StepCheck]
) -> tuple[Vector, int | None]:
    """Each output's bound, and for how many steps it holds: the Design's peak gain times the most
    that a step of this run may round by. Twice that, as float64 rounds too."""
    names = {"innovation": "v", "x": "x", "z": "z"}
    sizes = [{names[v]: 2 * most for v, most in check.tolerances.items()} for check in checks]
    return error_peaks(design, network, sizes)


def _whole_run(
    design: Design, network: NetworkProgram, trace: Trace, bounds: Vector, steps: int | None
) -> Accuracy:
    """Up to the first saturation, or to the last step that the bounds cover."""
    planned = len(trace.replies[1:][:steps])
    replies = trace.replies[1:][: min(planned, _unsaturated(trace))]
    unchecked = Accuracy(math.nan, float(bounds.max()), None, len(replies), planned)
    if len(replies) < LEAST_STEPS:
        return replace(unchecked, failure=_too_few(len(replies), "steps of a whole run"))
    if not np.isfinite(bounds).all():
        words = "rounding errors have no finite bound, as the network is not stable enough"
        return replace(unchecked, failure=words)
    got = np.hstack(
        [
            to_real(
                network.number, program.outputs, np.array([step[i].outputs for step in replies])
            )
            for i, program in enumerate(network.nodes)
        ]
    )
    wanted = np.hstack(Float64Network(design).run(trace.signals, trace.delivered))[: len(got)]
    distances = np.abs(got - wanted)
    for step, column in np.argwhere(~(distances <= bounds))[:1].tolist():
        node, name = [(p.name, signal.name) for p in network.nodes for signal in p.outputs][column]
        values = map(float, (got[step, column], wanted[step, column], bounds[column]))
        fault = Fault(step, node, f'output "{name}"', *values)
        return replace(_failed(fault, "of a whole run", trace), steps=step, planned_steps=planned)
    bound = float(bounds[distances.max(axis=0).argmax()])
    return replace(unchecked, distance=float(distances.max()), bound=bound)
