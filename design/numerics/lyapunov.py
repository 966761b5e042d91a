"""The stationary second moments of a periodic system whose matrices are random.

One cycle maps a covariance P to sweep(P) + W. Were no frame lost, sweep(P) would be Φ P Φ', and
doubling would solve that. The spread that loss adds is small beside it, so a Krylov method with
the doubling as its preconditioner needs few steps, however slow the plant is.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeAlias, cast

import numpy as np

from .arrays import Matrix, is_positive_definite, symmetric
from .repeats import MOST_DOUBLINGS

Sweep: TypeAlias = Callable[[Matrix], Matrix]

MOST_KRYLOV_STEPS = 60
LEAST_ROUGH_SIZE = 48
MOST_ROUGH_DOUBLINGS = 13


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


def rough_squarings(transition: Matrix, negligible: float) -> list[Matrix] | None:
    """`squarings` in single precision, at twice the speed, where that is good to four digits."""
    powers: list[Matrix] = []
    power = cast(Matrix, transition.astype(np.float32))
    for _ in range(MOST_ROUGH_DOUBLINGS if len(power) >= LEAST_ROUGH_SIZE else 0):
        size = np.linalg.norm(power)
        if size <= negligible:
            return powers
        if not size < 20 * len(power):
            break
        powers.append(power := _flushed(power, 1e-9))
        power = power @ power
    return squarings(transition, negligible)


def _flushed(matrix: Matrix, least: float) -> Matrix:
    """Without entries so small that products would be subnormal, which is very slow."""
    return np.where(np.abs(matrix) > least, matrix, matrix.dtype.type(0))


def accumulate(powers: Sequence[Matrix], W: Matrix) -> Matrix:
    """The solution of P = Φ P Φ' + W, from the squarings of Φ."""
    if powers and powers[0].dtype != W.dtype:
        unit = float(np.abs(W).max()) or 1.0
        rough = _flushed((W / unit).astype(powers[0].dtype), 1e-12)
        return unit * accumulate(powers, rough).astype(W.dtype)
    for power in powers:
        W = W + power @ W @ power.T
    return W


def solve(
    sweep: Sweep, roughly: Sweep, W: Matrix, tolerance: float, most: int = MOST_KRYLOV_STEPS
) -> Matrix | None:
    """The solution of P = sweep(P) + W, with a residual of norm `tolerance`; None if it stalls.

    `roughly` solves it nearly, for any W. This is GMRES that keeps its preconditioned
    directions, which saves the two further sweeps that SciPy's spends on each solve: a third of
    the tuner's time.
    """
    size = float(np.linalg.norm(W))
    if size <= tolerance:
        return roughly(W)
    basis, directions = [W / size], []
    hessenberg = np.zeros((most + 1, most))
    left_null = np.ones(most + 1)
    for k in range(most):
        directions.append(symmetric(roughly(basis[k])))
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


def _certify(sweep: Sweep, roughly: Sweep, size: int, most: int) -> bool | None:
    """Find a P with P - sweep(P) ≻ 0, which is positive just if the sweep is stable.

    None if rounding hides it.
    """
    P, fall = np.zeros((2, size, size))
    for _ in range(3):
        if (correction := solve(sweep, roughly, np.eye(size) - fall, 0.3, most)) is None:
            break
        P = symmetric(P + correction)
        fall = symmetric(P - sweep(P))
        if is_positive_definite(fall):
            return is_positive_definite(P)
    return None


class Whitened:
    """The same equation, in a basis where a rough solution is the identity.

    Nodes' errors can differ by ten orders of magnitude and be all but equal, and only here does a
    small residual mean a small error in each of them.
    """

    def __init__(self, sweep: Sweep, powers: Sequence[Matrix], W: Matrix) -> None:
        self._sweep, self._powers = sweep, powers
        rough = accumulate(powers, W)
        rough = symmetric(accumulate(powers, W + sweep(rough)))
        scale = np.sqrt(np.maximum(np.diag(rough), 1e-30 * np.diag(rough).max() + 1e-290))
        values, vectors = np.linalg.eigh(np.nan_to_num(rough / np.outer(scale, scale)))
        lengths = np.sqrt(np.maximum(values, 1e-9))
        self._root, self._inverse = (
            scale[:, None] * vectors * lengths,
            (vectors / lengths).T / scale,
        )

    def solve(self, W: Matrix, tolerance: float) -> Matrix | None:
        """To a relative tolerance."""
        W = self._inverse @ W @ self._inverse.T
        P = solve(self._step, self._roughly, W, tolerance * float(np.linalg.norm(W)))
        return None if P is None else self._root @ P @ self._root.T

    def contracts(self) -> bool:
        """Mean-square stability, by its certificate: a P ≻ 0 that a cycle makes smaller."""
        size = len(self._root)
        verdict = _certify(self._step, self._roughly, size, MOST_KRYLOV_STEPS)
        if verdict is None:
            # With a very slow mode, the change of basis rounds by more than a cycle takes off.
            most = MOST_KRYLOV_STEPS * (4 if size <= 64 else 1)
            verdict = _certify(self._sweep, partial(accumulate, self._powers), size, most)
        return bool(verdict)

    def _step(self, P: Matrix) -> Matrix:
        return self._through(self._sweep, P)

    def _roughly(self, W: Matrix) -> Matrix:
        return self._through(partial(accumulate, self._powers), W)

    def _through(self, work: Sweep, P: Matrix) -> Matrix:
        return symmetric(self._inverse @ work(self._root @ P @ self._root.T) @ self._inverse.T)
