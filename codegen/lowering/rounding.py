"""Coefficients in a number format, and the real numbers that they stand for."""

import math
from dataclasses import replace

import numpy as np

from ...design.errors import NoDesignError
from ...design.numerics.arrays import Mask, Matrix, Vector
from ..program.numbers import NumberFormat, Raw
from ..program.program import MOST_TERMS, ROW_BITS, Block, Program, Stage, VectorName


def scales_of(program: Program, vector: VectorName, slot: int | None = None) -> Vector:
    """What one count of each entry is worth."""
    return np.array([signal.scale for signal in program.signals(vector, slot)])


def round_stage(stage: Stage, program: Program) -> Stage:
    """A real-valued stage with rounded coefficients, in the program's format and scales."""
    if not stage.blocks:
        return stage
    number = program.number
    real = np.hstack([b.matrix * scales_of(program, b.source, stage.slot) for b in stage.blocks])
    real = real / scales_of(program, stage.target, stage.slot)[:, None]
    if number.fixed:
        shifts, rows = zip(*(_fixed_row(row, program, stage) for row in real), strict=True)
        rounded = np.array(rows)
    else:
        with np.errstate(over="ignore"):
            shifts, rounded = stage.shifts, real.astype(number.dtype) + 0
        if not np.isfinite(rounded).all():
            raise _refusal(program, stage, f"a coefficient of {np.abs(real).max():.3g}")
    edges = np.cumsum([block.matrix.shape[1] for block in stage.blocks])[:-1]
    blocks = tuple(
        Block(block.source, matrix)
        for block, matrix in zip(stage.blocks, np.hsplit(rounded, edges), strict=True)
        if matrix.any()
    )
    return replace(stage, blocks=blocks, shifts=shifts)


def drops(stage: Stage) -> Mask:
    """Per row of a fixed-point stage, whether its shift can drop anything."""
    steps = 1 << np.array(stage.shifts, np.int64)[:, None]
    result: Mask = (np.hstack([0 * steps, *(b.matrix for b in stage.blocks)]) % steps).any(axis=1)
    return result


def real_stage(stage: Stage, program: Program) -> Stage:
    """A rounded stage with the values that its coefficients stand for, in engineering units."""
    shifts = np.array(stage.shifts, np.int64)
    per_row = np.ldexp(scales_of(program, stage.target, stage.slot), -shifts)[:, None]
    blocks = (
        Block(block.source, per_row * block.matrix / scales_of(program, block.source, stage.slot))
        for block in stage.blocks
    )
    return replace(stage, blocks=tuple(blocks))


def remainder(stage: Stage, program: Program, ranges: dict[str, Vector], harmless: Vector) -> Stage:
    """A real stage that adds what rounding takes from `stage`, in the rows where that can exceed
    `harmless` for sources within their ranges."""
    kept = {b.source: b.matrix for b in real_stage(round_stage(stage, program), program).blocks}
    lost: dict[VectorName, Matrix] = {
        block.source: block.matrix - kept.get(block.source, 0.0) for block in stage.blocks
    }
    drift = sum((np.abs(matrix) * ranges[source]).sum(axis=1) for source, matrix in lost.items())
    blocks = (
        Block(source, matrix * (drift > harmless)[:, None]) for source, matrix in lost.items()
    )
    return replace(
        stage,
        name=f"{stage.name}_rest",
        equation=f"{stage.target} = {stage.target} + what rounding took from the stage above",
        base=stage.target,
        blocks=tuple(blocks),
    )


def accumulator_share(coefficients: Raw, shift: int, number: NumberFormat) -> float:
    """The largest sum that any input causes in a fixed-point row, over the Program's limit."""
    if number.bits == 16:
        return ((int(np.abs(coefficients).sum()) << 15) + (1 << shift)) / (1 << 30)
    terms = int(np.count_nonzero(coefficients))
    return max(int(np.abs(coefficients).sum()) / (1 << ROW_BITS), terms / (MOST_TERMS + 1))


def _fixed_row(row: Vector, program: Program, stage: Stage) -> tuple[int, Raw]:
    """The largest shift at which the row fits, and its coefficients there."""
    number, size = program.number, math.fsum(np.abs(row))
    if size == 0:
        return 0, row.astype(np.int64)
    bits, most = (15, 28) if number.bits == 16 else (ROW_BITS, 31)
    first = min(most, bits + 1 - math.frexp(size)[1])
    for shift in range(first, max(first - 3, -1), -1):
        coefficients = np.rint(np.ldexp(row, shift)).astype(np.int64)
        if accumulator_share(coefficients, shift, number) < 1:
            return shift, coefficients
    if number.bits == 32 and np.count_nonzero(row) > MOST_TERMS:
        raise _refusal(program, stage, f"{np.count_nonzero(row)} terms in one row")
    raise _refusal(program, stage, f"a gain of {size:.3g} counts per count")


def _refusal(program: Program, stage: Stage, what: str) -> NoDesignError:
    return NoDesignError(
        f'{program.number.name} cannot carry this design: node "{program.name}" has {what}, '
        f"in `{stage.equation}`"
    )
