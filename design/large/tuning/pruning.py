"""Sets the gains that buy next to nothing to zero. Each node has an allowance of its own, so that
its code does not depend on the size of the network."""

from collections.abc import Sequence

import numpy as np

from ...model.network import NodeFilter
from ...model.problem import Problem
from ...model.schedule import steps_followed
from ...model.wiring import wire
from ...numerics.arrays import Mask, Matrix, spans
from ...tuning.objectives.curvature import Block
from ...tuning.pruning import CAUTION, MOST_ENTRIES, entry_costs, refit
from ..simulation.ensemble import signs
from ..simulation.moments import Moments
from ..stability import MOST_EVENTS
from .regression import gain_matrix, with_gains

STATE_WEIGHT = 0.01
"""The share of the cost that keeps every state's error small, whether or not an output needs it."""
COLUMNS = 16
"""Of the adjoint simulation."""


def hessians(
    problem: Problem, filters: Sequence[NodeFilter], moments: Moments, steps: int
) -> list[Matrix]:
    """Per node, what a white error in its c costs all nodes, from then on. Each output counts
    relative to its own mean square, and a node's outputs count as one together.

    These are blocks of the observability Gramian, which is the adjoint system's covariance.
    """
    wiring = wire(problem, filters, steps_followed(problem, MOST_EVENTS), ("c",), ("z", "c"))
    system, squares, counts = wiring.system, moments.squares.mean(axis=1), wiring.lengths
    outputs = np.repeat(counts["z"], counts["z"]) * np.where(squares > 0, squares, np.inf)
    states = np.repeat(counts["c"], counts["c"]) * np.concatenate(moments.error_std) ** 2
    weights = np.sqrt(np.append(1 / outputs, STATE_WEIGHT / states))[:, None]
    rng, adjoint, seen = np.random.default_rng(0), np.zeros((system.size, COLUMNS)), []
    for k in reversed(range(steps)):
        step, noise = system.at(k), weights * signs(rng, len(weights), COLUMNS)
        if k < steps // 2 and rng.random() < 64 / steps:
            seen.append(step.B.T @ adjoint + step.D.T @ noise)
        adjoint = step.A.T @ adjoint + step.C.T @ noise
    table = np.hstack(seen)
    return [table[rows] @ table[rows].T / table.shape[1] for rows in spans(counts["c"])]


def pruned(
    own: NodeFilter, free: Mask, hessian: Matrix, gram: Matrix, allowance: float, spare: bool
) -> NodeFilter:
    """Without the cheapest of the free entries, which cost `allowance` together.

    With `spare`, a sensor keeps its gain on each state that the node takes as constant, which
    would stay wrong for ever once the link that tells of it has failed.
    """
    gains, signal = gain_matrix(own), gram[len(own.A) :, len(own.A) :]
    if not 0 < free.sum() <= MOST_ENTRIES:
        return own
    block = Block([(hessian, signal + CAUTION * np.diag(np.diag(signal)))], free)
    costs = entry_costs(block, gains)
    if spare:
        rows, columns = np.nonzero(free)
        costs[(np.diag(own.A)[rows] == 1) & (columns < len(own.C))] = np.inf
    order, kept = np.argsort(costs, kind="stable"), np.ones(len(costs), dtype=bool)
    kept[order[np.cumsum(costs[order]) <= allowance]] = False
    left = free.copy()
    left[free] = kept
    refit(block, gains, left)
    return with_gains(own, gains)
