"""Sets the gains that buy next to nothing to zero, where they cost nothing on the node.

Each node's curvature says what losing an entry costs once the others have made up for it, as in
Hassibi and Stork's optimal brain surgeon.
"""

from dataclasses import replace

import numpy as np

from ..numerics.arrays import Mask, Matrix, Vector
from .descent import DAMPING
from .gains import Gains
from .objectives.cost import Slope
from .objectives.curvature import Block, blocks_of, inverse

CAUTION = 0.02
"""Noise on each signal, as a share of its variance, so that large gains replace no small one."""
MOST_ENTRIES = 1600
"""Of one node. Its curvature is a full matrix with as many rows."""


def pruned(gains: Gains, slope: Slope, allowance: float, dearest: float) -> Gains:
    """Without the cheapest entries, which cost `allowance` together and `dearest` each at most."""
    flat, free, costs = gains.flat.copy(), gains.free.copy(), np.full(len(gains.flat), np.inf)
    matrices, masks, targets = ([*own, *T] for own, T in map(gains.split, (flat, free, costs)))
    blocks = [
        Block(
            [(left, right + CAUTION * np.diag(np.diag(right))) for left, right in b.terms], b.free
        )
        for b in blocks_of(gains, slope, DAMPING)
    ]
    for block, matrix, target in zip(blocks, matrices, targets, strict=True):
        if 0 < block.free.sum() <= MOST_ENTRIES:
            target[block.free] = entry_costs(block, matrix)
    order = np.argsort(costs, kind="stable")
    free[order[(costs[order] <= dearest) & (np.cumsum(costs[order]) <= allowance)]] = False
    for block, matrix, mask in zip(blocks, matrices, masks, strict=True):
        if (mask != block.free).any():
            refit(block, matrix, mask)
    return replace(gains, flat=flat, free=free)


def refit(block: Block, matrix: Matrix, mask: Mask) -> None:
    """Clear the free entries outside the mask, and let those within it make up for them."""
    kept, curvature = mask[block.free], block.matrix()
    values = inverse(curvature[kept][:, kept]) @ curvature[kept] @ matrix[block.free]
    matrix[block.free] = 0.0
    matrix[mask] = values


def entry_costs(block: Block, matrix: Matrix) -> Vector:
    """Per free entry: what it costs when its turn comes, and never less than the one before."""
    values, spread = matrix[block.free].copy(), inverse(block.matrix())
    left, costs, least = np.arange(len(values)), np.zeros(len(values)), 0.0
    while len(left):
        each = values**2 / np.maximum(np.diag(spread), 1e-300)
        gone = np.argsort(each, kind="stable")[: max(1, len(left) // 12)]
        kept = np.setdiff1d(np.arange(len(left)), gone)
        solved = inverse(spread[np.ix_(gone, gone)])
        least = max(least, float(values[gone] @ solved @ values[gone]) / len(gone))
        costs[left[gone]], onward = least, spread[np.ix_(kept, gone)] @ solved
        values, left = values[kept] - onward @ values[gone], left[kept]
        spread = spread[np.ix_(kept, kept)] - onward @ spread[np.ix_(gone, kept)]
    return costs
