"""Lasting modes of a large plant that show in no sensor within hearing, whatever the gains."""

from collections.abc import Iterable, Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order
from scipy.sparse.linalg import splu

from ..analysis.cuts import unseen
from ..model.closed_loop import Scenario
from ..model.conditioning import LASTING
from ..model.network import NodeFilter
from ..model.problem import Problem
from ..model.schedule import link_ends
from ..numerics.arrays import Indices, Mask, Operator, Vector
from .simulation.system import Surroundings

FAINTEST = 1e-6
"""A singular value below this, once rows and columns are balanced, counts as zero."""
MOST_POLES = 8
"""The different lasting poles that are tried."""


def dead_links(problem: Problem, scenario: Scenario) -> Mask:
    """Those that it names, and those from and to its nodes."""
    listener, sender = link_ends(problem)
    dead = np.isin(listener, scenario.nodes) | np.isin(sender, scenario.nodes)
    dead[list(scenario.links)] = True
    return dead


class Hearing:
    """What the nodes can still learn in a scenario."""

    def __init__(
        self, around: Surroundings, filters: Sequence[NodeFilter], scenario: Scenario
    ) -> None:
        self._around, self._filters = around, filters
        self._listener, self._sender = link_ends(around.problem)
        self._live, nodes = ~dead_links(around.problem, scenario), np.arange(len(filters))
        self._sensor = np.repeat(nodes, [len(own.C) for own in filters])
        self._input = np.repeat(nodes, [own.B.shape[1] for own in filters])
        self._works = ~np.isin(np.arange(len(self._sensor)), scenario.sensors)
        bereft = np.append(self._sensor[~self._works], self._listener[~self._live])
        self.bereft: list[int] = np.setdiff1d(bereft, scenario.nodes).tolist()
        """The living nodes that have lost a sensor or a link."""

    def blind(self, node: int) -> bool:
        """Whether a lasting mode of the node's own model shows in none of its readings."""
        own, live = self._filters[node], self._live[self._listener == node]
        rows = [link.T for link, lives in zip(own.links, live, strict=True) if lives]
        return bool(unseen(own, [own.C[self._works[self._sensor == node]], *rows]).size)

    def cut_off(self, node: int) -> bool:
        """Whether it keeps part of a lasting mode that no node within its hearing sees."""
        ends, shape = (
            (self._listener[self._live], self._sender[self._live]),
            (len(self._filters),) * 2,
        )
        hears = sparse.csr_array((np.ones(len(ends[0])), ends), shape)
        hidden = self.hidden(breadth_first_order(hears, node)[0], [node])
        return bool(np.isin(self._filters[node].keeps, hidden).any())

    def hidden(self, heard: Indices, nodes: Iterable[int]) -> Indices:
        """The states in modes that none of `heard` sees, with a lasting pole of those nodes."""
        around, size = self._around, self._around.size
        seen = [
            around.y[self._works & np.isin(self._sensor, heard)],
            around.u[np.isin(self._input, heard)],
        ]
        poles = np.concatenate([np.linalg.eigvals(self._filters[i].A) for i in nodes])
        poles = poles[(np.abs(poles) >= LASTING) & (poles.imag >= 0)]
        # Rounding scatters the poles of a chain of integrators.
        poles = np.unique(np.where(np.abs(poles - 1) < 1e-6, 1.0, poles).round(12))
        share = np.zeros(size)
        for pole in poles[:MOST_POLES]:
            change = around.step[:, :size] - pole * sparse.eye_array(size)
            change = change - sparse.diags_array(
                change.diagonal() * (np.abs(change.diagonal()) < 1e-10)
            )
            share += _null_share(sparse.vstack([change, *(rows[:, :size] for rows in seen)], "csr"))
        return np.flatnonzero(share > 1e-4)


def _null_share(matrix: Operator) -> Vector:
    """The size of each entry of a random vector, once projected onto the null space."""
    for axis in (1, 0) * 4:
        largest = abs(matrix).max(axis=axis).toarray().ravel()
        factors = sparse.diags_array(np.where(largest > 0, largest, 1.0) ** -0.5)
        matrix = factors @ matrix if axis else matrix @ factors
    size = matrix.shape[1]
    solver = splu(sparse.csc_array(matrix.T.conj() @ matrix + FAINTEST**2 * sparse.eye_array(size)))
    x = np.random.default_rng(0).normal(size=size).astype(matrix.dtype)
    for _ in range(8):
        x = FAINTEST**2 * solver.solve(x)
    result: Vector = np.abs(x)
    return result
