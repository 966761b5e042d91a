"""What a node sends, and how it compares each neighbour's values with its own."""

from collections.abc import Sequence
from dataclasses import replace

from ...design.model.network import Design, NodeFilter
from ..program.numbers import Signal
from ..program.program import Comparison, Program
from ..program.sources import Source
from .rounding import round_stage
from .scaling import Scales
from .sources import link_source
from .stages import expect_stage, picked_states, send_stage


def with_links(
    program: Program, design: Design, scales: Scales | None, relays: Sequence[tuple[int, int]]
) -> Program:
    """The Program with its values and comparisons. `relays` is by slot."""
    gains, comparisons = design.filters[program.schedule.node], []
    for slot, (j, link) in enumerate(zip(program.schedule.neighbours, gains.links, strict=True)):
        sent = _values(design.filters[j])
        signals, unit = [sent[pick] for pick in link.picks], 1
        if scales and signals:
            unit = round(signals[0].scale / scales.slots[slot][0]) if program.wire.short else 1
            signals = [*map(_rescaled, signals, scales.slots[slot].tolist())]
        comparisons.append(
            Comparison(link.picks, tuple(signals), Source(), unit=unit, relay=relays[slot])
        )
    values = _values(gains)
    if scales:
        values = tuple(map(_rescaled, values, scales.values.tolist()))
    # Rounding reads the scales from the Program, so they go in first.
    program = replace(program, values=values, comparisons=tuple(comparisons))
    return replace(
        program,
        sends=() if program.wire.short else _sent_states(gains),
        send=round_stage(send_stage(gains), program) if program.wire.short else None,
        comparisons=tuple(_comparison(program, gains, slot) for slot in range(len(comparisons))),
    )


def _values(gains: NodeFilter) -> tuple[Signal, ...]:
    if gains.value_scale is None:
        return tuple(Signal(gains.states[k], 0.0) for k in _sent_states(gains))
    scales = gains.value_scale.tolist()
    return tuple(Signal(f"value{k + 1}", 0.0, scale) for k, scale in enumerate(scales))


def _rescaled(signal: Signal, scale: float) -> Signal:
    return replace(signal, scale=scale)


def _sent_states(gains: NodeFilter) -> tuple[int, ...]:
    states = picked_states(gains.T)
    assert states is not None, "only a short frame carries combinations of states"
    return states


def _comparison(program: Program, gains: NodeFilter, slot: int) -> Comparison:
    comparison = replace(program.comparisons[slot], source=link_source(program, gains, slot))
    columns, scales = picked_states(gains.links[slot].T), [s.scale for s in comparison.signals]
    if columns is not None and [program.states[k].scale for k in columns] == scales:
        return replace(comparison, columns=columns)
    return replace(comparison, expect=round_stage(expect_stage(gains, slot), program))
