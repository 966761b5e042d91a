"""Exact figures for the sampled, polled network, for any filters."""

import math
from collections.abc import Sequence

import numpy as np

from . import moments
from .arrays import Matrix
from .closed_loop import close_loop, spans
from .conditioning import scale_plant
from .errors import NoDesignError
from .network import Figures, NodeFigures, NodeFilter, Rms
from .problem import Problem
from .references import references


def spectral_radius(problem: Problem, filters: Sequence[NodeFilter]) -> float:
    """The factor by which the slowest error shrinks per step, with no frame lost."""
    return moments.spectral_radius(close_loop(problem, scale_plant(problem), filters, 420))


def analyse(problem: Problem, filters: Sequence[NodeFilter]) -> Figures:
    """Every figure of a stable network."""
    plant = scale_plant(problem)
    loop = close_loop(problem, plant, filters, 420)
    found = moments.Cycle(loop, problem.loss).moments()
    if found is None:
        raise NoDesignError("these gains are not stable")
    best = references(problem, plant)

    def rms(H: Matrix, P: Matrix) -> float:
        return math.sqrt(max(0.0, float(np.sum(H @ P * H))))

    innovation = np.sqrt(
        np.sum(loop.sensing @ found.state * loop.sensing, axis=1)
        + np.sum(loop.sensor_noise**2, axis=1)
    )
    std = np.sqrt(np.maximum(np.diag(found.state), 0)) * loop.scale
    nodes = tuple(
        NodeFigures(
            Rms(
                math.sqrt(found.output[z].sum()),
                rms(H, limit),
                rms(H, best.central),
                None if alone is None else rms(H, alone),
            ),
            np.sqrt(found.output[z]),
            std[x],
            innovation[v],
        )
        for H, limit, alone, x, z, v in zip(
            plant.H,
            best.limit,
            best.alone,
            loop.states,
            spans([len(H) for H in plant.H]),
            spans([len(C) for C in plant.C]),
            strict=True,
        )
    )

    def pooled(name: str):  # type: ignore[no-untyped-def]
        values = [getattr(node.rms, name) for node in nodes]
        return None if None in values else math.sqrt(np.mean(np.square(values)))

    return Figures(
        Rms(*map(pooled, ("network", "limit", "central", "alone"))),
        nodes,
        moments.spectral_radius(loop),
        None,
        None,
        (),
    )
