"""The consensus method's first steps: what each node sees by itself, and the margin ε."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag, null_space, schur

from ...errors import InputError
from ...model.problem import Problem
from ...model.sampling import transition
from ...numerics.arrays import Matrix, Vector
from ..common.assumptions import adjacency
from ..common.model import Model, kalman, overcorrects


@dataclass(frozen=True, eq=False)
class Local:
    """One node. [T1 T2] is orthogonal, and T2 spans what the node leaves to its neighbours."""

    T1: Matrix
    T2: Matrix
    G: Matrix
    A: Matrix
    """Of the error without a radio: A − G C."""
    E: Matrix
    """How w and the node's sensor noise drive that error."""
    m: float
    theta: float


@dataclass(frozen=True, eq=False)
class Split:
    """All nodes, with (ΘΛ + Λ'Θ) ⊗ I + blockdiag(m T1 T1') ≻ ε I."""

    nodes: tuple[Local, ...]
    epsilon: float
    softened: bool
    """Whether some Kalman gain was too fast for the sample time, and was slowed."""

    def excess(self, local: Local) -> Matrix:
        """m Π − ε I, which κ multiplies in the node's inequality."""
        return local.m * local.T1 @ local.T1.T - self.epsilon * np.eye(len(local.A))


def laplacian(problem: Problem) -> Matrix:
    """The weighted Laplacian Λ."""
    weights = adjacency(problem)
    return np.asarray(np.diag(weights.sum(axis=1)) - weights)


def splits(problem: Problem, model: Model) -> list[Split]:
    """By observability and then by detectability, as far as they differ and leave ε > 0."""
    graph, options = laplacian(problem), problem.options
    theta = np.abs(np.linalg.svd(graph)[0][:, -1])
    theta *= len(theta) / theta.sum()
    mixing = np.kron(theta[:, None] * graph + graph.T * theta, np.eye(len(model.A)))
    m = np.ones(len(theta)) if options.m is None else options.m
    unobservable = [_unobservable(model.A, C) for C in model.C]
    undetectable = [_lasting(model.A, T2) for T2 in unobservable]
    differ = any(a.shape != b.shape for a, b in zip(unobservable, undetectable, strict=True))
    found, most = [], 0.0
    for hidden in [unobservable, undetectable][: 1 + differ]:
        seen = [
            weight * (np.eye(len(T2)) - T2 @ T2.T) for weight, T2 in zip(m, hidden, strict=True)
        ]
        least = float(np.linalg.eigvalsh(mixing + block_diag(*seen))[0])
        epsilon = 0.99 * least if options.epsilon is None else float(options.epsilon.min())
        most = max(most, least)
        if 1e-9 * m.min() < least > epsilon:
            found.append(_split(problem, model, hidden, m, theta, epsilon))
    if options.epsilon is not None and not found:
        raise InputError(f"design.epsilon: consensus needs it below {most:.4g} for this network")
    return found


def _split(
    problem: Problem, model: Model, hidden: list[Matrix], m: Vector, theta: Vector, epsilon: float
) -> Split:
    _, integral = transition(model.A, problem.sample_time / model.time)
    nodes, softened = [], False
    for i, (C, T2) in enumerate(zip(model.C, hidden, strict=True)):
        T1 = null_space(T2.T) if T2.size else np.eye(len(T2))
        # A Kalman filter that expects less disturbance is slower.
        for share in 0.6 ** np.arange(60):
            E, Dw = share * T1.T @ model.E, share * model.Dw[i]
            G = T1 @ kalman(T1.T @ model.A @ T1, E, C @ T1, Dw)[1]
            if not overcorrects(C, integral @ G):
                break
            softened = True
        B, D = model.noise_inputs(i)
        nodes.append(Local(T1, T2, G, model.A - G @ C, B - G @ D, m[i], theta[i]))
    return Split(tuple(nodes), epsilon, softened)


def _unobservable(A: Matrix, C: Matrix) -> Matrix:
    """An orthonormal basis, by a staircase: drop what shows, then what leads to what shows."""
    lengths = np.linalg.norm(C, axis=1, keepdims=True)
    hidden, shows = np.eye(len(A)), C / np.where(lengths > 0, lengths, 1.0)
    A = A / (np.linalg.norm(A, 2) or 1.0)
    while shows.size:
        _, sizes, directions = np.linalg.svd(shows)
        rank = int(np.sum(sizes > 1e-9))
        dropped, hidden = hidden @ directions[:rank].T, hidden @ directions[rank:].T
        shows = dropped.T @ A @ hidden
    return hidden


def _lasting(A: Matrix, basis: Matrix) -> Matrix:
    """The part of an invariant subspace that does not decay."""
    if not basis.size:
        return basis
    edge = -1e-9 * float(np.linalg.norm(A, 2))
    _, vectors, count = schur(basis.T @ A @ basis, sort=lambda real, _: real >= edge)
    return np.asarray(basis @ vectors[:, :count])
