"""Each node's guards and its start-up, takeover and late gains against the Design's.

A short run reaches few entries of such a table, so they are compared one by one.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ...codegen.program import sources
from ...codegen.program.numbers import to_real
from ...codegen.program.program import NetworkProgram, Program
from ...design.model.network import Design, Phase, Source
from ...design.numerics.arrays import Vector
from ..engines.float64 import valid_range
from .tolerance import grain, scales


def table_failure(design: Design, network: NetworkProgram) -> str | None:
    """The first entry that rounding does not explain."""
    for index, program in enumerate(network.nodes):
        for difference in _differences(design, index, program):
            return f'node "{program.name}", {difference}'
    return None


def _differences(design: Design, index: int, program: Program) -> Iterator[str]:
    node, recovery = design.problem.nodes[index], design.filters[index].recovery
    steps = program.settling
    yield from _unequal(
        "settling times",
        steps and (steps.start_steps, steps.takeover_steps),
        recovery and (recovery.settle_steps, recovery.rejoin_steps),
    )
    for k, (name, got) in enumerate(zip(node.sensors, program.sampling, strict=True)):
        wanted, count = recovery.sensors[k] if recovery else Source(), scales(program, "y")[[k]]
        found = [*_source(program, got, wanted, node.sample_every[k], count)]
        found += _valid(program, k, valid_range(node)[k])
        deviations = math.inf if node.gate is None else float(node.gate[k])
        spread = float(design.figures.nodes[index].innovation_std[k])
        found += _gate(program, got.gate, deviations, spread, count[0])
        for own, phase in zip(got.startup + got.late, wanted.startup + wanted.late, strict=False):
            found += _gate(
                program, own.gate, deviations, max(spread, phase.innovation_std), count[0]
            )
        yield from (f'sensor "{name}", {words}' for words in found)
    period = design.problem.poll_every * len(node.listens_to)
    for slot, (name, link) in enumerate(zip(program.neighbours, program.comparisons, strict=True)):
        wanted, count = (
            recovery.links[slot] if recovery else Source(),
            scales(program, "slot", slot),
        )
        for words in _source(program, link.source, wanted, period, count, turn=period):
            yield f'link from "{name}", {words}'


def _unequal(what: str, got: object, wanted: object, equal: bool | None = None) -> Iterator[str]:
    if not (got == wanted if equal is None else equal):
        yield f"{what}: the reference has {got}, and the design has {wanted}"


def _source(
    program: Program, got: sources.Source, wanted: Source, period: int, count: Vector, turn: int = 1
) -> Iterator[str]:
    """`turn` is the steps from one of its turns to the next."""
    # The counts of a released design's links say nothing.
    if program.settling or turn == 1:
        yield from _unequal("period", got.period, period)
    waits = math.inf if got.patience is None else got.patience * turn
    patience = math.inf if wanted.patience is None else wanted.patience
    near = patience - turn < waits <= max(patience, period) or waits == patience
    yield from _unequal(
        "steps of patience", waits, patience, near and (got.patience or 0) <= got.longest
    )
    if wanted.patience is not None:
        enough = 0 <= got.doubt_steps - wanted.recovery_steps <= turn
        yield from _unequal("steps of doubt", got.doubt_steps, wanted.recovery_steps, enough)
    yield from _phases("start-up", program, got.startup, wanted.startup, got.counted, count)
    yield from _phases("takeover", program, got.takeover, wanted.takeover, got.counted, count)
    yield from _phases("late", program, got.late, wanted.late, got.longest, count)


def _phases(
    kind: str,
    program: Program,
    got: Sequence[sources.Phase],
    wanted: Sequence[Phase],
    last: int,
    count: Vector,
) -> Iterator[str]:
    """`last` is where the node's count stops."""
    yield from _unequal(f"number of {kind} gains", len(got), len(wanted))
    number, state = program.number, scales(program, "x")
    for own, phase in zip(got, wanted, strict=False):
        what = f"{kind} gain from {phase.start}"
        span = (own.start if own.start <= last else None, own.stop if own.stop <= last else None)
        yield from _unequal(f"span of the {what}", span, (phase.start, phase.stop))
        gain = np.ldexp(state, -np.array(own.shifts))[:, None] * own.gain / count
        if number.fixed:
            most = grain(number, phase.gain, count, state)[:, None] / count
        else:
            info = np.finfo(number.dtype)
            most = float(info.eps) * np.abs(phase.gain) + float(info.tiny) / count
        for row, column in np.argwhere(~(np.abs(gain - phase.gain) <= most))[:1].tolist():
            where = f'{what} on state "{program.states[row].name}"'
            yield from _unequal(where, gain[row, column], phase.gain[row, column])


def _gate(
    program: Program, got: float | None, deviations: float, spread: float, count: float
) -> Iterator[str]:
    """A fixed-point gate allows for the rounding of the innovation, and ends at full scale."""
    number, size = program.number, math.inf if got is None else got * count
    wanted = deviations * spread if math.isfinite(deviations) else math.inf
    most = (number.highest - 1) * count if number.fixed else number.frame_limit
    low = min(wanted, most) if math.isfinite(wanted) else wanted
    high = wanted + (deviations / 2 + 1) * count if number.fixed else wanted
    yield from _unequal("gate", size, wanted, low * (1 - 1e-6) <= size <= high * (1 + 1e-6))


def _valid(program: Program, sensor: int, wanted: Vector) -> Iterator[str]:
    number, signal, raw = program.number, program.sensors[sensor], program.sampling[sensor].valid
    if raw is None:
        yield from _unequal("valid range", [-math.inf, math.inf], wanted.tolist())
        return
    got = to_real(number, [signal] * 2, np.array(raw))
    if number.fixed:
        reach = (number.highest - 1) * signal.scale
        ends = np.clip(wanted, signal.offset - reach, signal.offset + reach)
        most = signal.scale + 4 * np.spacing(np.abs(ends))
    else:
        info = np.finfo(number.dtype)
        ends = np.clip(wanted, float(info.min), float(info.max))
        most = float(info.eps) * np.abs(ends) + float(info.tiny)
    near = bool((np.abs(got - ends) <= most).all())
    yield from _unequal("valid range", got.tolist(), wanted.tolist(), near)
