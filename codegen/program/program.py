"""The Program: every operation of a node, its order, its rounding and its saturation.

The reference interpreter and each printer read this form and nothing else. A step is:

1. Inputs. Each u that is not missed replaces its entry of the vector `u`. A missed value is the
   lowest integer, or a float that is not finite once its offset is taken off.
2. Poll. If a neighbour is due, its slot becomes frame − x (saturated), or zero without a frame.
3. The stages, in order. A missed sensor's row of `innovation` is zero and never saturates.
4. Guard, in float only. x, z and `innovation` are summed in that order. If the sum is not finite,
   x, `innovation` and the held slots become zero, and z its offsets.

One row of a stage, with the terms taken block by block and column by column:

    fixed point   sum = start + Σ c·v, exactly;  target = saturate(base + (sum >> shift))
    float         target = base + (c·v + c·v + …), each operation rounded

`start` is half of 2**shift, which rounds to nearest. In a stage with a carry, it is what the shift
dropped last time instead (error feedback), beginning at that half.

Float signals enter as value + (0 − offset), and a row of z has its offset as base, so no base is
ever −0. A printer may therefore start a sum from +0, and add or drop terms with zero coefficients.

Fixed-point rows are sized so that no input at all can overflow them, even on a 32-bit core or in
MicroPython's 31-bit integers:

    q15   Σ|c|·2**15 + 2**shift < 2**30
    q31   Σ|c| < 2**ROW_BITS and shift < 32, in at most MOST_TERMS terms

Where there is no 64-bit product, a q31 term is multiplied in pieces, and their sums fit too.
"""

from dataclasses import dataclass
from enum import IntFlag
from functools import cached_property
from typing import Literal, TypeAlias

from ..protocol.schedule import Schedule
from .numbers import NumberFormat, Raw, Signal

ROW_BITS = 20
MOST_TERMS = 127

VectorName: TypeAlias = Literal["y", "u", "x", "innovation", "slot", "corrected", "z"]


class Status(IntFlag):
    """What a step reports."""

    SAMPLE_MISSED = 1
    INPUT_HELD = 2
    POLL_MISSED = 4
    SATURATED = 8
    RESET = 16
    NEIGHBOUR_SILENT = 32
    JOINING = 64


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
    """Whose slot it reads. Unless slots are held, it runs only on a step that got that frame."""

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
    """Of `x`; `corrected`, the slots and the frames have the same scales."""
    outputs: tuple[Signal, ...]
    innovation_std: Raw
    stages: tuple[Stage, ...]

    def signals(self, vector: VectorName) -> tuple[Signal, ...]:
        """What a vector's entries stand for."""
        named = {"y": self.sensors, "innovation": self.sensors, "u": self.inputs, "z": self.outputs}
        return named.get(vector, self.states)

    @cached_property
    def memory(self) -> dict[str, tuple[str, ...]]:
        """The vectors that last from step to step, with a label per entry. None is empty.

        A carry's entries are int32; the others are signals.
        """
        states = tuple(signal.name for signal in self.states)
        vectors = {
            "x": states,
            "u": tuple(signal.name for signal in self.inputs),
            "innovation": tuple(signal.name for signal in self.sensors),
        }
        if self.hold:
            vectors |= {f"slot{slot}": states for slot in range(len(self.neighbours))}
        vectors |= {f"carry_{stage.name}": states for stage in self.stages if stage.carry}
        return {name: labels for name, labels in vectors.items() if labels}


@dataclass(frozen=True, eq=False)
class NetworkProgram:
    """Every node's Program, in the problem's order. A node's place is its id on the wire."""

    name: str
    number: NumberFormat
    fingerprint: int
    nodes: tuple[Program, ...]
