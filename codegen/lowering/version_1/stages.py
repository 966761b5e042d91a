"""A node's stages, and their coefficients in a number format."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ....design.errors import NoDesignError
from ....design.model.network import NodeFilter
from ....design.numerics.arrays import Matrix, Vector
from ...program.numbers import NumberFormat, Raw
from ...program.program import Block, Stage, VectorName


def product(left: Matrix, right: Matrix) -> Matrix:
    """left @ right, summed in a fixed order: a BLAS library's last bit varies by machine."""
    total = np.zeros(left.shape[:1] + right.shape[1:])
    for column, row in zip(left.T, right, strict=True):
        total += np.multiply.outer(column, row)
    return total


def real_stages(gains: NodeFilter) -> list[Stage]:
    """In engineering units, without the blocks that are zero."""
    stages = []

    def add(
        name: str,
        target: VectorName,
        base: VectorName | None,
        *parts: tuple[str, VectorName, Matrix],
        slot: int | None = None,
    ) -> None:
        rows, used = len(parts[0][2]), [part for part in parts if part[2].any()]
        words = " ".join([base or "", *(f"{letter} {source}" for letter, source, _ in used)])
        equation = f"{target} = {words.strip().removeprefix('+ ') or '0'}"
        blocks = tuple(Block(source, matrix) for _, source, matrix in used)
        if rows and (used or base != target):
            stages.append(Stage(name, equation, target, base, blocks, (0,) * rows, slot=slot))

    delta = gains.A - np.eye(len(gains.A))
    add("measure", "innovation", "y", ("- C", "x", -gains.C), ("- Du", "u", -gains.Du))
    add("correct", "corrected", "x", ("+ M", "innovation", gains.M))
    for j, link in enumerate(gains.links):
        add(f"fuse{j}", "corrected", "corrected", ("+ K", "slot", link.K), slot=j)
    add("output", "z", None, ("+ H", "corrected", gains.H), ("+ D", "innovation", gains.D))
    add("predict", "x", "corrected", ("+ (A - I)", "corrected", delta), ("+ B", "u", gains.B))
    add("steer", "x", "x", ("+ L", "innovation", gains.L))
    for j, link in enumerate(gains.links):
        add(f"follow{j}", "x", "x", ("+ F", "slot", link.F), slot=j)
    return stages


def rounded(stage: Stage, number: NumberFormat, counts: Mapping[str, Vector], node: str) -> Stage:
    """`counts` holds what one count of each vector is worth."""

    def refusal(what: str) -> NoDesignError:
        where = f'node "{node}" has {what}, in `{stage.equation}`'
        return NoDesignError(f"{number.name} cannot carry this design: {where}")

    def fixed_row(row: Vector) -> tuple[int, Raw]:
        size, short = math.fsum(np.abs(row)), number.bits == 16
        first = min(28 if short else 31, (16 if short else 21) - math.frexp(size)[1]) if size else 0
        for shift in range(first, max(first - 3, -1), -1):
            whole = np.rint(np.ldexp(row, shift)).astype(np.int64)
            total, terms = int(np.abs(whole).sum()), np.count_nonzero(whole)
            if (total << 15) + (1 << shift) < 1 << 30 if short else total < 1 << 20 and terms < 128:
                return shift, whole
        if not short and np.count_nonzero(row) >= 128:
            raise refusal(f"{np.count_nonzero(row)} terms in one row")
        raise refusal(f"a gain of {size:.3g} counts per count")

    if not stage.blocks:
        return stage
    real = np.hstack([b.matrix * counts[b.source] for b in stage.blocks])
    real = real / counts[stage.target][:, None]
    if number.fixed:
        shifts, rows = zip(*map(fixed_row, real), strict=True)
        matrix = np.array(rows)
    else:
        shifts, matrix = stage.shifts, real.astype(number.dtype) + 0
        if not np.isfinite(matrix).all():
            raise refusal(f"a coefficient of {np.abs(real).max():.3g}")
    parts = np.hsplit(matrix, np.cumsum([b.matrix.shape[1] for b in stage.blocks])[:-1])
    blocks = tuple(Block(b.source, m) for b, m in zip(stage.blocks, parts, strict=True) if m.any())
    carry = number.name == "q15" and stage.target in ("x", "corrected") and bool(blocks)
    return replace(stage, blocks=blocks, shifts=shifts, carry=carry)


def remainder(
    real: Stage,
    kept: Stage,
    counts: Mapping[str, Vector],
    ranges: Mapping[str, Vector],
    harmless: Vector,
) -> Stage:
    """What rounding took from the prediction, in the rows where that can exceed `harmless`."""
    per_row = np.ldexp(counts["x"], -np.array(kept.shifts))[:, None]
    values = {b.source: per_row * b.matrix / counts[b.source] for b in kept.blocks}
    lost = {b.source: b.matrix - values.get(b.source, 0.0) for b in real.blocks}
    drift = sum((np.abs(matrix) * ranges[source]).sum(axis=1) for source, matrix in lost.items())
    blocks = (Block(source, m * (drift > harmless)[:, None]) for source, m in lost.items())
    equation = "x = x + what rounding took from the stage above"
    return replace(real, name="predict_rest", equation=equation, base="x", blocks=tuple(blocks))
