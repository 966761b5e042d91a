"""Products of a full covariance with matrices that have one or two blocks per node."""

import numpy as np
from scipy.sparse import csr_array

from ..numerics.arrays import Indices, Matrix, Stack


def rows(P: Matrix, count: int) -> Stack:
    """A view of P as one band of rows per node."""
    return P.reshape(count, len(P) // count, -1)


def grid(P: Matrix, count: int) -> Stack:
    """A view of P whose entry [i, j] is a block. P must be contiguous for writes to reach it."""
    return P.reshape(count, len(P) // count, count, -1).transpose(0, 2, 1, 3)


def on_diagonal(P: Matrix, count: int) -> Stack:
    """A writable view of the diagonal blocks."""
    result: Stack = np.einsum("iiab->iab", grid(P, count))
    return result


def times(blocks: Stack, P: Matrix) -> Matrix:
    """blockdiag(blocks) P."""
    return (blocks @ rows(P, len(blocks))).reshape(-1, P.shape[1])


def carry(blocks: Stack, P: Matrix) -> Matrix:
    """blockdiag(blocks) P blockdiag(blocks)' for a symmetric P."""
    return times(blocks, np.ascontiguousarray(times(blocks, P).T))


def paired(X: Matrix, Y: Matrix, count: int) -> Stack:
    """The diagonal blocks of X Y'."""
    return rows(X, count) @ rows(Y, count).mT


class Pairing:
    """One poll: node i reads node `senders[i]`."""

    def __init__(self, senders: Indices) -> None:
        count = len(senders)
        self.nodes, self.senders, self.count = np.arange(count), senders, count
        collect = csr_array((np.ones(count), (senders, self.nodes)), shape=(count, count))
        self._collect = collect.toarray() if count <= 24 else collect

    def collect(self, stack: Stack) -> Stack:
        """For each node, the sum of the entries of those that read it."""
        result: Stack = (self._collect @ stack.reshape(self.count, -1)).reshape(stack.shape)
        return result

    def times(self, own: Stack, other: Stack, P: Matrix) -> Matrix:
        """A P, where row i of A has `own` in column i and `other` in its sender's."""
        bands = rows(P, self.count)
        result = own @ bands
        result += other @ bands[self.senders]
        return result.reshape(-1, P.shape[1])

    def transposed_times(self, own: Stack, other: Stack, X: Matrix) -> Matrix:
        """A' X for the same A."""
        bands = rows(X, self.count)
        result = own.mT @ bands
        result += self.collect(other.mT @ bands)
        return result.reshape(-1, X.shape[1])

    def differences(self, P: Matrix) -> tuple[Stack, Stack]:
        """E[d d'] and E[d e'] per node, for its error e and its slot d = e_sender - e."""
        own = on_diagonal(P, self.count)
        with_own = grid(P, self.count)[self.senders, self.nodes] - own
        return own[self.senders] - own - with_own - with_own.mT, with_own

    def add_form(self, X: Matrix, on_slot: Stack, cross: Stack | float = 0.0) -> None:
        """Add the quadratic form Σ d' on_slot d + 2 d' cross e to X, in place."""
        blocks, mixed = grid(X, self.count), cross - on_slot
        blocks[self.senders, self.nodes] += mixed
        blocks[self.nodes, self.senders] += mixed.mT
        on_diagonal(X, self.count)[...] += self.collect(on_slot) - on_slot - mixed - mixed.mT
