"""The plant as the nodes meet it: once per sample."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm, matrix_balance
from scipy.sparse import csr_array, issparse

from ..errors import InputError
from ..numerics.arrays import Matrix, Operator, square_root
from .problem import Problem
from .sparse_sampling import sample_sparse


@dataclass(frozen=True, eq=False)
class SampledPlant:
    """x⁺ = A x + B u + E ξ and y_i = C_i x + Du_i u + Dw[i] ξ + noise, for unit white ξ.

    A continuous w reaches a sensor as its mean over the sample that follows. The matrices are
    sparse where the plant's are.
    """

    A: Operator
    B: Operator
    E: Operator
    Dw: tuple[Operator, ...]


def sample_plant(problem: Problem) -> SampledPlant:
    """Sample exactly, with u held over each step."""
    plant, h = problem.plant, problem.sample_time
    if plant.time == "discrete":
        return SampledPlant(plant.A, plant.B, plant.E, tuple(node.Dw for node in problem.nodes))
    try:
        with np.errstate(over="ignore", invalid="ignore"):
            if issparse(plant.A):
                A, B, E, mean = sample_sparse(plant.A, csr_array(plant.B), csr_array(plant.E), h)
            else:
                A, B, E, mean = _sample_dense(problem)
    except OverflowError:
        raise InputError(
            f"network.sample_time: the plant grows beyond any number within {h:g} s; sample faster"
        ) from None
    return SampledPlant(A, B, E, tuple(node.Dw @ mean for node in problem.nodes))


def _sample_dense(problem: Problem) -> tuple[Matrix, Matrix, Matrix, Matrix]:
    plant, h = problem.plant, problem.sample_time
    n, w = plant.E.shape
    A, integral = transition(plant.A, h)
    if any(node.Dw.any() for node in problem.nodes):
        # The integral of w is one more state; its covariance with x comes with it.
        joint = np.zeros((n + w, n + w))
        joint[:n, :n] = plant.A
        covariance = noise_covariance(joint, np.vstack([plant.E, np.eye(w) / h]), h)
    else:
        covariance = np.pad(noise_covariance(plant.A, plant.E, h), (0, w))
    if not (np.isfinite(A).all() and np.isfinite(covariance).all()):
        raise OverflowError
    root = square_root(covariance)
    root = root[:, root.any(axis=0)]
    return A, integral @ plant.B, root[:n], root[n:]


def transition(A: Matrix, h: float) -> tuple[Matrix, Matrix]:
    """exp(A h) and its integral over one step. Entries that no path reaches are exactly zero."""
    n = len(A)
    balanced, (scale, _) = matrix_balance(A, permute=False, separate=True)
    both = expm(np.block([[balanced, np.eye(n)], [np.zeros((n, 2 * n))]]) * h)[:n]
    reach = (A != 0) | np.eye(n, dtype=bool)
    for _ in range(n.bit_length()):
        reach = reach @ reach
    unscale = np.where(reach, np.outer(scale, 1 / scale), 0.0)
    return both[:, :n] * unscale + 0.0, both[:, n:] * unscale + 0.0


def noise_covariance(A: Matrix, E: Matrix, h: float) -> Matrix:
    """The covariance that unit white noise through E builds up in time h.

    Van Loan's formula overflows on stiff plants, so it takes a short step, which is then doubled.
    """
    n = len(A)
    A, (scale, _) = matrix_balance(A, permute=False, separate=True)
    E = E / scale[:, None]
    size = float(np.abs(E).max(initial=0.0)) or 1.0
    E = E / size
    doublings = math.ceil(math.log2(max(1.0, 2 * h * float(np.linalg.norm(A, 1)))))
    blocks = expm(np.block([[-A, E @ E.T], [np.zeros((n, n)), A.T]]) * (h / 2**doublings))
    step = blocks[n:, n:].T
    Q = step @ blocks[:n, n:]
    for _ in range(doublings):
        Q = Q + step @ Q @ step.T
        step = step @ step
    result: Matrix = (Q + Q.T) / 2 * np.outer(scale * size, scale * size)
    return result
