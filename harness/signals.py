"""Simulated sensor readings and inputs, with the truth behind them."""

from dataclasses import dataclass

import numpy as np

from ..design.model.problem import Problem
from ..design.model.sampling import SampledPlant, sample_plant
from ..design.numerics.arrays import Matrix, Vector


@dataclass(frozen=True, eq=False)
class Signals:
    """One row per step, in absolute engineering units. NaN is a missed value."""

    y: tuple[Matrix, ...]
    """Per node."""
    u: Matrix


@dataclass(frozen=True, eq=False)
class PlantRun:
    """A run of the plant from its operating point."""

    signals: Signals
    x: Matrix

    def truth(self, problem: Problem, index: int) -> Matrix:
        """What node `index` tries to estimate."""
        return self.x @ problem.nodes[index].H.T


def simulate_plant(
    problem: Problem,
    steps: int,
    rng: np.random.Generator,
    *,
    drive: float = 0.3,
    within: float | None = None,
) -> PlantRun:
    """Run the plant under its modelled noise, with inputs that jump now and then.

    The inputs reach `drive` times their ranges, or less where that would push a state beyond the
    same share of its own. With `within`, the run ends early, before any state leaves that share of
    its range: an unstable plant cannot be followed for long.
    """
    plant, sampled = problem.plant, sample_plant(problem)
    n, m = sampled.B.shape
    noise = rng.standard_normal((steps, sampled.E.shape[1]))
    extent = state_extent(problem, sampled)
    hold = max(1, steps // 8)
    u = np.repeat(rng.uniform(-1, 1, (steps // hold + 1, m)), hold, axis=0)[:steps]
    u = u * drive * (np.ones(m) if plant.input_range is None else plant.input_range)
    pushes = np.stack([noise @ sampled.E.T, u @ sampled.B.T], axis=1)
    parts = np.zeros((steps, 2, n))
    with np.errstate(over="ignore", invalid="ignore"):
        for k in range(1, steps):
            parts[k] = parts[k - 1] @ sampled.A.T + pushes[k - 1]
        reach = float(np.nan_to_num(np.abs(parts[:, 1]) / extent, nan=np.inf).max(initial=0.0))
        share = min(1.0, drive / reach) if reach else 1.0
        x, u = parts[:, 0] + share * np.nan_to_num(parts[:, 1]), share * u
        if within is not None:
            outside = np.flatnonzero(~(np.abs(x) <= within * extent).all(axis=1))
            steps = int(outside[0]) if outside.size else steps
        x, u = x[:steps] + plant.operating_point, u[:steps] + plant.input_operating_point
        y = read_sensors(problem, sampled, x, u, noise[:steps], rng)
    return PlantRun(Signals(y, u), x)


def read_sensors(
    problem: Problem,
    sampled: SampledPlant,
    x: Matrix,
    u: Matrix,
    disturbance: Matrix,
    rng: np.random.Generator,
) -> tuple[Matrix, ...]:
    """Each node's noisy samples, from absolute states and inputs with a row per step."""
    return tuple(
        x @ node.C.T
        + u @ node.Du.T
        + disturbance @ Dw.T
        + problem.noise_std(node) * rng.standard_normal((len(x), len(node.sensors)))
        for node, Dw in zip(problem.nodes, sampled.Dw, strict=True)
    )


def state_extent(problem: Problem, sampled: SampledPlant) -> Vector:
    """The declared ranges; without them, a hundred times what noise does in a hundred steps."""
    if problem.plant.state_range is not None:
        return problem.plant.state_range
    A = sampled.A / max(1.0, float(np.abs(np.linalg.eigvals(sampled.A)).max()))
    covariance = np.zeros_like(A)
    for _ in range(100):
        covariance = A @ covariance @ A.T + sampled.E @ sampled.E.T
    spread = np.sqrt(np.maximum(np.diag(covariance), 0.0))
    return np.where(spread > 0, 100 * spread, 1.0)
