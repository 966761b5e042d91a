"""The reference for a Program's arithmetic: its vectors, stages, rounding and saturation."""

from typing import cast

import numpy as np

from ..protocol.wire import VALUE_LIMIT
from .numbers import Raw
from .program import Block, Program, Stage, VectorName
from .sources import Phase


class Arithmetic:
    """Holds the vectors. `clipped` is set by any result that saturates."""

    def __init__(self, program: Program) -> None:
        self._program, self._number = program, program.number
        # Every fixed-point sum fits 64 bits, so numpy's integers are exact here.
        self.dtype = np.dtype(np.int64) if program.number.fixed else program.number.dtype
        self.offsets = {
            name: np.array([s.offset for s in program.signals(name)], self.dtype)
            for name in (() if program.number.fixed else ("y", "u", "x", "z"))
        }
        self.vectors: dict[str, Raw] = {}
        self.clipped = False

    def clear(self) -> None:
        """Put the estimate back at the operating point."""
        program, vectors = self._program, self.vectors
        vectors["x"] = np.zeros(len(program.states), self.dtype)
        vectors["innovation"] = np.zeros(len(program.sensors), self.dtype)
        for slot, comparison in enumerate(program.comparisons):
            vectors[f"slot{slot}"] = np.zeros(len(comparison.picks), self.dtype)
        for stage in program.stages:
            if stage.carry:
                vectors[f"carry_{stage.name}"] = (1 << np.array(stage.shifts, np.int64)) >> 1

    def take(self, name: VectorName, given: Raw) -> tuple[Raw, Raw]:
        """A caller's values, measured from the operating point, and which of them are missed."""
        values = np.asarray(given, self._number.dtype).astype(self.dtype)
        if self._number.fixed:
            return values, values == self._number.lowest
        values = values + (0 - self.offsets[name])
        return values, ~np.isfinite(values)

    def saturate(self, values: Raw) -> Raw:
        """Within the format's range."""
        if not self._number.fixed:
            return values
        clipped: Raw = np.minimum(np.maximum(values, self._number.lowest), self._number.highest)
        self.clipped |= bool((clipped != values).any())
        return clipped

    def run(self, stage: Stage) -> None:
        """Evaluate a stage into its target."""
        self.vectors[stage.target] = self.saturate(self.evaluate(stage))

    def apply(self, phase: Phase, operand: Raw) -> None:
        """x = x + the phase's gain × operand."""
        self.vectors["expected"], kept = operand, self.vectors.get("expected", operand)
        self.run(Stage("phase", "", "x", "x", (Block("expected", phase.gain),), phase.shifts))
        self.vectors["expected"] = kept

    def values(self) -> tuple[Raw, bool]:
        """What the node sends now, and whether any of it had to be clipped to VALUE_LIMIT.

        A float v within the limit becomes trunc(v + 32768.5) - 32768, with the sum rounded in its
        format. Any other becomes the limit if it is positive, and else the limit's negative.
        """
        if self._program.send is None:
            return self.vectors["x"][list(self._program.sends)], False
        exact = self.evaluate(self._program.send)
        within = np.abs(exact) <= VALUE_LIMIT
        whole = exact if self._number.fixed else np.trunc(exact + self.dtype.type(32768.5)) - 32768
        limits = np.where(exact > 0, VALUE_LIMIT, -VALUE_LIMIT)
        return np.where(within, whole, limits), not within.all()

    def evaluate(self, stage: Stage) -> Raw:
        """A stage's rows, not yet saturated."""
        vectors = self.vectors
        operands = [
            (block.matrix, vectors[f"slot{stage.slot}" if block.source == "slot" else block.source])
            for block in stage.blocks
        ]
        if stage.base is not None:
            base = vectors[stage.base]
        else:
            base = self.offsets.get(stage.target, np.zeros(len(stage.shifts), self.dtype))
        if not operands:
            return base
        if not self._number.fixed:
            # cumsum adds strictly from left to right, rounding each time.
            products = np.concatenate([matrix * vector for matrix, vector in operands], axis=1)
            return cast(Raw, base + np.cumsum(products, axis=1)[:, -1])
        carry, shifts = f"carry_{stage.name}", np.array(stage.shifts, np.int64)
        total = vectors[carry] if stage.carry else (1 << shifts) >> 1
        for matrix, vector in operands:
            total = total + matrix @ vector
        if stage.carry:
            vectors[carry] = total & ((1 << shifts) - 1)
        return cast(Raw, (total >> shifts) + base)
