"""Linear systems that repeat with the polling cycle, and ways to join them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from ...design.numerics.arrays import Matrix, Vector
from ...design.numerics.repeats import repeat

Sparse: TypeAlias = Any
"""A SciPy CSR array."""
Blocks: TypeAlias = tuple[Any, Any, Any, Any]
"""A, B, C and D of one step."""
_Scaled: TypeAlias = tuple[Any, float]
"""A matrix and the logarithm of a factor on it, lest a long product underflow."""

_MOST_DENSE = 64


@dataclass(frozen=True, eq=False)
class Periodic:
    """(s⁺, outputs) = matrix(poll) (s, inputs), where poll is None on a step without one."""

    size: int
    """Of s."""
    polls: int
    poll_every: int
    matrix: Callable[[int | None], Sparse]
    cut: bool = False
    """True when these polls are only the start of a longer cycle."""

    @property
    def period(self) -> int:
        """In steps."""
        return self.polls * self.poll_every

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
    def between_polls(self) -> _Scaled:
        """The map of s over the steps from one poll to the next, where there are such."""
        return repeat((self.blocks(1)[0], 0.0), self.poll_every - 1, _then)

    @cached_property
    def over_period(self) -> _Scaled:
        """The map of s over one period."""
        product: _Scaled = np.eye(self.size), 0.0
        for step in range(0, self.period, self.poll_every):
            product = _then(product, (self.blocks(step)[0], 0.0))
            if self.poll_every > 1:
                product = _then(product, self.between_polls)
        return product

    @cached_property
    def spectral_radius(self) -> float:
        """Per step."""
        product, logarithm = self.over_period
        radius = float(np.abs(np.linalg.eigvals(product)).max())
        return math.exp((math.log(radius) + logarithm) / self.period) if radius else 0.0


def _then(first: _Scaled, second: _Scaled) -> _Scaled:
    product = second[0] @ first[0]
    largest = float(abs(product).max()) or 1.0
    return product / largest, first[1] + second[1] + math.log(largest)


def difference(first: Periodic, second: Periodic) -> Periodic:
    """By how much the outputs of `first` exceed those of `second`, for the same inputs.

    Its state is that of `first` and the gap to the other's, so that a tiny gap keeps its digits.
    """
    size = first.size

    def matrix(poll: int | None) -> Sparse:
        own, other = first.matrix(poll), second.matrix(poll)
        gap = own - other
        top = [own[:size, :size], None, own[:size, size:]]
        bottom = [gap[:, :size], other[:, :size], gap[:, size:]]
        return sparse.block_array([top, bottom], format="csr")

    return replace(first, size=2 * size, matrix=matrix)


def fed_by(system: Periodic, A: Matrix, B: Matrix, C: Matrix, D: Matrix) -> Periodic:
    """The system whose inputs are the outputs of a time-invariant one."""
    size, extra = system.size, len(A)
    outputs = sparse.csr_array(np.hstack([C, D]))
    feed = sparse.block_diag([sparse.eye_array(size), outputs], format="csr")
    source = sparse.csr_array(np.hstack([np.zeros((extra, size)), A, B]))

    def join(matrix: Sparse) -> Sparse:
        fed = matrix @ feed
        return sparse.vstack([fed[:size], source, fed[size:]])

    return system.changed(size + extra, join)
