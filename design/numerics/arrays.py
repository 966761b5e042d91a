"""Names for the array types used throughout, and the few helpers that NumPy lacks."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Matrix: TypeAlias = NDArray[np.float64]
Vector: TypeAlias = NDArray[np.float64]
Stack: TypeAlias = NDArray[np.float64]
"""Matrices of one shape, along the leading axes."""
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]
Operator: TypeAlias = Any
"""A NumPy array, or a SciPy sparse array."""


def block(matrix: Operator, rows: ArrayLike | None, columns: ArrayLike) -> Matrix:
    """The chosen rows (None for all) and columns, as a NumPy array."""
    chosen = matrix if rows is None else matrix[np.asarray(rows, dtype=np.intp)]
    return np.ascontiguousarray(dense(chosen[:, np.asarray(columns, dtype=np.intp)]))


def used_columns(matrix: Operator, rows: ArrayLike | None = None) -> Indices:
    """The columns that are not zero in the chosen rows, or in any."""
    chosen = matrix if rows is None else matrix[np.asarray(rows, dtype=np.intp)]
    return np.unique(chosen.nonzero()[1]).astype(np.intp)


def symmetric(P: Stack) -> Stack:
    """The symmetric part."""
    return (P + P.mT) / 2


def diagonal(P: Stack) -> Stack:
    """The diagonal of each matrix."""
    return np.diagonal(P, axis1=-2, axis2=-1)


def square_root(P: Stack) -> Stack:
    """A factor R with R R' = P, accurate in each row's own scale.

    Its columns are zero for the directions that hold nothing but rounding.
    """
    scale = np.sqrt(np.maximum(diagonal(P), 0.0))[..., None]
    safe = np.where(scale > 0, scale, 1.0)
    values, vectors = np.linalg.eigh(P / (safe * safe.mT))
    values[values <= 1e-15 * P.shape[-1]] = 0.0
    root: Stack = scale * vectors * np.sqrt(values)[..., None, :]
    return root


def is_positive_definite(P: Stack) -> bool:
    """Judged on the lower triangle, whatever the units of the rows."""
    try:
        return bool(np.isfinite(np.linalg.cholesky(P)).all())
    except np.linalg.LinAlgError:
        return False


def dense(operator: Operator) -> Matrix:
    """As a NumPy array."""
    result: Matrix = operator if isinstance(operator, np.ndarray) else operator.toarray()
    return result


def fastest(operator: Operator) -> Operator:
    """A sparse matrix in the form that multiplies a full one faster."""
    if isinstance(operator, np.ndarray):
        return operator
    return dense(operator) if 8 * operator.nnz > math.prod(operator.shape) else operator.tocsr()


def carry(A: Operator, P: Matrix) -> Matrix:
    """A P A' for a symmetric P."""
    result: Matrix = A @ (A @ P).T
    return result


def variances(C: Operator, P: Matrix) -> Vector:
    """The diagonal of C P C'."""
    result: Vector = np.sum((C @ P) * dense(C), axis=1)
    return result


def spans(sizes: Sequence[int], start: int = 0) -> tuple[slice, ...]:
    """Slices of the given sizes, one after another."""
    ends = start + np.cumsum(sizes, dtype=int)
    return tuple(slice(int(end - size), int(end)) for size, end in zip(sizes, ends, strict=True))


def block_diagonal(blocks: Iterable[Operator]) -> Operator:
    """As a CSR array that stores no zeros."""
    parts, rows, columns = [(np.zeros(0), np.zeros(0, np.intp), np.zeros(0, np.intp))], 0, 0
    for block in map(dense, blocks):
        i, j = np.nonzero(block)
        parts.append((block[i, j], rows + i, columns + j))
        rows, columns = rows + block.shape[0], columns + block.shape[1]
    values, i, j = map(np.concatenate, zip(*parts, strict=True))
    return _csr(values, i, j, (rows, columns))


def selection(columns: ArrayLike, width: int) -> Operator:
    """The rows of an identity matrix with these numbers, as a CSR array; zeros for the row -1."""
    columns = np.asarray(columns, dtype=np.intp)
    rows = np.flatnonzero(columns >= 0)
    return _csr(np.ones(len(rows)), rows, columns[rows], (len(columns), width))


def _csr(values: Vector, rows: Indices, columns: Indices, shape: tuple[int, int]) -> Operator:
    from scipy import sparse  # `estimesh --help` loads this module, and must not wait for SciPy.

    return sparse.csr_array((values, (rows, columns)), shape=shape)
