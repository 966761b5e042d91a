"""Sampling of a large plant that keeps it sparse.

exp(A h) is full, but its entries fall off faster than geometrically with the distance between two
states. Those below `NEGLIGIBLE` are dropped, in units that make the couplings as alike as they can
be, so that what is dropped does not depend on the user's units.
"""

import math

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array
from scipy.sparse.csgraph import laplacian
from scipy.sparse.linalg import spsolve

from ..errors import InputError
from ..numerics.arrays import Vector

NEGLIGIBLE = 1e-10
"""In the sampled A and B, beside a diagonal of one."""
FAINT = 1e-5
"""In the sampled E, beside all the noise that reaches that state within a step."""
MOST_FILL = 20_000_000
"""Non-zeros of the sampled A."""


def sample_sparse(
    A: csr_array, B: csr_array, E: csr_array, h: float
) -> tuple[csr_array, csr_array, csr_array, csr_array]:
    """The sampled A, B and E, and the mean of w over the step in terms of the same unit noise.

    It takes a step so short that series converge, and doubles that. Raises OverflowError.
    """
    n, w = E.shape
    joint = sparse.hstack([A, B], format="csr") * h
    joint.resize((joint.shape[1],) * 2)
    flow = _Flow(joint)
    share = 2.0**-flow.doublings
    places, weights = np.polynomial.legendre.leggauss(4)
    # Each term is one unit noise per disturbance: its effect on x, then on the mean of w.
    terms = [
        sparse.vstack([flow.brief(share * (1 + place) / 2)[:n, :n] @ E, sparse.eye_array(w) / h])
        * math.sqrt(weight * share * h / 2)
        for place, weight in zip(places, weights, strict=True)
    ]
    step, terms = flow.brief(share), _compressed(terms)
    for _ in range(flow.doublings):
        onward = sparse.block_diag([step[:n, :n], sparse.eye_array(w)], format="csr")
        terms = _compressed(terms + [onward @ term for term in terms])
        step = flow.pruned(step @ step)
    root = sparse.hstack([csr_array((n + w, 0)), *terms], format="csr")
    root = root[:, np.unique(root.indices)]
    return step[:n, :n], step[:n, n:], root[:n], root[n:]


class _Flow:
    """exp(J t) for a sparse J."""

    def __init__(self, J: csr_array) -> None:
        J.eliminate_zeros()
        self.J, self.units = J, _log_units(J)
        sizes = csr_array((np.exp(self._log_sizes(J)), J.indices, J.indptr), shape=J.shape)
        self.doublings = math.ceil(math.log2(max(1.0, 2 * sizes.sum(axis=1).max())))

    def brief(self, t: float) -> csr_array:
        """By Taylor's series, for t up to 2^-doublings."""
        total = term = sparse.eye_array(self.J.shape[0], format="csr")
        order = 0
        while term.nnz:
            order += 1
            term = self.pruned(self.J @ term * (t / order))
            total = total + term
        return total

    def pruned(self, M: csr_array) -> csr_array:
        """M without what is negligible in a short step, which the doublings would add up."""
        if not np.isfinite(M.data).all():
            raise OverflowError
        M.eliminate_zeros()
        M.data[self._log_sizes(M) < math.log(NEGLIGIBLE * 2.0**-self.doublings)] = 0.0
        M.eliminate_zeros()
        if M.nnz > MOST_FILL:
            raise InputError(
                "network.sample_time: within one step, too many states act on each other (beyond "
                f"the limit of {MOST_FILL:,} pairs); sample faster, or drop weak couplings from A"
            )
        return M

    def _log_sizes(self, M: csr_array) -> Vector:
        rows = np.repeat(self.units, np.diff(M.indptr))
        sizes: Vector = np.log(np.abs(M.data)) + self.units[M.indices] - rows
        return sizes


def _log_units(J: csr_array) -> Vector:
    """The logs of the units that bring J's entries nearest to one, by least squares of logs."""
    logs, edges = J.copy(), (J != 0).astype(np.float64)
    logs.data = np.log(np.abs(logs.data))
    normal = laplacian(edges + edges.T) + 1e-9 * sparse.eye_array(J.shape[0])
    return np.atleast_1d(spsolve(normal.tocsc(), logs.sum(axis=1) - logs.sum(axis=0)))


def _compressed(terms: list[csr_array]) -> list[csr_array]:
    """Fewer and sparser terms with the same sum of F F': an SVD for each disturbance."""
    if not terms:
        return terms
    size = np.sqrt(sum(term.power(2).sum(axis=1) for term in terms))
    if not np.isfinite(size).all():
        raise OverflowError
    terms = [sparse.diags_array(1 / np.where(size > 0, size, 1.0)) @ term for term in terms]
    gram = np.array([[(a * b).sum(axis=0) for a in terms] for b in terms])
    mixes = np.linalg.eigh(gram.T)[1].T[::-1]
    result = []
    for mix in mixes:
        term = csr_array(sum(t @ sparse.diags_array(m) for t, m in zip(terms, mix, strict=True)))
        term.data[np.abs(term.data) < FAINT] = 0.0
        term.eliminate_zeros()
        if term.nnz:
            result.append(csr_array(sparse.diags_array(size) @ term))
    return result
