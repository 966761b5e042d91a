"""A stable A, and the basis in which it is block-diagonal."""

import numpy as np
from scipy.linalg import block_diag

from ...numerics.arrays import Matrix, spans

MOST_CANCELLATION = 1000.0
"""The condition of the change of basis: by so much may the modes' signals exceed their sum."""


def stabilised(A: Matrix, radius: float) -> Matrix:
    """With each pole beyond `radius` mirrored in the unit circle, or at least drawn in to it."""
    poles, vectors = np.linalg.eig(A)
    size = np.abs(poles)
    if size.max() <= radius:
        return A
    moved = np.where(size > radius, poles / size * np.minimum(radius, 1 / size), poles)
    return np.asarray((vectors * moved @ np.linalg.inv(vectors)).real)


def modal_basis(A: Matrix) -> tuple[Matrix, Matrix]:
    """T and T⁻¹ A T, with the slowest modes first, for a state of unit variance.

    A real pole takes one state and a pair takes two. Modes that are so alike that their signals
    would all but cancel share a larger block, which keeps fixed point from losing those bits.
    """
    poles, vectors = np.linalg.eig(A)
    groups = [
        np.column_stack([v.real, v.imag] if poles[i].imag else [v.real])
        for i in np.lexsort((poles.imag, -np.abs(poles)))
        if poles[i].imag >= 0
        for v in [vectors[:, i]]
    ]
    while True:
        bases = [np.linalg.qr(group)[0] for group in groups]
        places = spans([basis.shape[1] for basis in bases])
        _, sizes, directions = np.linalg.svd(np.hstack(bases))
        if sizes[0] <= MOST_CANCELLATION * sizes[-1]:
            break
        weights = [np.linalg.norm(directions[-1, place]) for place in places]
        first, second = sorted(np.argsort(weights)[-2:].tolist())
        groups[first] = np.hstack([groups[first], groups.pop(second)])
    return np.hstack(bases), block_diag(*(basis.T @ A @ basis for basis in bases))
