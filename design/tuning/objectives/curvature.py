"""A slope in terms of the gains: their gradient, and the Newton step if each node changed alone.

Dividing by that curvature makes the search blind to units, and to how slow or ill-conditioned the
plant is.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...numerics.arrays import Mask, Matrix, Vector
from ..gains import Gains
from .cost import Slope


@dataclass(frozen=True, eq=False)
class Block:
    """With a change G in one matrix's free entries, the cost grows by Σ tr(G' left G right)."""

    terms: list[tuple[Matrix, Matrix]]
    free: Mask

    def matrix(self) -> Matrix:
        """The same as a quadratic form in the free entries."""
        rows, columns = np.nonzero(self.free)
        parts = (a[np.ix_(rows, rows)] * b[np.ix_(columns, columns)] for a, b in self.terms)
        return sum(parts, np.zeros((len(rows),) * 2))

    def divide(self, gradient: Matrix, step: Matrix) -> None:
        """Write the Newton step for this gradient into `step`."""
        left, right = self._inverse
        if right is None:
            step[self.free] = left @ gradient[self.free]
        else:
            step[self.free] = (left @ gradient[self.free].reshape(len(left), -1) @ right).ravel()

    @cached_property
    def _inverse(self) -> tuple[Matrix, Matrix | None]:
        rows, columns = self.free.any(axis=1), self.free.any(axis=0)
        if len(self.terms) != 1 or not 0 < self.free.sum() == rows.sum() * columns.sum():
            return inverse(2 * self.matrix()), None
        left, right = self.terms[0]
        return inverse(2 * left[rows][:, rows]), inverse(right[columns][:, columns])


def gradient_of(gains: Gains, slope: Slope) -> Vector:
    """Zero in the entries that may not move."""
    flat = np.zeros_like(gains.flat)
    (in_gains, in_T), own = gains.split(flat), gains.split(gains.flat)[0]
    full = [slope.gradient[r, : len(own[0])].T for r in gains.model.readings]
    for target, gradient, view in zip(in_gains, full, gains.views, strict=True):
        target[:] = gradient @ view.T
    for port in gains.ports if _moves_T(gains) else ():
        in_link = own[port.listener][:, port.values].T @ full[port.listener][:, port.readings]
        in_T[port.sender][np.ix_(port.picks, port.shared)] += in_link
    return flat * gains.free


def blocks_of(gains: Gains, slope: Slope, damping: float) -> list[Block]:
    """One for each matrix of the gains. `damping` holds back changes that cost little but are
    large beside the node's error, since those are what makes a network unstable."""
    model, (own, T), (free, free_T) = gains.model, gains.split(gains.flat), gains.split(gains.free)
    blocks, signals = [], [slope.moments.signal(model, i) for i in range(len(own))]
    for i, (view, signal) in enumerate(zip(gains.views, signals, strict=True)):
        n, hessian = len(model.filters[i].A), slope.hessian[i, : len(own[i]), : len(own[i])].copy()
        if damping:
            ee = slope.moments.ee[i, :n, :n]
            held_back = damping * np.sum(hessian[:n, :n] * ee) / n * inverse(ee)
            for first in range(0, len(hessian), model.n):
                hessian[first : first + n, first : first + n] += held_back
        blocks.append(Block([(hessian, view @ signal @ view.T)], free[i]))
    senders = [Block([], mask) for mask in free_T]
    for port in gains.ports if _moves_T(gains) else ():
        K, hessian = own[port.listener][:, port.values], blocks[port.listener].terms[0][0]
        left, right = (np.zeros((length, length)) for length in T[port.sender].shape)
        left[np.ix_(port.picks, port.picks)] = K.T @ hessian @ K
        right[np.ix_(port.shared, port.shared)] = signals[port.listener][
            port.readings, port.readings
        ]
        senders[port.sender].terms.append((left, right))
    return blocks + senders


def newton_step(gains: Gains, slope: Slope, damping: float) -> Callable[[Vector], Vector]:
    """Division by the curvature."""
    blocks = [(k, b) for k, b in enumerate(blocks_of(gains, slope, damping)) if b.free.any()]

    def divide(gradient: Vector) -> Vector:
        step = np.zeros_like(gradient)
        given, found = ([*own, *T] for own, T in map(gains.split, (gradient, step)))
        for k, block in blocks:
            block.divide(given[k], found[k])
        return step

    return divide


def inverse(S: Matrix) -> Matrix:
    """Of a positive semidefinite matrix, made just definite."""
    size = np.abs(np.diag(S))
    ridge = 1e-11 * size + (1e-18 * size.max() if size.any() else 1.0)
    return np.asarray(np.linalg.inv(S + np.diag(ridge)), dtype=float)


def _moves_T(gains: Gains) -> bool:
    return any(mask.any() for mask in gains.split(gains.free)[1])
