"""The sampled plant in units that suit the numerics, whatever units the user chose."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import matrix_balance, null_space, schur

from ..numerics.arrays import Indices, Matrix, Vector, dense, spans
from ..numerics.repeats import repeat
from ..numerics.riccati import Stretch
from ..numerics.threads import quietly
from .extended import ExtendedPlant, extend
from .problem import Problem
from .sampling import SampledPlant, sample_plant

HORIZON = 1024
"""Steps in which the error of a lasting mode that no noise reaches is meant to die down."""
LASTING = 1 - 1e-9
"""A mode at or beyond this radius does not die down by itself."""


@dataclass(frozen=True, eq=False)
class ScaledPlant:
    """The extended plant with each state in units of its typical error, and unit sensor noise.

    A node's rows of C and Dw are its sensors, and then the drifting inputs that it knows, as
    sensors with next to no noise.
    """

    sampled: SampledPlant
    extended: ExtendedPlant
    scale: Vector
    """Engineering units per unit of each state: powers of two."""
    sensor_scale: tuple[Vector, ...]
    A: Matrix
    E: Matrix
    C: tuple[Matrix, ...]
    Dw: tuple[Matrix, ...]
    every: tuple[Indices, ...]
    """Steps between the samples of each row of C."""
    H: tuple[Matrix, ...]
    probe: Vector
    """Deviation of a noise on each state that excites the lasting modes which E does not reach.

    A Kalman filter stops listening to such a mode, and would keep a wrong start for ever.
    """

    def hidden(self, nodes: Iterable[int]) -> Matrix:
        """A basis of the lasting modes that the sensors of `nodes` do not show."""
        return hidden_modes(self.A, np.vstack([self.C[i] for i in nodes]))

    @cached_property
    def growth(self) -> float:
        """The factor by which the plant's fastest mode grows per step; 1 if none does."""
        return max(float(np.abs(np.linalg.eigvals(self.A)).max()), 1.0)

    @property
    def grows(self) -> bool:
        """Whether a mode grows by more than rounding. An integrator does not."""
        return self.growth > 1 + 1e-6


@quietly
def scale_plant(problem: Problem) -> ScaledPlant:
    """Sample the plant and find its natural units."""
    sampled, nodes = sample_plant(problem), problem.nodes
    plant = extend(problem, sampled)
    A, (balance, _) = matrix_balance(dense(plant.A), permute=False, separate=True)
    E = dense(plant.E) / balance[:, None]
    growth = math.log(max(float(np.abs(np.linalg.eigvals(A)).max()), 1.0))
    horizon = max(2, int(9 / max(growth, 9 / HORIZON)))

    drift, bound = (
        repeat(Stretch(A, E @ E.T, 0 * A), min(len(A), horizon), Stretch.then).Q
        for A, E in ((A, E), (np.abs(A), np.abs(E)))
    )
    C, Dw, every, noise = [], [], [], []
    sensors = spans([len(node.sensors) for node in nodes])
    inputs = spans([len(node.inputs) for node in nodes])
    for node, y, u in zip(nodes, sensors, inputs, strict=True):
        known = dense(plant.U[u])
        known = known[known.any(axis=1)]
        C.append(np.vstack([dense(plant.C[y]), known]))
        Dw.append(np.pad(dense(plant.Dw[y]), ((0, len(known)), (0, 0))))
        every.append(np.array([*node.sample_every, *[1] * len(known)], dtype=np.intp))
        std = np.append(problem.noise_std(node), 1e-3 * np.linalg.norm(known @ plant.E, axis=1))
        noise.append(_floored(std, C[-1] * balance, Dw[-1], drift))
    seen = np.vstack(C) * balance / (np.concatenate(noise) * np.concatenate(every) ** 0.5)[:, None]
    filtered = repeat(Stretch(A, E @ E.T, seen.T @ seen), horizon, Stretch.then)
    # Where no disturbance arrives, the filter's covariance holds nothing but rounding.
    error = np.sqrt(np.maximum(np.diag(filtered.Q), 0.0))
    error *= np.diag(drift) > 1e-28 * np.diag(bound)
    information = np.diag(filtered.J)
    resolution = np.where(information > 0, information, 1.0) ** -0.5
    typical = np.where(error > 0, error, resolution)
    scale = balance * np.exp2(np.round(np.log2(typical)))

    A, E = dense(plant.A) * scale / scale[:, None], dense(plant.E) / scale[:, None]
    unreached = np.linalg.norm(hidden_modes(A.T, E.T), axis=1) > 1e-6
    outputs = spans([len(node.outputs) for node in nodes])
    return ScaledPlant(
        sampled=sampled,
        extended=plant,
        scale=scale,
        sensor_scale=tuple(noise),
        A=A,
        E=E,
        C=tuple(rows * scale / std[:, None] for rows, std in zip(C, noise, strict=True)),
        Dw=tuple(rows / std[:, None] for rows, std in zip(Dw, noise, strict=True)),
        every=tuple(every),
        H=tuple(dense(plant.H[z]) * scale for z in outputs),
        probe=unreached * np.minimum(resolution, typical) * balance / scale / math.sqrt(HORIZON),
    )


def _floored(std: Vector, C: Matrix, Dw: Matrix, drift: Matrix) -> Vector:
    """Sensor noise, raised where a sensor is so nearly perfect that no Kalman gain is defined."""
    signal = np.sqrt(C**2 @ np.maximum(np.diag(drift), 0.0) + np.sum(Dw**2, axis=1))
    floored = np.maximum(std, 1e-5 * signal)
    least: Vector = 1e-9 * np.linalg.norm(C, axis=1) + ~C.any(axis=1)
    return np.where(floored > 0, floored, least)


def hidden_modes(A: Matrix, C: Matrix, faintest: float = 1e-10) -> Matrix:
    """An orthonormal basis of the modes of A that neither die down nor show in C."""
    basis = _slow_subspace(A, 1 - 1e-3)
    lengths = np.linalg.norm(C, axis=1, keepdims=True)
    # Measured from the identity, a plant that is sampled fast keeps the size of its couplings.
    change = basis.T @ (A - np.eye(len(A))) @ basis
    change /= max(float(np.linalg.norm(change)), 1e-5)
    seen = np.zeros((basis.shape[1], 0))
    fresh = (C / np.where(lengths > 0, lengths, 1.0) @ basis).T
    while fresh.size and seen.shape[1] < len(seen):
        for _ in range(2):
            fresh = fresh - seen @ (seen.T @ fresh)
        directions, sizes, _ = np.linalg.svd(fresh, full_matrices=False)
        new = directions[:, sizes > faintest]
        seen, fresh = np.hstack([seen, new]), change.T @ new
    if seen.size:
        basis = basis @ null_space(seen.T)
    result: Matrix = basis @ _slow_subspace(basis.T @ A @ basis, LASTING)
    return result


def _slow_subspace(A: Matrix, radius: float) -> Matrix:
    if not A.size:
        return A
    _, vectors, count = schur(A, sort=lambda real, imag: math.hypot(real, imag) >= radius)
    result: Matrix = vectors[:, :count]
    return result
