"""The test that a periodic system's worst-case gain is below 1, and the entropy that comes with it.

Steps are joined into stretches as in a Kalman filter, with the disturbance working against it. A
join fails when the disturbance of the earlier stretch can draw more energy from the later one than
it spends. The entropy is the mean square error under a disturbance that leans that way: it grows
steeply near the bound, and is smooth in the gains, which the worst-case gain is not.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dtrtri

from .arrays import Matrix, symmetric
from .repeats import MOST_DOUBLINGS


class GainExceededError(ArithmeticError):
    """The worst-case gain is 1 or more."""


@dataclass(frozen=True, eq=False)
class Span:
    """Takes the cost X of the state after it to H + A' X (I - G X)⁻¹ A before it.

    A Span also holds the gradient of a cost in the fields of another.
    """

    A: Matrix
    G: Matrix
    H: Matrix
    entropy: float

    def __add__(self, other: "Span") -> "Span":
        return Span(
            self.A + other.A, self.G + other.G, self.H + other.H, self.entropy + other.entropy
        )

    def then(self, later: "Span") -> "Span":
        """This span, followed by a later one."""
        root, entropy = _leaning(self.G, later.H)
        pushed, priced = later.A @ root, self.A.T @ later.H
        drawn = priced @ root
        return Span(
            later.A @ self.A + pushed @ drawn.T,
            later.G + pushed @ pushed.T,
            symmetric(self.H + priced @ self.A) + drawn @ drawn.T,
            self.entropy + later.entropy + entropy,
        )

    def split(self, first: "Span", later: "Span") -> tuple["Span", "Span"]:
        """From the gradient in first.then(later), those in first and in later."""
        root = _leaning(first.G, later.H)[0]
        G = root @ root.T
        R = np.eye(len(G)) + G @ later.H
        H = later.H @ R
        U, V, Gu, Hv = later.A @ R, R @ first.A, later.A @ G, H @ first.A
        back, onward, priced, pushed = U.T @ self.A, self.A @ V.T, Hv @ self.H, self.G @ Gu
        in_G = symmetric((back + priced) @ Hv.T + U.T @ self.G @ U) + self.entropy * H
        in_H = symmetric(Gu.T @ (onward + pushed) + V @ self.H @ V.T) + self.entropy * G
        return (
            Span(back + 2 * priced, in_G, self.H, self.entropy),
            Span(onward + 2 * pushed, self.G, in_H, self.entropy),
        )

    def settled(self) -> "Span":
        """Endless repeats: G sums up the whole past, and H the whole future."""
        span = self
        for _ in range(MOST_DOUBLINGS):
            if np.abs(span.A).max() < 1e-4 and span is not self:
                return Span(0 * span.A, span.G, span.H, 0.0)
            span = span.then(span)
        raise GainExceededError


class Noise:
    """The part (B, D) that all steps s⁺ = A s + B ξ, z = C s + D ξ share."""

    def __init__(self, B: Matrix, D: Matrix) -> None:
        self.root, self.entropy = _inverse_root(np.eye(D.shape[1]) - D.T @ D)
        self.B, self.D = B @ self.root, D @ self.root
        self.G = self.B @ self.B.T

    def step(self, A: Matrix, C: Matrix) -> Span:
        """One step as a span."""
        drawn = self.D.T @ C
        return Span(A + self.B @ drawn, self.G, C.T @ C + drawn.T @ drawn, self.entropy)

    def split(self, slope: Span, C: Matrix) -> tuple[Matrix, Matrix, Matrix]:
        """From the gradient in step(A, C), those in C, B and D. The one in A is slope.A."""
        drawn = self.D.T @ C
        in_drawn = self.B.T @ slope.A + 2 * drawn @ slope.H
        in_B = slope.A @ drawn.T + 2 * slope.G @ self.B
        in_D = C @ in_drawn.T + self.D @ (self.B.T @ in_B + drawn @ in_drawn.T)
        in_D += 2 * slope.entropy * self.D
        return 2 * C @ slope.H + self.D @ in_drawn, in_B @ self.root.T, in_D @ self.root.T


def least_level(
    holds: Callable[[float], bool],
    guess: float,
    spread: float,
    precision: float,
    high: float = math.inf,
) -> float:
    """The least level that holds, to a relative precision and never too low.

    The search starts at `guess`, in steps of the factor `spread`. `high` is known to hold.
    """
    low, level = 0.0, guess
    while high > low * (1 + precision) and 1e-30 < level / guess < 1e30:
        low, high = (low, level) if holds(level) else (level, high)
        if low == 0 or high == math.inf:
            level, spread = level * spread if low else level / spread, spread**2
        else:
            level = math.sqrt(low) * math.sqrt(high)
    return high


def _leaning(G: Matrix, H: Matrix) -> tuple[Matrix, float]:
    """A square root of (I - G H)⁻¹ G, and -log det(I - G H)."""
    factor = _cholesky(G + np.diag(1e-13 * np.diag(G) + 1e-200))
    root, entropy = _inverse_root(np.eye(len(G)) - factor.T @ H @ factor)
    return factor @ root, entropy


def _inverse_root(M: Matrix) -> tuple[Matrix, float]:
    factor = _cholesky(M)
    return dtrtri(factor.T)[0] if M.size else M, -2 * float(np.log(np.diag(factor)).sum())


def _cholesky(M: Matrix) -> Matrix:
    try:
        factor = np.asarray(np.linalg.cholesky(M), dtype=float)
    except np.linalg.LinAlgError:
        raise GainExceededError from None
    if not np.isfinite(np.diag(factor)).all():
        raise GainExceededError
    return factor
