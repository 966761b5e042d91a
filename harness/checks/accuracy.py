"""Holds the reference interpreter against float64: step by step, and over a whole run."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from ...codegen.bounds.proof import Bounds, error_peaks, prove
from ...codegen.program.numbers import to_real
from ...codegen.program.program import NetworkProgram, Status
from ...design.model.network import Design
from ...design.numerics.arrays import Vector
from ...design.numerics.threads import quietly
from ..engines.float64 import Float64Network, sensor_point
from ..signals import Signals, on_their_beats
from .one_step import Fault, StepCheck, check_steps
from .tables import table_failure
from .traces import Trace, faulty_runs, plant_signals, run_reference

LEAST_STEPS = 32
"""A comparison of fewer steps does not pass."""
_SIGNAL_SHARES = (1.0, 1 / 4, 1 / 16)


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
    """Check every table, every step of several runs by itself, and the whole of one run."""
    if failure := table_failure(design, network):
        return Accuracy(math.nan, math.nan, failure)
    rng = np.random.default_rng(0)
    signals = plant_signals(design, network, rng)
    share, clean = _clean_run(design, network, signals)
    checks = check_steps(design, network, clean)
    faulty = (
        (name, trace, check_steps(design, network, trace))
        for name, trace in faulty_runs(design, network, signals, rng)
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
        scaled = Signals(on_their_beats(problem, y), u0 + share * (signals.u - u0))
        trace = run_reference(network, scaled, delivered)
        if _unsaturated(trace) >= LEAST_STEPS:
            break
    return share, trace


def _failed(fault: Fault, run: str, trace: Trace) -> Accuracy:
    words = (
        f'step {trace.first_step + fault.step} {run}, node "{fault.node}", {fault.signal}: '
        f"the reference has {fault.got!r} and float64 has {fault.wanted!r}, "
        f"but rounding explains at most {fault.bound:.3g}"
    )
    return Accuracy(abs(fault.got - fault.wanted), fault.bound, words)


def _float_bounds(
    design: Design, network: NetworkProgram, checks: Sequence[StepCheck]
) -> tuple[Vector, int | None]:
    """Each output's bound, and for how many steps it holds: the Design's peak gain times the most
    that a step of this run may round by. Twice that, as float64 rounds too."""
    names = {"innovation": "v", "x": "x", "z": "z"}
    sizes = [{names[v]: 2 * most for v, most in check.tolerances.items()} for check in checks]
    for own, gains in zip(sizes, design.filters, strict=True):
        # The least difference can round a short frame's value the other way.
        own |= {} if gains.value_scale is None else {"sent": gains.value_scale}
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
    nodes = tuple(replace(node, gate=None, valid_range=None) for node in design.problem.nodes)
    unguarded = Float64Network(replace(design, problem=replace(design.problem, nodes=nodes)))
    wanted = np.hstack(unguarded.run(trace.signals, trace.delivered))[: len(got)]
    distances = np.abs(got - wanted)
    for step, column in np.argwhere(~(distances <= bounds))[:1].tolist():
        node, name = [(p.name, signal.name) for p in network.nodes for signal in p.outputs][column]
        values = map(float, (got[step, column], wanted[step, column], bounds[column]))
        fault = Fault(step, node, f'output "{name}"', *values)
        return replace(_failed(fault, "of a whole run", trace), steps=step, planned_steps=planned)
    bound = float(bounds[distances.max(axis=0).argmax()])
    return replace(unchecked, distance=float(distances.max()), bound=bound)
