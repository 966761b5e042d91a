"""The plant and its sensors in units that suit a solver."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import matrix_balance, solve_continuous_are

from ...errors import NoDesignError
from ...model.problem import Problem
from ...model.sampling import transition
from ...numerics.arrays import Matrix, Vector
from ...numerics.riccati import one_sample


@dataclass(frozen=True, eq=False)
class Model:
    """dx/dt (or x⁺) = A x + E w, y_i = C[i] x + Dw[i] w + v_i and z_i = H[i] x, with unit noises.

    z keeps the user's units. The noises stay white and of unit intensity in the model's time, so
    an H2 norm is the user's, and an H∞ norm is the user's divided by √time.
    """

    A: Matrix
    E: Matrix
    C: tuple[Matrix, ...]
    Dw: tuple[Matrix, ...]
    H: tuple[Matrix, ...]
    discrete: bool
    state: Vector
    """One unit of each state, in the user's units."""
    sensor: tuple[Vector, ...]
    """One unit of each sensor, likewise."""
    time: float
    """One unit of time, in seconds; 1 for a discrete plant."""

    def noise_inputs(self, index: int) -> tuple[Matrix, Matrix]:
        """How ξ = (w, this node's sensor noise) enters the state and the sensors."""
        sensors = len(self.C[index])
        return np.pad(self.E, ((0, 0), (0, sensors))), np.hstack([self.Dw[index], np.eye(sensors)])

    def network_noise(self, gains: Sequence[Matrix]) -> Matrix:
        """How one shared w and all sensor noises drive the stacked errors of these observers."""
        n = len(self.A)
        own = np.zeros((n * len(gains), sum(len(C) for C in self.C)))
        column = 0
        for i, L in enumerate(gains):
            own[i * n : (i + 1) * n, column : column + L.shape[1]] = -L
            column += L.shape[1]
        shared = np.vstack([self.E - L @ Dw for L, Dw in zip(gains, self.Dw, strict=True)])
        return np.hstack([shared, own])

    def sensor_gain(self, index: int, L: Matrix) -> Matrix:
        """A gain from node `index`'s sensors to dx/dt, in the user's units."""
        return self.state[:, None] * L / self.sensor[index] / self.time

    def state_gain(self, K: Matrix) -> Matrix:
        """A gain from states to dx/dt, in the user's units."""
        return self.state[:, None] * K / self.state / self.time


def scaled_model(problem: Problem, *, trust: float = 0.1, keep_within: float = 1.0) -> Model:
    """Units in which a node's errors and poles are about 1.

    They come from a Kalman filter that has every sensor, with its noise divided by `trust`;
    or noisier still, where that filter would be too fast for the sample time.

    States whose errors differ by less than the factor `keep_within` share one unit, for a method
    whose result depends on the angles between directions of the state space.
    """
    model = _with_unit_noise(problem)
    _, (balance, _) = matrix_balance(model.A, permute=False, separate=True)
    model = _rescaled(model, balance, 1.0)
    step = problem.sample_time
    integral = None if model.discrete else transition(model.A, step)[1]
    for share in trust * 0.1 ** np.arange(15):
        C = np.vstack(model.C) * share
        P, L = kalman(model.A, model.E, C, np.vstack(model.Dw) * share, discrete=model.discrete)
        if integral is None or not overcorrects(C, integral @ L):
            break
    error = np.sqrt(np.maximum(np.diag(P), 0.0))
    # A state that no noise reaches has no error to take a unit from.
    reached = error > 1e-7 * error.max()
    error = np.where(reached, error, geometric_mean(error[reached]))
    own = error * balance
    if own.max() < keep_within * own.min():
        error = geometric_mean(own) / balance
    speeds = np.minimum(np.abs(np.linalg.eigvals(model.A - L @ C)), 1 / step)
    return _rescaled(model, error, 1.0 if model.discrete else 1 / geometric_mean(speeds))


def overcorrects(C: Matrix, L: Matrix) -> bool:
    """Whether a sampled gain corrects by more than the whole innovation in one step."""
    return bool(np.abs(np.linalg.eigvals(C @ L)).max(initial=0.0) > 1)


def geometric_mean(values: Vector) -> float:
    """Of the positive entries; 1 when there are none."""
    positive = values[values > 0]
    return math.exp(np.log(positive).mean()) if len(positive) else 1.0


def kalman(
    A: Matrix, E: Matrix, C: Matrix, Dw: Matrix, *, discrete: bool = False
) -> tuple[Matrix, Matrix]:
    """Error covariance and stabilising predictor gain, for sensors with unit noise of their own.

    Where w leaves a mode on the edge of stability alone, a little noise is added to every state.
    """
    n = len(A)
    if n == 0:
        return np.zeros((0, 0)), np.zeros((0, len(C)))
    # The Riccati solvers need at least one sensor, so they get one that sees nothing.
    seen, through = np.pad(C, ((0, 1), (0, 0))), np.pad(Dw, ((0, 1), (0, 0)))
    Q, R, S = E @ E.T, np.eye(len(seen)) + through @ through.T, E @ through.T
    size = float(np.abs(Q).max()) or 1.0
    for extra in (0.0, 1e-8, 1e-4, 1.0):
        noise = Q + extra * size * np.eye(n)
        try:
            if discrete:
                P = one_sample(A, noise, seen, R, S).settled()
                L = np.linalg.solve(R + seen @ P @ seen.T, seen @ P @ A.T + S.T).T
            else:
                P = solve_continuous_are(A.T, seen.T, noise, R, s=S)
                L = np.linalg.solve(R, seen @ P + S.T).T
        except (np.linalg.LinAlgError, ValueError):
            continue
        if is_stable(A - L @ seen, discrete=discrete):
            return P, np.asarray(L[:, :-1], dtype=np.float64)
    raise NoDesignError(
        "no Kalman filter exists: the sensors see an unstable mode of the plant too faintly or "
        "not at all; add a sensor that sees it"
    )


def growth(poles: np.ndarray, *, discrete: bool) -> Vector:
    """Negative for each pole that decays by more than rounding could feign."""
    if discrete:
        return np.asarray(np.abs(poles) - (1 - 1e-10), dtype=np.float64)
    return np.asarray(poles.real + 1e-11 * np.abs(poles).max(initial=0.0), dtype=np.float64)


def is_stable(A: Matrix, *, discrete: bool = False) -> bool:
    """Whether every mode of A decays."""
    return bool((growth(np.linalg.eigvals(A), discrete=discrete) < 0).all())


def _with_unit_noise(problem: Problem) -> Model:
    plant, nodes = problem.plant, problem.nodes
    discrete = plant.time == "discrete"
    sensor = tuple(map(problem.noise_std if discrete else problem.noise_density, nodes))
    return Model(
        A=plant.A,
        E=plant.E,
        C=tuple(node.C / unit[:, None] for node, unit in zip(nodes, sensor, strict=True)),
        Dw=tuple(node.Dw / unit[:, None] for node, unit in zip(nodes, sensor, strict=True)),
        H=tuple(node.H for node in nodes),
        discrete=discrete,
        state=np.ones(len(plant.A)),
        sensor=sensor,
        time=1.0,
    )


def _rescaled(model: Model, state: Vector, time: float) -> Model:
    root = math.sqrt(time)
    return replace(
        model,
        A=model.A * state / state[:, None] * time,
        E=model.E / state[:, None] * root,
        C=tuple(C * state * root for C in model.C),
        H=tuple(H * state for H in model.H),
        state=model.state * state,
        sensor=tuple(unit / root for unit in model.sensor),
        time=model.time * time,
    )
