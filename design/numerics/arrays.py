"""Names for the array types used throughout, and the few helpers that NumPy lacks."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Matrix: TypeAlias = NDArray[np.float64]
Vector: TypeAlias = NDArray[np.float64]
Stack: TypeAlias = NDArray[np.float64]
"""Matrices of one shape, along the leading axes."""
Indices: TypeAlias = NDArray[np.intp]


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
