"""A map of a network too large for a circle: nodes that are few links apart lie near each other."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import shortest_path

from estimesh.design.model.network import Design
from estimesh.design.model.problem import Problem
from estimesh.design.model.schedule import link_ends

WIDTH, MOST_HEIGHT, MARGIN = 900, 600, 30
LANDMARKS = 32
SWEEPS = 30

Places = NDArray[np.complex64]


@dataclass(frozen=True)
class Spot:
    """One node."""

    name: str
    rms: float
    heat: float
    """From 0 for the least RMS error to 1 for the largest."""
    x: float
    y: float


@dataclass(frozen=True)
class Map:
    """The spots are in the order of the nodes. One path holds all links."""

    spots: tuple[Spot, ...]
    links: str
    radius: float
    width: int
    height: int


def draw_map(design: Design) -> Map:
    """Shaded by each node's RMS error."""
    problem, errors = design.problem, np.array([own.rms.network for own in design.figures.nodes])
    places = lay_out(problem)
    x, y = (part - part.min() for part in (places.real, places.imag))
    scale = min((WIDTH - 2 * MARGIN) / (x.max() or 1), (MOST_HEIGHT - 2 * MARGIN) / (y.max() or 1))
    x, y = ((MARGIN + scale * part.astype(float)).round(1).tolist() for part in (x, y))
    heat = (errors - errors.min()) / (np.ptp(errors) or 1.0)
    pairs = np.unique(np.sort(np.transpose(link_ends(problem))), axis=0)
    return Map(
        spots=tuple(
            Spot(node.name, float(errors[i]), round(float(heat[i]), 2), x[i], y[i])
            for i, node in enumerate(problem.nodes)
        ),
        links="".join(f"M{x[i]},{y[i]} {x[j]},{y[j]}" for i, j in pairs),
        radius=round(float(np.clip(0.3 * scale, 2.0, 12.0)), 1),
        width=round(max(x) + MARGIN),
        height=round(max(y) + MARGIN),
    )


def lay_out(problem: Problem) -> Places:
    """Distances near the numbers of links between nodes: classical scaling from a few landmarks,
    then stress majorization. A grid comes out upright."""
    count, (listener, sender) = len(problem.nodes), link_ends(problem)
    graph = sparse.csr_array((np.ones(len(sender)), (listener, sender)), (count, count))
    hops = shortest_path(graph, directed=False, unweighted=True).astype(np.float32)
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 2
    squares = hops[:, :: max(1, count // LANDMARKS)].astype(float) ** 2
    squares -= squares.mean(axis=0)
    squares -= squares.mean(axis=1, keepdims=True)
    axes, sizes, _ = np.linalg.svd(squares, full_matrices=False)
    start = axes[:, :2] * np.sqrt(sizes[:2])
    # The jitter parts nodes that have the same neighbours.
    start = start * hops.max() / np.ptp(start) + np.random.default_rng(0).normal(
        0, 0.05, (count, 2)
    )
    places = (start @ [1, 1j]).astype(np.complex64)
    weights = np.divide(1, hops**2, where=hops > 0, out=np.zeros_like(hops))
    pull, total = weights * hops, weights.sum(axis=1)
    for _ in range(SWEEPS):
        push = pull / (np.abs(places[:, None] - places) + 1e-6)
        places = (places * push.sum(axis=1) + (weights - push) @ places) / total
    upright = np.angle(np.sum((places[listener] - places[sender]) ** 4)) / 4
    places = places * np.exp(-1j * upright)
    return np.asarray(
        places * (1j if np.ptp(places.imag) > np.ptp(places.real) else 1), np.complex64
    )
