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


def is_positive_definite(P: Stack) -> bool:
    """Judged on the lower triangle, whatever the units of the rows."""
    try:
        return bool(np.isfinite(np.linalg.cholesky(P)).all())
    except np.linalg.LinAlgError:
        return False
