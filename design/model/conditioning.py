"""The sampled plant in units that suit the numerics, whatever units the user chose."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import matrix_balance, null_space, schur

from ..numerics.arrays import Matrix, Vector
from ..numerics.repeats import repeat
from ..numerics.riccati import Stretch
from ..numerics.threads import quietly
from .problem import Problem
from .sampling import SampledPlant, sample_plant

HORIZON = 1024
"""Steps in which the error of a lasting mode that no noise reaches is meant to die down."""
LASTING = 1 - 1e-9
"""A mode at or beyond this radius does not die down by itself."""


@dataclass(frozen=True, eq=False)
class ScaledPlant:
    """The sampled plant with each state in units of its typical error, and unit sensor noise."""

    sampled: SampledPlant
    scale: Vector
    """Engineering units per unit of each state: powers of two."""
    sensor_scale: tuple[Vector, ...]
    A: Matrix
    E: Matrix
    C: tuple[Matrix, ...]
    Dw: tuple[Matrix, ...]
    H: tuple[Matrix, ...]
    probe: Vector
    """Deviation of a noise on each state that stirs the lasting modes which E does not reach.

    A Kalman filter stops listening to such a mode, and would keep a wrong start for ever.
    """

    def hidden(self, nodes: Iterable[int]) -> Matrix:
        """A basis of the lasting modes that the sensors of `nodes` do not show."""
        return hidden_modes(self.A, np.vstack([self.C[i] for i in nodes]))


@quietly
def scale_plant(problem: Problem) -> ScaledPlant:
    """Sample the plant and find its natural units."""
    sampled = sample_plant(problem)
    A, (balance, _) = matrix_balance(sampled.A, permute=False, separate=True)
    E = sampled.E / balance[:, None]
    growth = math.log(max(float(np.abs(np.linalg.eigvals(A)).max()), 1.0))
    horizon = max(2, int(9 / max(growth, 9 / HORIZON)))

    drift = repeat(Stretch(A, E @ E.T, 0 * A), min(len(A), horizon), Stretch.then).Q
    noise = tuple(
        _floored(problem.noise_std(node), node.C * balance, Dw, drift)
        for node, Dw in zip(problem.nodes, sampled.Dw, strict=True)
    )
    C = np.vstack([node.C / std[:, None] for node, std in zip(problem.nodes, noise, strict=True)])
    filtered = repeat(Stretch(A, E @ E.T, (C * balance).T @ (C * balance)), horizon, Stretch.then)
    error = np.sqrt(np.maximum(np.diag(filtered.Q), 0.0))
    information = np.diag(filtered.J)
    resolution = np.where(information > 0, information, 1.0) ** -0.5
    typical = np.where(error > 0, error, resolution)
    scale = balance * np.exp2(np.round(np.log2(typical)))

    A, E = sampled.A * scale / scale[:, None], sampled.E / scale[:, None]
    unreached = np.linalg.norm(hidden_modes(A.T, E.T), axis=1) > 1e-6
    return ScaledPlant(
        sampled=sampled,
        scale=scale,
        sensor_scale=noise,
        A=A,
        E=E,
        C=tuple(
            node.C * scale / std[:, None] for node, std in zip(problem.nodes, noise, strict=True)
        ),
        Dw=tuple(Dw / std[:, None] for Dw, std in zip(sampled.Dw, noise, strict=True)),
        H=tuple(node.H * scale for node in problem.nodes),
        probe=unreached * np.minimum(resolution, typical) * balance / scale / math.sqrt(HORIZON),
    )


def _floored(std: Vector, C: Matrix, Dw: Matrix, drift: Matrix) -> Vector:
    """Sensor noise, raised where a sensor is so nearly perfect that no Kalman gain is defined."""
    signal = np.sqrt(C**2 @ np.maximum(np.diag(drift), 0.0) + np.sum(Dw**2, axis=1))
    floored = np.maximum(std, 1e-5 * signal)
    least: Vector = 1e-9 * np.linalg.norm(C, axis=1) + ~C.any(axis=1)
    return np.where(floored > 0, floored, least)


def hidden_modes(A: Matrix, C: Matrix) -> Matrix:
    """An orthonormal basis of the modes of A that neither die down nor show in C."""
    basis = _slow_subspace(A, 1 - 1e-3)
    lengths = np.linalg.norm(C, axis=1, keepdims=True)
    # Measured from the identity, a plant that is sampled fast keeps the size of its couplings.
    motion = basis.T @ (A - np.eye(len(A))) @ basis
    motion /= max(float(np.linalg.norm(motion)), 1e-5)
    seen = np.zeros((basis.shape[1], 0))
    fresh = (C / np.where(lengths > 0, lengths, 1.0) @ basis).T
    while fresh.size and seen.shape[1] < len(seen):
        for _ in range(2):
            fresh = fresh - seen @ (seen.T @ fresh)
        directions, sizes, _ = np.linalg.svd(fresh, full_matrices=False)
        new = directions[:, sizes > 1e-10]
        seen, fresh = np.hstack([seen, new]), motion.T @ new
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
