"""The Program: every operation of a node, its order, its rounding and its saturation.

The reference interpreter and each printer read this form and nothing else. reference.py states
the order of a step, health.py how samples and frames are judged, and protocol/inbox.py the clock.

One row of a stage, with the terms taken block by block and column by column:

    fixed point   sum = start + Σ c·v, exactly;  target = saturate(base + (sum >> shift))
    float         target = base + (c·v + c·v + …), each operation rounded

`start` is half of 2**shift, which rounds to nearest. In a stage with a carry, it is what the shift
dropped last time instead (error feedback), beginning at that half.

Float signals enter as value + (0 − offset), and a row without a base has +0, or in z its offset. So
no base is ever −0. A printer may therefore start a sum from +0, and add or drop zero terms.

Fixed-point rows are sized so that no input at all can overflow them, even on a 32-bit core or in
MicroPython's 31-bit integers:

    q15   Σ|c|·2**15 + 2**shift < 2**30
    q31   Σ|c| < 2**ROW_BITS and shift < 32, in at most MOST_TERMS terms

Where there is no 64-bit product, a q31 term is multiplied in pieces, and their sums fit too.
"""

from dataclasses import dataclass
from enum import IntFlag
from functools import cached_property
from typing import Any, Literal, TypeAlias

import numpy as np

from ..protocol.schedule import Schedule
from ..protocol.wire import Wire
from .numbers import NumberFormat, Raw, Signal
from .sources import Settling, Source

ROW_BITS = 20
MOST_TERMS = 127

VectorName: TypeAlias = Literal[
    "y", "u", "x", "innovation", "expected", "slot", "corrected", "z", "values"
]


class Status(IntFlag):
    """What a step reports."""

    SAMPLE_MISSED = 1
    INPUT_HELD = 2
    POLL_MISSED = 4
    SATURATED = 8
    RESET = 16
    NEIGHBOUR_SILENT = 32
    JOINING = 64
    SETTLING = 128
    SAMPLE_REJECTED = 256


@dataclass(frozen=True, eq=False)
class Block:
    """A matrix and the vector it multiplies: int64 in fixed point, else the format's floats."""

    source: VectorName
    matrix: Raw


@dataclass(frozen=True)
class Term:
    """One product with a non-zero coefficient."""

    coefficient: int | float
    source: VectorName
    index: int


@dataclass(frozen=True, eq=False)
class Stage:
    """target = base + Σ blocks. The target may be the base, but is never a block's source."""

    name: str
    """A C identifier, distinct within the Program."""
    equation: str
    target: VectorName
    base: VectorName | None
    blocks: tuple[Block, ...]
    shifts: tuple[int, ...]
    """One per row; zero in float."""
    carry: bool = False
    slot: int | None = None
    """Whose slot it is for. Unless slots are held, it runs only on a step when that frame acts."""

    @cached_property
    def rows(self) -> tuple[tuple[Term, ...], ...]:
        """Each row's terms, in order."""
        return tuple(
            tuple(
                Term(coefficient, block.source, column)
                for block in self.blocks
                for column, coefficient in enumerate(block.matrix[row].tolist())
                if coefficient
            )
            for row in range(len(self.shifts))
        )

    def half(self, row: int) -> int:
        """What makes the row's shift round to nearest."""
        return (1 << self.shifts[row]) >> 1

    def copied(self, row: int) -> Term | None:
        """The row's only term, if the row does no more than pass that value on."""
        terms = self.rows[row]
        if self.base is None and len(terms) == 1 and terms[0].coefficient == 1 << self.shifts[row]:
            return terms[0]
        return None


@dataclass(frozen=True, eq=False)
class Comparison:
    """How a neighbour's frame becomes its slot: values[picks] × unit − expected, saturated.

    `expected` is taken at the poll: x[columns], or the result of `expect` if there is one.
    """

    picks: tuple[int, ...]
    """Empty where no gain acts on the link."""
    signals: tuple[Signal, ...]
    """Of the slot and of `expected`. In float too, a short frame's are counts of their scale."""
    source: Source
    columns: tuple[int, ...] = ()
    expect: Stage | None = None
    unit: int = 1
    """A power of two; above 1 only for short frames in q31."""
    relay: tuple[int, int] = (0, 0)
    """The marks as which the node passes on this neighbour's HEARSAY and DOUBT."""


@dataclass(frozen=True, eq=False)
class Program:
    """One node in one number format."""

    name: str
    """The node's name, as the user wrote it."""
    folder: str
    prefix: str
    """Of its files and symbols."""
    number: NumberFormat
    fingerprint: int
    """Of the whole network; every frame carries it."""
    sample_time: float
    schedule: Schedule
    neighbours: tuple[str, ...]
    """Their names, by slot."""
    hold: bool
    sensors: tuple[Signal, ...]
    """Of `y`; `innovation` has the same scales."""
    inputs: tuple[Signal, ...]
    states: tuple[Signal, ...]
    """Of `x`; `corrected` has the same scales."""
    outputs: tuple[Signal, ...]
    innovation_std: Raw
    stages: tuple[Stage, ...]
    """Those up to the one for z belong to `correct`, and the rest to `predict`."""
    wire: Wire
    values: tuple[Signal, ...]
    """Of what it sends: x[sends], or the result of `send` if there is one."""
    sends: tuple[int, ...]
    send: Stage | None
    """Short frames only. It has no carry, and its results become 16-bit integers."""
    comparisons: tuple[Comparison, ...]
    """By slot."""
    sampling: tuple[Source, ...]
    """By sensor."""
    settling: Settling | None
    """None for a node that never raises SETTLING, and marks no frame for its own health."""
    summed_guard: bool = False
    """The released float guard: see `ReferenceNode.step`."""

    def signals(self, vector: VectorName, slot: int | None = None) -> tuple[Signal, ...]:
        """What a vector's entries stand for. `slot` and `expected` differ from slot to slot."""
        if vector in ("slot", "expected") and slot is not None:
            return self.comparisons[slot].signals
        named = {"y": self.sensors, "innovation": self.sensors, "u": self.inputs, "z": self.outputs}
        return self.values if vector == "values" else named.get(vector, self.states)

    @property
    def value_type(self) -> np.dtype[Any]:
        """Of a frame's values."""
        return np.dtype("<i2") if self.wire.short else self.number.dtype

    @cached_property
    def halves(self) -> tuple[tuple[Stage, ...], tuple[Stage, ...]]:
        """The stages of `correct`, and those of `predict`."""
        first = [stage.target for stage in self.stages].index("x")
        return self.stages[:first], self.stages[first:]

    @cached_property
    def radio_stages(self) -> tuple[Stage, ...]:
        """Those beside `stages`: each `expect`, and `send`."""
        stages = (*(comparison.expect for comparison in self.comparisons), self.send)
        return tuple(stage for stage in stages if stage)

    @cached_property
    def feedthrough(self) -> tuple[int, ...]:
        """The inputs that `correct` reads."""
        terms = (term for stage in self.halves[0] for row in stage.rows for term in row)
        return tuple(sorted({term.index for term in terms if term.source == "u"}))

    @cached_property
    def memory(self) -> dict[str, tuple[str, ...]]:
        """The vectors that last from step to step, with a label per entry. None is empty.

        Counters, and what lasts only from a poll to its frame or from one half to the other, are
        left to each printer.
        """
        states = tuple(signal.name for signal in self.states)
        vectors = {
            "x": states,
            "u": tuple(signal.name for signal in self.inputs),
            "innovation": tuple(signal.name for signal in self.sensors),
        }
        if self.hold:
            for slot, comparison in enumerate(self.comparisons):
                vectors[f"slot{slot}"] = tuple(signal.name for signal in comparison.signals)
        vectors |= {f"carry_{stage.name}": states for stage in self.stages if stage.carry}
        return {name: labels for name, labels in vectors.items() if labels}

    def memory_type(self, name: str) -> np.dtype[Any]:
        """Of a vector of `memory`."""
        return np.dtype("<i4") if name.startswith("carry_") else self.number.dtype


@dataclass(frozen=True, eq=False)
class NetworkProgram:
    """Every node's Program, in the problem's order. A node's place is its id on the wire."""

    name: str
    number: NumberFormat
    fingerprint: int
    nodes: tuple[Program, ...]
    known_inputs: tuple[tuple[int, ...], ...] = ()
    """Per node, the places of its inputs among the plant's. Empty if each has all, in order."""
