"""A set that holds every state that bounded inputs can lead to: a zonotope plus an ellipsoid.

The inputs fall into causes, which are bounded apart, so every result has a column per cause.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...design.numerics.arrays import Matrix, Operator, Stack, Vector, dense, variances


@dataclass(frozen=True, eq=False)
class Ellipsoid:
    """Holds Σ g e for many vectors g and any |e| ≤ 1, in the space of a single matrix.

    By Cauchy-Schwarz, Σ|c g| ≤ √(Σ p) √(Σ (c g)² / p) for any weights p. Here p is the length of g
    as it enters, times a decay for each step since. For one real mode that is an equality.
    """

    mass: Vector
    """Σ p, per cause."""
    shape: Stack
    """Σ g g' / p, per cause."""

    @classmethod
    def around(cls, columns: Matrix, sizes: Matrix) -> "Ellipsoid":
        """Each column is multiplied by an input of its row of `sizes`."""
        lengths = np.sqrt((columns * columns).sum(axis=0))
        weights = sizes / np.where(lengths > 0, lengths, np.inf)[:, None]
        roots = (columns[:, own > 0] * np.sqrt(own[own > 0]) for own in weights.T)
        return cls(lengths @ sizes, np.array([root @ root.T for root in roots]))

    def __add__(self, other: "Ellipsoid") -> "Ellipsoid":
        return Ellipsoid(self.mass + other.mass, self.shape + other.shape)

    def mapped(self, A: Operator, decay: float = 1.0) -> "Ellipsoid":
        """Its image under A. Any positive `decay` gives the same set."""
        shape = np.array([A @ (A @ P).T for P in self.shape])
        return Ellipsoid(self.mass * decay, shape / decay)

    def extent(self, C: Operator) -> Matrix:
        """The largest magnitude of each entry of C s."""
        # The second term is for the digits that cancel, as when two nodes nearly agree.
        squares = [abs(variances(C, P)) + 1e-14 * (C**2 @ abs(P.diagonal())) for P in self.shape]
        result: Matrix = np.sqrt(np.transpose(squares) * self.mass)
        return result


@dataclass(frozen=True, eq=False)
class Reachable:
    """The latest inputs keep a column each, which is exact. The older ones share the ellipsoid."""

    columns: Matrix
    sizes: Matrix
    """Of each column's input, per cause."""
    older: Ellipsoid | None = None

    def extent(self, C: Operator) -> Matrix:
        """The largest magnitude of each entry of C s."""
        latest: Matrix = np.abs(C @ self.columns) @ self.sizes
        return latest if self.older is None else latest + self.older.extent(C)

    def advanced(self, A: Operator, entering: "Reachable", decay: float, width: int) -> "Reachable":
        """A s + entering, with at most `width` columns."""
        columns = np.hstack([entering.columns, A @ self.columns])
        sizes = np.vstack([entering.sizes, self.sizes])
        older = None if self.older is None else self.older.mapped(A, decay)
        if len(sizes) <= width:
            return Reachable(columns, sizes, older)
        rest = Reachable(columns[:, width:], sizes[width:], older)
        return Reachable(columns[:, :width], sizes[:width], rest.ellipsoid())

    def ellipsoid(self, A: Matrix | None = None) -> Ellipsoid:
        """One around the whole set, or around it with its columns multiplied by A."""
        own = Ellipsoid.around(self.columns if A is None else A @ self.columns, self.sizes)
        return own if self.older is None else own + self.older

    def trimmed(self) -> "Reachable":
        """Without the columns that add nothing."""
        used = self.columns.any(axis=0) & self.sizes.any(axis=1)
        return replace(self, columns=dense(self.columns[:, used]), sizes=self.sizes[used])
