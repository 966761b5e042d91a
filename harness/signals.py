"""Simulated sensor readings and inputs, with the truth behind them.

A large plant's matrices are sparse, and stay so here: the cost follows their non-zeros.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..design.errors import InputError
from ..design.model.network import Design
from ..design.model.problem import Problem
from ..design.model.sampling import SampledPlant, sample_plant
from ..design.numerics.arrays import Matrix, Vector

_MOST_DENSE = 20_000
"""Entries above which a sparse product is the faster one."""
_POWER_STEPS = 2000
_ENSEMBLE = 64


@dataclass(frozen=True, eq=False)
class Signals:
    """One row per step, in absolute engineering units. NaN is a missed value."""

    y: tuple[Matrix, ...]
    """Per node."""
    u: Matrix
    """All of the plant's inputs. A node is given those that it knows."""

    def rows(self, which: slice | NDArray[np.intp]) -> "Signals":
        """Some of the steps."""
        return Signals(tuple(y[which] for y in self.y), self.u[which])


@dataclass(frozen=True, eq=False)
class PlantRun:
    """A run of the plant, in absolute units."""

    signals: Signals
    x: Matrix

    def truth(self, problem: Problem, index: int) -> Matrix:
        """What node `index` tries to estimate."""
        node = problem.nodes[index]
        return _times(self.x, node.H) + _times(self.signals.u, node.Hu) + node.output_offset


class Plant:
    """A problem's plant and sensors, sampled once for any number of runs."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.sampled = problem, sample_plant(problem)
        plant, nodes = problem.plant, problem.nodes
        self.extent = _extent(problem, self.sampled)
        """How far each state goes: the declared ranges, or else a guess from the noise."""
        self.input_extent = (
            np.ones(len(plant.inputs)) if plant.input_range is None else plant.input_range
        )
        self.drifting = list(problem.drifting)
        drift = np.zeros(len(plant.inputs)) if plant.input_drift is None else plant.input_drift
        self.drift: Vector = math.sqrt(problem.sample_time) * drift[self.drifting]
        """The standard deviation of one step of each drifting input."""
        self._C, self._Du, self._Dw = (
            compact(sparse.vstack([sparse.csr_array(block) for block in blocks]))
            for blocks in ([n.C for n in nodes], [n.Du for n in nodes], self.sampled.Dw)
        )
        self._offset = np.concatenate([node.offset for node in nodes])
        self._noise = np.concatenate([problem.noise_std(node) for node in nodes])

    def run(
        self,
        steps: int,
        rng: np.random.Generator,
        *,
        drive: float = 0.3,
        within: float | None = None,
        start: Vector | None = None,
        confined: bool = False,
        every_step: bool = False,
    ) -> PlantRun:
        """Run the plant under its modelled noise, from its operating point or `start` away from it.

        The inputs that every node knows jump now and then. They reach `drive` times their ranges,
        or less where that would push a state beyond the same share of its own. The others are
        random walks, which turn back when `confined`, before they or the states leave their ranges.

        With `within`, the run ends early, before any state or drifting input leaves that share of
        its range: an unstable plant cannot be followed for long. With `every_step`, slow sensors
        give a sample on every step.
        """
        plant, sampled, drifting = self.problem.plant, self.sampled, self.drifting
        noise = rng.standard_normal((steps, sampled.E.shape[1]))
        jumps, walks = self.jumps(steps, rng, drive), np.zeros((steps, len(plant.inputs)))
        strides = self.drift * rng.standard_normal((steps - 1, len(drifting)))
        walks[1:, drifting] = np.cumsum(strides, axis=0)
        declared = drifting if plant.input_range is not None else []
        with np.errstate(over="ignore", invalid="ignore"):
            if confined and declared:
                walks[:, declared] = _reflected(walks[:, declared], self._walls(steps))
            x = self.respond(noise @ sampled.E.T + walks @ sampled.B.T, start)
            u = walks
            if jumps.any():
                driven = self.respond(jumps @ sampled.B.T)
                share = self._share(driven, drive)
                x, u = x + share * np.nan_to_num(driven), u + share * jumps
            if within is not None:
                both = np.hstack([x / self.extent, (u / self.input_extent)[:, declared]])
                outside = np.flatnonzero(~(np.abs(both) <= within).all(axis=1))
                steps = max(1, int(outside[0])) if outside.size else steps
            x, u = x[:steps] + plant.operating_point, u[:steps] + plant.input_operating_point
            y = self.read(x, u, noise[:steps], rng)
        return PlantRun(Signals(y if every_step else on_their_beats(self.problem, y), u), x)

    def away(self, states: Mapping[str, float]) -> Vector:
        """How far these states are from the operating point. The others are at it."""
        plant, x = self.problem.plant, self.problem.plant.operating_point.copy()
        for name, value in states.items():
            if name not in plant.states or not math.isfinite(value):
                raise InputError(
                    f'start: "{name}" = {value} is not a finite value for a state of the plant, '
                    f"such as {', '.join(plant.states[:20])}"
                )
            x[plant.states.index(name)] = value
        return x - plant.operating_point

    def jumps(self, steps: int, rng: np.random.Generator, drive: float) -> Matrix:
        """Eight levels for each input that does not drift, within `drive` times its range."""
        hold = max(1, steps // 8)
        levels = rng.uniform(-1, 1, (steps // hold + 1, len(self.input_extent)))
        levels[:, self.drifting] = 0.0
        return np.repeat(levels, hold, axis=0)[:steps] * drive * self.input_extent

    def respond(self, pushes: Matrix, start: Vector | None = None) -> Matrix:
        """x⁺ = A x + push, with a row per step."""
        x, A = np.zeros(pushes.shape), self.sampled.A
        x[0] = 0.0 if start is None else start
        for k in range(1, len(x)):
            x[k] = A @ x[k - 1] + pushes[k - 1]
        return x

    def read(
        self,
        x: Matrix,
        u: Matrix,
        disturbance: Matrix | None = None,
        rng: np.random.Generator | None = None,
    ) -> tuple[Matrix, ...]:
        """Each node's samples on every step, from absolute states and inputs. `rng` adds noise."""
        y = x @ self._C.T + u @ self._Du.T + self._offset
        if disturbance is not None:
            y += disturbance @ self._Dw.T
        if rng is not None:
            y += self._noise * rng.standard_normal(y.shape)
        return by_node(y, [len(node.sensors) for node in self.problem.nodes])

    def growth(self) -> float:
        """The spectral radius of one step. That of a sparse plant is estimated by powers."""
        A = self.sampled.A
        if not sparse.issparse(A):
            return float(np.abs(np.linalg.eigvals(A)).max())
        return _power_growth(A)

    def _share(self, response: Matrix, wanted: float) -> float:
        """How much of a response keeps every state within `wanted` times its range; at most 1."""
        reach = float(np.nan_to_num(np.abs(response) / self.extent, nan=np.inf).max(initial=0.0))
        return min(1.0, wanted / reach) if reach else 1.0

    def _walls(self, steps: int) -> Vector:
        """Where the drifting inputs turn back. No wall keeps an unstable plant in range."""
        full = np.zeros(len(self.input_extent))
        full[self.drifting] = self.input_extent[self.drifting]
        if self.problem.plant.state_range is None or self.growth() > 1 - 1e-9:
            return full[self.drifting]
        response = self.respond(np.tile(self.sampled.B @ full, (steps, 1)))
        return self._share(response, 1.0) * full[self.drifting]


def simulate_plant(
    problem: Problem,
    steps: int,
    rng: np.random.Generator,
    *,
    drive: float = 0.3,
    within: float | None = None,
    start: Vector | None = None,
) -> PlantRun:
    """One `Plant.run`."""
    return Plant(problem).run(steps, rng, drive=drive, within=within, start=start)


def on_their_beats(
    problem: Problem, y: Sequence[Matrix], first_step: int = 0
) -> tuple[Matrix, ...]:
    """The samples that `sample_every` declares, and NaN between them."""
    steps = first_step + np.arange(len(y[0]))[:, None]
    return tuple(
        np.where(steps % np.array(node.sample_every, int) == 0, rows, np.nan)
        for node, rows in zip(problem.nodes, y, strict=True)
    )


def with_wild_samples(
    design: Design, y: Sequence[Matrix], rng: np.random.Generator
) -> tuple[Matrix, ...]:
    """Each guarded sensor gets stray samples around its gate and its valid range, and a jump that
    lasts through the last quarter."""
    result = []
    for node, figures, rows in zip(design.problem.nodes, design.figures.nodes, y, strict=True):
        strays = rng.random(rows.shape) < 0.04
        if node.gate is not None:
            size = np.where(np.isfinite(node.gate), node.gate, 0.0) * figures.innovation_std
            rows = rows + strays * size * rng.choice([-20, -2, -0.7, 0.7, 2, 20], rows.shape)
            rows[len(rows) * 3 // 4 :] += 10 * size
        if node.valid_range is not None:
            way = np.where(rng.random(rows.shape) < 0.5, *node.valid_range.T) - rows
            # A sample just within a very wide range would be used, and swamp the run.
            inside = np.abs(way) < rng.choice([0, 1000], rows.shape) * figures.innovation_std
            strays = (rng.random(rows.shape) < 0.03) & np.isfinite(way)
            rows = rows + np.where(strays, way, 0.0) * np.where(inside, 0.95, 1.05)
        result.append(rows)
    return tuple(result)


def by_node(columns: NDArray[Any], counts: Sequence[int]) -> tuple[NDArray[Any], ...]:
    """Columns that are laid end to end, split again."""
    return tuple(np.hsplit(columns, np.cumsum(counts)[:-1]))


def compact(matrix: Any) -> Any:
    """A sparse matrix in the form that multiplies fastest."""
    return matrix.toarray() if math.prod(matrix.shape) <= _MOST_DENSE else sparse.csr_array(matrix)


def _times(rows: Matrix, matrix: Any) -> Matrix:
    """rows × matrixᵀ, which reads only the columns that the matrix uses."""
    used = np.unique(matrix.nonzero()[1])
    product: Matrix = rows[:, used] @ matrix[:, used].T
    return product


def _reflected(walk: Matrix, walls: Vector) -> Matrix:
    return np.abs((walk - walls) % (4 * walls) - 2 * walls) - walls


def _power_growth(A: Any) -> float:
    x, logs = np.random.default_rng(0).standard_normal(A.shape[0]), np.zeros(2 * _POWER_STEPS)
    for k in range(len(logs)):
        x = A @ x
        if not (size := float(np.abs(x).max())):
            return 0.0
        x, logs[k] = x / size, math.log(size)
    return math.exp(logs[_POWER_STEPS:].mean())


def _extent(problem: Problem, sampled: SampledPlant) -> Vector:
    """The declared ranges; without them, a hundred times what noise does in a hundred steps."""
    if problem.plant.state_range is not None:
        return problem.plant.state_range
    A, E = sampled.A, sampled.E
    if sparse.issparse(A):
        A, rng = A / max(1.0, _power_growth(A)), np.random.default_rng(0)
        x = np.zeros((A.shape[0], _ENSEMBLE))
        for _ in range(100):
            x = A @ x + E @ rng.standard_normal((E.shape[1], _ENSEMBLE))
        variance = np.mean(x**2, axis=1)
    else:
        A = A / max(1.0, float(np.abs(np.linalg.eigvals(A)).max()))
        covariance = np.zeros_like(A)
        for _ in range(100):
            covariance = A @ covariance @ A.T + E @ E.T
        variance = np.diag(covariance)
    return np.where(variance > 0, 100 * np.sqrt(np.abs(variance)), 1.0)
