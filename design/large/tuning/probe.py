"""A faint noise for the lasting modes that no disturbance reaches, so that gains follow them."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse.csgraph import connected_components, dijkstra

from ...limits import MOST_DENSE_STATES
from ...model.conditioning import HORIZON, LASTING
from ...model.network import NodeFilter
from ...numerics.arrays import Mask, Vector, block
from ..simulation.system import Surroundings
from .local import Local, without_radio


def probe(around: Surroundings, filters: Sequence[NodeFilter]) -> Vector:
    """Its deviation on each extended state: what a node resolves in `HORIZON` steps, spread over
    as many."""
    unreached, resolution = _unreached(around), np.full(around.size, np.inf)
    for i, own in enumerate(filters):
        if unreached[keeps := list(own.keeps)].any():
            local = Local.of(around, i, own, np.ones(len(keeps)))
            information = np.diag(without_radio(own, local, 0.0).J)
            resolution[keeps] = np.minimum(resolution[keeps], np.maximum(information, 0) ** -0.5)
    return np.where(unreached & np.isfinite(resolution), resolution / np.sqrt(HORIZON), 0.0)


def _unreached(around: Surroundings) -> Mask:
    """The groups of states that drive each other, do not die down, and that no noise reaches."""
    A, noise = around.step[:, : around.size], around.step[:, around.size :]
    unreached = np.ones(around.size, dtype=bool)
    if (disturbed := np.unique(noise.nonzero()[0])).size:
        unreached = np.isinf(dijkstra((A != 0).T, indices=disturbed, min_only=True))
    group = connected_components(A != 0, connection="strong")[1]
    for number in np.unique(group[unreached]):
        states = np.flatnonzero(group == number)
        if len(states) <= MOST_DENSE_STATES:
            unreached[states] = np.abs(np.linalg.eigvals(block(A, states, states))).max() >= LASTING
    return unreached
