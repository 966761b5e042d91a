"""Each sensor's and link's limits, and its gains away from steady state, in a number format."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from ...design.model import network
from ...design.model.network import Design, NodeFilter, Recovery
from ...design.numerics.arrays import Matrix, Vector
from ..program.numbers import NumberFormat, Raw, Signal, to_raw
from ..program.program import Block, Program, Stage
from ..program.sources import Phase, Settling, Source
from ..protocol.inbox import SILENT_POLLS
from .rounding import round_stage

_JUMP = 3
"""Cold starts' worth of doubt after a sample beyond the gate, or a gap in a start-up. The steady
gains may then be left with an error as large as the first, and are slower to remove it."""


def settling(recovery: Recovery) -> Settling:
    """The steps that a node's countdowns start from."""
    return Settling(recovery.settle_steps, recovery.rejoin_steps, _JUMP * recovery.settle_steps)


def youth(design: Design) -> int:
    """`Schedule.youth`: until all nodes have settled, and have had time to hear each neighbour."""
    problem = design.problem
    steps = [gains.recovery.settle_steps for gains in design.filters if gains.recovery]
    degree = max(len(node.listens_to) for node in problem.nodes)
    return max(*steps, (degree + 1) * problem.poll_every + 2) if steps and degree else 0


def sensor_sources(program: Program, design: Design) -> tuple[Source, ...]:
    """By sensor."""
    return tuple(_sensor_source(program, design, k) for k in range(len(program.sensors)))


def link_source(program: Program, gains: NodeFilter, slot: int) -> Source:
    """The Program must have its comparisons' signals."""
    given = gains.recovery.links[slot] if gains.recovery else network.Source()
    period = program.schedule.poll_every * len(gains.links)
    counted = _last_change(*given.startup, *given.takeover)
    # A poll that is missed leaves the node without a frame until the next.
    patience = None if given.patience is None else max(given.patience // period, 1)

    def convert(phase: network.Phase, stop: int) -> Phase:
        return Phase(phase.start, stop, *_gain(program, Block("slot", phase.gain), slot))

    return Source(
        period=period,
        startup=_phases(given.startup, counted, convert),
        takeover=_phases(given.takeover, counted, convert),
        counted=counted,
        longest=max(SILENT_POLLS, patience or 0),
        patience=patience,
        doubt_steps=period + given.recovery_steps if gains.recovery else 0,
    )


def _sensor_source(program: Program, design: Design, sensor: int) -> Source:
    index, number, signal = program.schedule.node, program.number, program.sensors[sensor]
    node, recovery = design.problem.nodes[index], design.filters[index].recovery
    given, period = recovery.sensors[sensor] if recovery else network.Source(), node.sample_every
    steady = float(design.figures.nodes[index].innovation_std[sensor])
    deviations = math.inf if node.gate is None else float(node.gate[sensor])
    patience = None if given.patience is None else max(given.patience, period[sensor])
    counted = _last_change(*given.startup)
    if recovery and math.isfinite(deviations):
        # The gate stays open while the count runs, and steady gains may do most of the settling.
        counted = max(counted, recovery.settle_steps // period[sensor])
    longest = max(_last_change(*given.late), period[sensor], patience or 0)

    def convert(phase: network.Phase, stop: int) -> Phase:
        padded: Matrix = phase.gain * (np.arange(len(program.sensors)) == sensor)
        gain, shifts = _gain(program, Block("innovation", padded))
        gate = _gate(number, signal, deviations, max(phase.innovation_std, steady))
        return Phase(phase.start, stop, gain[:, [sensor]], shifts, gate)

    return Source(
        period=period[sensor],
        startup=_phases(given.startup, counted, convert),
        late=_phases(given.late, longest, convert),
        counted=counted,
        longest=longest,
        patience=patience,
        doubt_steps=0 if patience is None else given.recovery_steps + 1,
        valid=None
        if node.valid_range is None
        else _valid(number, signal, node.valid_range[sensor]),
        gate=_gate(number, signal, deviations, steady),
    )


def _last_change(*phases: network.Phase) -> int:
    """The count beyond which all counts choose the same gain."""
    return max([1, *(phase.start if phase.stop is None else phase.stop for phase in phases)])


def _phases(
    given: Sequence[network.Phase], last: int, convert: Callable[[network.Phase, int], Phase]
) -> tuple[Phase, ...]:
    return tuple(convert(phase, last + 1 if phase.stop is None else phase.stop) for phase in given)


def _gain(program: Program, block: Block, slot: int | None = None) -> tuple[Raw, tuple[int, ...]]:
    shifts, equation = (0,) * len(program.states), f"x = x + start-up gain × {block.source}"
    stage = round_stage(Stage("phase", equation, "x", "x", (block,), shifts, slot=slot), program)
    nothing = np.zeros(
        block.matrix.shape, np.int64 if program.number.fixed else program.number.dtype
    )
    return stage.blocks[0].matrix if stage.blocks else nothing, stage.shifts


def _gate(
    number: NumberFormat, signal: Signal, deviations: float, spread: float
) -> int | float | None:
    if math.isinf(deviations):
        return None
    if not number.fixed:
        return float(number.dtype.type(min(deviations * spread, number.frame_limit)))
    # Rounding adds about half a count to the innovation, and one that saturates is beyond any gate.
    return math.ceil(min(deviations * math.hypot(spread / signal.scale, 0.5), number.highest - 1))


def _valid(number: NumberFormat, signal: Signal, limits: Vector) -> tuple[int | float, int | float]:
    """Each limit is rounded as a sample is. A sample clipped to its scale is never valid."""
    most = float(np.finfo(np.float64 if number.fixed else number.dtype).max)
    raw = to_raw(number, [signal] * 2, np.clip(limits, -most, most))
    low, high = (raw.clip(1 - number.highest, number.highest - 1) if number.fixed else raw).tolist()
    return low, high
