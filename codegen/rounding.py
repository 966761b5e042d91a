"""Coefficients in a number format."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..design.arrays import Vector
from ..design.errors import NoDesignError
from .numbers import NumberFormat, Raw
from .program import LOW_BITS, MOST_TERMS, Block, Stage, VectorName


def round_stage(stage: Stage, number: NumberFormat, scale: Callable[[VectorName], Vector]) -> Stage:
    """A real-valued stage with rounded coefficients, for vectors in the given scales."""
    if not stage.blocks:
        return stage
    real = np.hstack([block.matrix * scale(block.source) for block in stage.blocks])
    real = real / scale(stage.target)[:, None]
    if number.fixed:
        shifts, rows = zip(*(_fixed_row(row, number, stage) for row in real), strict=True)
        rounded = np.array(rows)
    else:
        with np.errstate(over="ignore"):
            shifts, rounded = stage.shifts, real.astype(number.dtype) + 0
        if not np.isfinite(rounded).all():
            raise NoDesignError(f"a coefficient of `{stage.equation}` overflows f32; use f64")
    edges = np.cumsum([block.matrix.shape[1] for block in stage.blocks])[:-1]
    blocks = tuple(
        Block(block.source, matrix)
        for block, matrix in zip(stage.blocks, np.hsplit(rounded, edges), strict=True)
        if matrix.any()
    )
    # In q15 a slow state moves by less than a count per step; the carry keeps those fractions.
    carry = number.name == "q15" and stage.target in ("x", "corrected") and bool(blocks)
    return replace(stage, blocks=blocks, shifts=shifts, carry=carry)


def row_fits(coefficients: Raw, shift: int, number: NumberFormat) -> bool:
    """Whether a fixed-point row keeps to the Program's limits, so that no sum can overflow."""
    if number.bits == 16:
        return (int(np.abs(coefficients).sum()) << 15) + (1 << shift) < 1 << 30
    few = np.count_nonzero(coefficients) <= MOST_TERMS
    return bool(few and np.abs(coefficients >> LOW_BITS).sum() < 1 << 15)


def _fixed_row(row: Vector, number: NumberFormat, stage: Stage) -> tuple[int, Raw]:
    """The largest shift at which the row fits, and its coefficients there."""
    size = float(np.abs(row).sum())
    if size == 0:
        return 0, row.astype(np.int64)
    bits, most = (15, 28) if number.bits == 16 else (15 + LOW_BITS, 54)
    for shift in range(min(most, bits - int(np.floor(np.log2(size)))), -1, -1):
        coefficients = np.rint(row * 2.0**shift).astype(np.int64)
        if row_fits(coefficients, shift, number):
            return shift, coefficients
    raise NoDesignError(
        f"{number.name} cannot hold a row of `{stage.equation}`: it has "
        f"{np.count_nonzero(row)} terms and a gain of {size:.3g} counts per count; use f32 or f64"
    )
