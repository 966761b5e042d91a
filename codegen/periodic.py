"""Linear systems that repeat with the polling cycle: their stability, RMS and peak gain."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, reduce
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from ..design.arrays import Matrix, Vector
from ..design.lyapunov import accumulate, squarings

Sparse: TypeAlias = Any
"""A SciPy CSR array."""
Blocks: TypeAlias = tuple[Any, Any, Any, Any]
"""A, B, C and D of one step."""

_MOST_DENSE = 64
_AGE_OVERHEAD = 40_000
"""What one round of NumPy calls costs, in multiplications."""
_SLACK = 1 + 1e-6
"""Covers the rounding of this analysis itself, and the powers that it leaves out."""


@dataclass(frozen=True, eq=False)
class Periodic:
    """(s⁺, outputs) = matrix(poll) (s, inputs), where poll is None on a step without one."""

    size: int
    """Of s."""
    period: int
    poll_every: int
    matrix: Callable[[int | None], Sparse]
    cut: bool = False
    """True when `period` is only the start of a longer cycle."""

    def changed(self, size: int, change: Callable[[Sparse], Sparse]) -> "Periodic":
        """The system whose every matrix went through `change`."""
        return replace(self, size=size, matrix=lambda poll: change(self.matrix(poll)).tocsr())

    def driven(self, sizes: Vector) -> "Periodic":
        """The same system for inputs in these units. Those of size zero are left out."""
        sizes = np.concatenate([np.ones(self.size), sizes])
        columns = sparse.diags_array(sizes).tocsc()[:, np.flatnonzero(sizes)].tocsr()
        return self.changed(self.size, lambda matrix: matrix @ columns)

    def blocks(self, step: int) -> Blocks:
        """A, B, C and D at this step; NumPy arrays where those are faster."""
        poll, rest = divmod(step % self.period, self.poll_every)
        return self._blocks(None if rest else poll)

    @cached_property
    def _blocks(self) -> Callable[[int | None], Blocks]:
        size, matrix = self.size, self.matrix

        @lru_cache(maxsize=1024 if size <= _MOST_DENSE else 16)
        def split(poll: int | None) -> Blocks:
            whole = matrix(poll).toarray() if size <= _MOST_DENSE else matrix(poll)
            top, bottom = whole[:size], whole[size:]
            return top[:, :size], top[:, size:], bottom[:, :size], bottom[:, size:]

        return split

    @cached_property
    def _cycle(self) -> tuple[Matrix, float]:
        """The map of one period as a matrix and the logarithm of a factor, lest it underflow."""
        product, logarithm = np.eye(self.size), 0.0
        for step in range(self.period):
            product = self.blocks(step)[0] @ product
            largest = float(np.abs(product).max())
            if largest == 0:
                return product, -math.inf
            product, logarithm = product / largest, logarithm + math.log(largest)
        return product, logarithm

    @cached_property
    def spectral_radius(self) -> float:
        """Per step."""
        product, logarithm = self._cycle
        radius = float(np.abs(np.linalg.eigvals(product)).max())
        return math.exp((math.log(radius) + logarithm) / self.period) if radius else 0.0

    def rms(self) -> Vector:
        """Each output's RMS over the period for unit white inputs; infinite if unstable."""
        variances = self._variances(lambda step: self.blocks(step)[1], 1.0)
        total = sum(v + (self.blocks(step)[3] ** 2).sum(axis=1) for step, v in enumerate(variances))
        result: Vector = np.sqrt(total / self.period)
        return result

    def peak(self, work: float) -> Vector:
        """A bound on each output, at any step, for inputs within ±1; infinite if unstable.

        The least such bound is the sum of the impulse responses' magnitudes. They are added up for
        as long as `work` multiplications allow, and all that follows is bounded by an ellipsoid.
        A system that is cut is bounded for its first period only.
        """
        if self.spectral_radius >= 1 and not self.cut:
            return np.full(self.blocks(0)[2].shape[0], np.inf)
        head, remaining = self._head(work)
        # By Cauchy-Schwarz, Σ|c g| ≤ √(Σ (c g)² / p) √(Σ p) for any weights p. Here p is the
        # length of the column g as it enters, times decay per step since. For one real mode that
        # is an equality.
        decay = max(self.spectral_radius, 0.8 ** (1 / min(self.period, self.poll_every)))
        decay = min(decay, 1 - 1 / (self.period + 1)) if self.cut else decay
        lengths = [np.sqrt((remaining(step) ** 2).sum(axis=0)) for step in range(self.period)]
        weights = [1 / np.sqrt(np.where(length > 0, length, 1.0)) for length in lengths]
        entering = np.array([length.sum() for length in lengths])
        mass = entering[::-1] @ decay ** np.arange(self.period) / (1 - decay**self.period)
        mass = 0.0 if self.cut else mass
        result = np.zeros(head.shape[1])
        variances = self._variances(lambda k: remaining(k) * weights[k], decay, once=self.cut)
        for step, variance in enumerate(variances):
            tail = np.sqrt(mass * variance) if mass else 0.0
            result = np.maximum(result, head[step] + tail)
            mass = decay * mass + entering[step]
        return result * _SLACK

    def _head(self, work: float) -> tuple[Matrix, Callable[[int], Any]]:
        """Per step and output, the sum over the latest inputs; and per step, the columns by which
        the inputs that have just dropped out of that sum enter the next state."""
        period, size = self.period, self.size
        head = np.array([abs(self.blocks(step)[3]).sum(axis=1) for step in range(period)])
        A, B, C, _ = (sparse.csr_array(block) for block in self.blocks(0))
        cost = period * (A.nnz + C.nnz + size + C.shape[0]) * B.shape[1] + _AGE_OVERHEAD
        if 8 * cost > work or self.spectral_radius >= 1:
            return head, lambda step: self.blocks(step)[1]
        # Block k holds the state at step k + 1, so one product ages the inputs of every step.
        following = [self.blocks(step + 1) for step in range(period)]
        A, C = (sparse.block_diag([each[i] for each in following], format="csr") for i in (0, 2))
        A, C = sparse.csr_array(A[np.roll(np.arange(period * size), size)]), sparse.csr_array(C)
        A.eliminate_zeros()
        C.eliminate_zeros()
        columns = np.vstack([_dense(self.blocks(step)[1]) for step in range(period)])
        ones, total = np.ones(B.shape[1]), np.zeros(C.shape[0])
        for age in range(int(work / cost)):
            added = np.abs(C @ columns) @ ones
            total, columns = total + added, A @ columns
            if age % 64 == 63 and (added <= 1e-4 * (1 - self.spectral_radius) * total).all():
                break
        head += np.roll(total.reshape(period, -1), 1, axis=0)
        return head, lambda step: columns[step * size : (step + 1) * size]

    def _variances(
        self, entering: Callable[[int], Any], decay: float, once: bool = False
    ) -> Iterator[Vector]:
        """Per step, the diagonal of C P C', where P⁺ = A P A' / decay + G G' for G = entering.

        P is the periodic solution, or with `once` the one that starts from zero.
        """

        def advance(P: Matrix, step: int) -> Matrix:
            A, G = self.blocks(step)[0], entering(step)
            result: Matrix = A @ (A @ P).T / decay + _dense(G @ G.T)
            return result

        P = np.zeros((self.size, self.size))
        if not once:
            product, logarithm = self._cycle
            growth = np.exp(logarithm - self.period * math.log(decay) / 2)
            powers = squarings(product * growth, 1e-12)
            if powers is None:
                yield from [np.full(self.blocks(0)[2].shape[0], np.inf)] * self.period
                return
            P = accumulate(powers, reduce(advance, range(self.period), P))
        for step in range(self.period):
            C = self.blocks(step)[2]
            # The second term is for the digits that cancel, as when two nodes nearly agree.
            yield abs((C * (C @ P)).sum(axis=1)) + 1e-14 * (C**2 @ abs(P.diagonal()))
            P = advance(P, step)


def difference(first: Periodic, second: Periodic) -> Periodic:
    """By how much the outputs of `first` exceed those of `second`, for the same inputs.

    Its state is that of `first` and the gap to the other's, so that a tiny gap keeps its digits.
    """
    size = first.size

    def matrix(poll: int | None) -> Sparse:
        own, other = first.matrix(poll), second.matrix(poll)
        gap = own - other
        top = [own[:size, :size], None, own[:size, size:]]
        return sparse.block_array(
            [top, [gap[:, :size], other[:, :size], gap[:, size:]]], format="csr"
        )

    return replace(first, size=2 * size, matrix=matrix)


def fed_by(system: Periodic, A: Matrix, B: Matrix, C: Matrix, D: Sparse) -> Periodic:
    """The system whose inputs are the outputs of a time-invariant one."""
    size, extra = system.size, len(A)
    outputs = sparse.hstack([sparse.csr_array(C), sparse.csr_array(D)])
    feed = sparse.block_diag([sparse.eye_array(size), outputs], format="csr")
    source = sparse.csr_array(np.hstack([np.zeros((extra, size)), A, B]))

    def join(matrix: Sparse) -> Sparse:
        fed = matrix @ feed
        return sparse.vstack([fed[:size], source, fed[size:]])

    return system.changed(size + extra, join)


def _dense(matrix: Any) -> Matrix:
    result: Matrix = matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
    return result
