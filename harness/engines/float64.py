"""A plain float64 matrix simulation of a Design. It shares no code with the Program."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ...design.model.network import Design
from ...design.numerics.arrays import Matrix, Vector
from ..signals import Signals

_MOST_DENSE = 20_000
"""Entries above which a sparse product is the faster one."""


class Float64Network:
    """All nodes as one system, with their vectors laid end to end. It starts at step 0."""

    def __init__(self, design: Design) -> None:
        problem, filters = design.problem, design.filters
        plant, nodes = problem.plant, problem.nodes
        x0, self._u0 = plant.operating_point, plant.input_operating_point
        self._y0 = np.concatenate([node.C @ x0 + node.Du @ self._u0 for node in nodes])
        self._z0 = np.concatenate([node.H @ x0 for node in nodes])
        self._z_ends = np.cumsum([len(node.outputs) for node in nodes])[:-1]
        self._poll_every = problem.poll_every
        self._B = np.vstack([f.B for f in filters])
        self._Du = np.vstack([node.Du for node in nodes])
        self._A, self._C, self._H, self._M, self._L, self._D = (
            _block_diagonal([getattr(f, name) for f in filters]) for name in "ACHMLD"
        )
        self._K, self._F = (
            _block_diagonal(
                [np.hstack([f.A[:, :0], *(getattr(j, name) for j in f.links)]) for f in filters]
            )
            for name in "KF"
        )
        first = np.cumsum([0, *(len(f.A) for f in filters)])
        entries = [
            (i, place, len(node.listens_to), first[i] + k, first[j] + k, filters[i].hold)
            for i, node in enumerate(nodes)
            for place, j in enumerate(node.listens_to)
            for k in range(len(filters[i].A))
        ]
        # One column per entry of a slot.
        self._slot_table = np.array(entries, np.int64).reshape(-1, 6).T
        self._x = np.zeros(first[-1])
        self._slots = np.zeros(len(entries))
        self._u: Vector = np.zeros(len(plant.inputs))
        self._step = 0

    def run(self, signals: Signals, delivered: NDArray[np.bool_]) -> tuple[Matrix, ...]:
        """Go on for one step per row, and return each node's z in absolute units.

        `delivered[k, i]` says whether node i gets the frame that it polls at step k.
        """
        y, u = np.hstack(signals.y) - self._y0, hold_inputs(self._u, signals.u - self._u0)
        seen = np.isfinite(y)
        y, pushes = y - u @ self._Du.T, u @ self._B.T
        listener, place, degree, own, other, hold = self._slot_table
        poll, rest = np.divmod(self._step + np.arange(len(u))[:, None], self._poll_every)
        polled = (rest == 0) & (-poll % degree == place)
        fresh, kept = polled & delivered[:, listener], ~polled & (hold == 1)
        x, d = self._x, self._slots
        corrected, innovations = np.empty((len(u), len(x))), np.empty_like(y)
        with np.errstate(over="ignore", invalid="ignore"):
            for k in range(len(u)):
                v = innovations[k] = np.where(seen[k], y[k] - self._C @ x, 0.0)
                d = np.where(fresh[k], x[other] - x[own], d * kept[k])
                c = corrected[k] = x + self._M @ v + self._K @ d
                x = self._A @ c + pushes[k] + self._L @ v + self._F @ d
            z = (self._H @ corrected.T + self._D @ innovations.T).T + self._z0
        self._x, self._slots, self._step = x, d, self._step + len(u)
        self._u = u[-1] if len(u) else self._u
        return tuple(np.hsplit(z, self._z_ends))


def hold_inputs(before: Vector, u: Matrix) -> Matrix:
    """Each missed input replaced by the last one that was given."""
    u = np.vstack([before, u])
    last = np.maximum.accumulate(np.isfinite(u) * np.arange(len(u))[:, None], axis=0)
    return np.take_along_axis(u, last, axis=0)[1:]


def _block_diagonal(blocks: Sequence[Matrix]) -> Any:
    matrix = sparse.block_diag([sparse.coo_array(block) for block in blocks], format="csr")
    return matrix.toarray() if matrix.shape[0] * matrix.shape[1] <= _MOST_DENSE else matrix
