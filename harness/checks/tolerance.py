"""Float64 sums, with the most that a node's format may round each by.

The tolerance comes from the Design and the format alone: the Program's own coefficients have no say
in it. Of the Program, only the meaning of its counts is used, and which stages keep a carry.
"""

from dataclasses import dataclass

import numpy as np

from ...codegen.program.numbers import NumberFormat
from ...codegen.program.program import Program, VectorName
from ...design.numerics.arrays import Mask, Matrix, Vector

_EPSILON = float(np.finfo(float).eps)


@dataclass(frozen=True, eq=False)
class Expected:
    """A vector at every step, measured from its operating point, and how far a node may be off."""

    count: Vector
    """What one count of each entry is worth."""
    value: Matrix
    tolerance: Matrix

    def widened(self, more: Matrix | float) -> "Expected":
        """With so much more tolerance."""
        return Expected(self.count, self.value, self.tolerance + more)

    def only(self, kept: Mask) -> "Expected":
        """Exactly zero where it is not kept."""
        return Expected(self.count, *(np.where(kept, v, 0.0) for v in (self.value, self.tolerance)))


def scales(program: Program, vector: VectorName, slot: int | None = None) -> Vector:
    """What one count of each entry is worth."""
    return np.array([signal.scale for signal in program.signals(vector, slot)])


def grain(number: NumberFormat, gains: Matrix, source: Vector, target: Vector) -> Matrix:
    """Per fixed-point row, whose coefficients share one exponent: how far each of them may be
    off, in the target's units per count of the source."""
    share, least = (2.0**-14, 2.0**-29) if number.bits == 16 else (2.0**-18.9, 2.0**-32)
    result: Matrix = np.maximum(share * (np.abs(gains) @ source), least * target)
    return result


class Sums:
    """One node's, over a run. `may_saturate` notes the steps at which a result may not fit."""

    def __init__(self, program: Program, steps: int) -> None:
        self._program, self._number = program, program.number
        self.epsilon = _EPSILON if self._number.fixed else float(np.finfo(self._number.dtype).eps)
        self.may_saturate = np.zeros(steps, bool)

    def exact(self, vector: VectorName, value: Matrix, slot: int | None = None) -> Expected:
        """A value as the node holds it."""
        return Expected(scales(self._program, vector, slot), value, np.zeros_like(value))

    def taken(self, vector: VectorName, value: Matrix, offset_size: Vector) -> Expected:
        """A value that crossed the node's interface, in absolute units."""
        given = self.exact(vector, value)
        rounding = 2 * self.epsilon * (np.abs(value) + offset_size)
        return given.widened(self._number.fixed * given.count / 2 + rounding)

    def add(
        self, base: Expected, *products: tuple[Matrix, Expected], carry: bool = False
    ) -> Expected:
        """base + Σ matrix × source. A matrix with three axes is another one at each step."""
        signed = np.concatenate([matrix for matrix, _ in products], axis=-1)
        values = np.hstack([source.value for _, source in products])
        spread = np.hstack([source.tolerance for _, source in products])
        gains, sizes = np.abs(signed), np.abs(values) + spread
        total = np.abs(base.value) + base.tolerance + _times(gains, sizes)
        tolerance = base.tolerance + _times(gains, spread)
        tolerance += (np.count_nonzero(gains, axis=-1) + 2) * self.epsilon * total
        value = base.value + _times(signed, values)
        if self._number.fixed:
            counts = np.concatenate([source.count for _, source in products])
            met = _times(gains > 0, sizes / counts)
            tolerance += grain(self._number, gains, counts, base.count) * met
            tolerance += 0.0 if carry else (met > 0) * base.count / 2
        else:
            tolerance += np.finfo(self._number.dtype).tiny * _times(gains > 0, 1 + sizes)
        return self.stored(Expected(base.count, value, tolerance))

    def stored(self, result: Expected) -> Expected:
        """Note the steps at which the result may not fit."""
        if self._number.fixed:
            counts = (np.abs(result.value) + result.tolerance) / result.count
            self.may_saturate |= (counts > 0.99 * self._number.highest).any(axis=1)
        return result


def _times(matrix: Matrix, rows: Matrix) -> Matrix:
    result: Matrix = rows @ matrix.T if matrix.ndim == 2 else (matrix @ rows[..., None])[..., 0]
    return result
