"""The stationary second moments of a periodic system whose matrices are random.

One cycle maps a covariance P to sweep(P) + W. Were no frame lost, sweep(P) would be Φ P Φ', and
doubling would solve that. The spread that loss adds is small beside it, so a Krylov method with
the doubling as its preconditioner needs few steps, however slow the plant is.
"""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from .arrays import Matrix, is_positive_definite, symmetric
from .repeats import MOST_DOUBLINGS

Sweep: TypeAlias = Callable[[Matrix], Matrix]

MOST_KRYLOV_STEPS = 60


def squarings(transition: Matrix, negligible: float) -> list[Matrix] | None:
    """Φ, Φ², Φ⁴, … while their norm is above `negligible`; None if Φ is not stable."""
    powers: list[Matrix] = []
    for _ in range(MOST_DOUBLINGS):
        size = np.linalg.norm(transition)
        if size <= negligible:
            return powers
        if not size < 1e60:
            break
        powers.append(transition)
        transition = transition @ transition
    return None


def accumulate(powers: Sequence[Matrix], W: Matrix) -> Matrix:
    """The solution of P = Φ P Φ' + W, from the squarings of Φ."""
    for power in powers:
        W = W + power @ W @ power.T
    return W


def solve(sweep: Sweep, powers: Sequence[Matrix], W: Matrix, tolerance: float) -> Matrix | None:
    """The solution of P = sweep(P) + W, with a residual of norm `tolerance`; None if it stalls.

    This is GMRES that keeps its preconditioned directions, which saves the two further sweeps
    that SciPy's spends on each solve: a third of the tuner's time.
    """
    size = float(np.linalg.norm(W))
    if size <= tolerance:
        return accumulate(powers, W)
    basis, directions = [W / size], []
    hessenberg = np.zeros((MOST_KRYLOV_STEPS + 1, MOST_KRYLOV_STEPS))
    left_null = np.ones(MOST_KRYLOV_STEPS + 1)
    for k in range(MOST_KRYLOV_STEPS):
        directions.append(symmetric(accumulate(powers, basis[k])))
        image = directions[k] - sweep(directions[k])
        for row, vector in enumerate(basis):
            hessenberg[row, k] = np.vdot(vector, image)
            image -= hessenberg[row, k] * vector
        rest = hessenberg[k + 1, k] = max(float(np.linalg.norm(image)), 1e-100)
        if not np.isfinite(rest):
            return None
        # The least residual is the right side's share of the Hessenberg matrix's left null vector.
        left_null[k + 1] = -(left_null[: k + 1] @ hessenberg[: k + 1, k]) / rest
        if size <= tolerance * np.linalg.norm(left_null[: k + 2]):
            weights = np.linalg.lstsq(hessenberg[: k + 2, : k + 1], size * np.eye(k + 2)[0])[0]
            return sum((w * d for w, d in zip(weights, directions, strict=True)), 0.0 * W)
        basis.append(image / rest)
    return None


def contracts(sweep: Sweep, powers: Sequence[Matrix], size: int) -> bool:
    """Mean-square stability, by its certificate: a P ≻ 0 that one cycle makes strictly smaller."""
    P = solve(sweep, powers, np.eye(size), 0.3)
    return P is not None and is_positive_definite(P) and is_positive_definite(P - sweep(P))
