"""The consensus method's coupling F = κ θ P⁻¹, from P = T blockdiag(P1, P2) T' with

    M = P A + A'P + H'H + κ (m Π − ε I) ≺ 0                  H2: γ² = Σ tr(E'P E)
    [[M, P E], [E'P, −γ_i² I]] ≺ 0                           H∞: γ² = Σ γ_i²

The paper claims one node's γ_i for the whole network, which is false: all nodes share w.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
from scipy.linalg import solve_continuous_lyapunov

from ...model.problem import Objective, Problem
from ...numerics.arrays import Matrix, is_positive_definite, symmetric
from ..common import assumptions
from ..common.model import Model, geometric_mean
from .split import Local, Split

_NO_RADIO = 1e-4
"""A κ this small, in the model's units, is the solver's margin and no more."""


@dataclass(frozen=True, eq=False)
class Coupling:
    """Each node's F in the model's units, and the bound that holds with them in the user's."""

    F: tuple[Matrix, ...]
    gamma: float
    details: dict[str, float]


def solver_work(problem: Problem) -> float:
    """Of `optimised`. Its inequalities are dense and are solved many times, so they count more."""
    n, w = problem.plant.E.shape
    hinf = problem.options.objective == "hinf"
    rows = [n + hinf * (w + len(node.C)) for node in problem.nodes] + [n] * len(problem.nodes)
    return 150 * assumptions.solver_work(rows)


def solver_free(
    model: Model, split: Split, objective: Objective, haste: float = 1.0
) -> Coupling | None:
    """P2 = I and P1 from a Lyapunov equation, raising κ from 1 until M ≺ 0.

    A `haste` below 1 backs off: P2 and κ's part in P1 are divided by it, and κ starts from it.
    """
    unit = geometric_mean(model.state) ** 2
    P2 = unit / model.time / haste
    # P is affine in κ.
    fixed = [
        _lyapunov(local, H.T @ H) + P2 * local.T2 @ local.T2.T
        for local, H in zip(split.nodes, model.H, strict=True)
    ]
    slopes = [_lyapunov(local, local.m * np.eye(len(local.A))) for local in split.nodes]

    def matrices(kappa: float) -> tuple[list[Matrix], list[Matrix]]:
        P = [own + kappa / haste * slope for own, slope in zip(fixed, slopes, strict=True)]
        return P, [symmetric(-M) for M in _inequalities(split, model.H, P, kappa)]

    def holds(kappa: float) -> bool:
        return all(map(is_positive_definite, chain(*matrices(kappa))))

    low = kappa = unit * haste
    while not holds(kappa):
        low, kappa = kappa, 2 * kappa
        if kappa > 1e15 * max(P2, unit):
            return None
    while kappa > 1.001 * low:
        middle = math.sqrt(low * kappa)
        low, kappa = (low, middle) if holds(middle) else (middle, kappa)
    # At the least κ some M is nearly singular, which would make its γ_i huge.
    if objective == "hinf" and holds(2 * kappa):
        kappa *= 2
    P, slack = matrices(kappa)
    if objective == "h2":
        squared = _h2_bound(split, P)
    else:
        driven = (own @ local.E for own, local in zip(P, split.nodes, strict=True))
        squared = model.time * sum(
            np.linalg.eigvalsh(PE.T @ np.linalg.solve(N, PE)).max(initial=0.0)
            for PE, N in zip(driven, slack, strict=True)
        )
    return Coupling(_gains(split, P, kappa), math.sqrt(squared), {"kappa": kappa / unit})


def optimised(
    model: Model, split: Split, objective: Objective
) -> Callable[[float], Coupling | None]:
    """A function from a cap ρ on ‖F‖, in rad/s, to the coupling with the least bound.

    If every node can do without the radio, the least bound has κ = 0. The bound is then allowed
    to rise by a tenth, and κ is made as large as that permits.
    """
    import cvxpy as cp

    from ..common import lmi

    unit = max(float(np.linalg.norm(H, 2)) for H in model.H) or 1.0
    H = [own / unit for own in model.H]
    kappa, slowness, ceiling = cp.Variable(), cp.Parameter(), cp.Parameter()
    P = [
        sum(T @ lmi.symmetric(T.shape[1]) @ T.T for T in (local.T1, local.T2) if T.size)
        for local in split.nodes
    ]
    shares = cp.Variable(len(P))
    positive = [kappa * np.eye(1)] + ([cp.diag(shares)] if objective == "hinf" else [])
    for i, (local, M) in enumerate(
        zip(split.nodes, _inequalities(split, H, P, kappa), strict=True)
    ):
        if objective == "hinf" and local.E.size:
            PE = P[i] @ local.E
            M = cp.bmat([[M, PE], [PE.T, -shares[i] * np.eye(PE.shape[1])]])
        positive += [-M, P[i] - slowness * kappa * (local.theta * np.eye(len(local.A)))]
    bound = _h2_bound(split, P) if objective == "h2" else cp.sum(shares)
    least_bound = lmi.Inequalities(bound, positive)
    most_radio = lmi.Inequalities(-kappa, [*positive, (ceiling - bound) * np.eye(1)])

    def solution(rho: float) -> Coupling:
        squared = float(bound.value) * (1.0 if objective == "h2" else model.time)
        F = _gains(split, [lmi.value(own) for own in P], kappa.value)
        weight = float(kappa.value) * (unit / geometric_mean(model.state)) ** 2
        return Coupling(F, math.sqrt(squared) * unit, {"kappa": weight, "rho": rho})

    def solve(rho: float) -> Coupling | None:
        slowness.value = 1 / (rho * model.time)
        if not least_bound.solve():
            return None
        found = solution(rho)
        ceiling.value = 1.1**2 * bound.value
        return solution(rho) if kappa.value < _NO_RADIO and most_radio.solve() else found

    return solve


def _inequalities(split: Split, H: Sequence[Matrix], P: Sequence[Any], kappa: Any) -> list[Any]:
    """Each node's M, for numbers and for unknowns alike."""
    return [
        own @ local.A + local.A.T @ own + out.T @ out + kappa * split.excess(local)
        for local, out, own in zip(split.nodes, H, P, strict=True)
    ]


def _h2_bound(split: Split, P: Sequence[Any]) -> Any:
    return sum(
        (own @ (local.E @ local.E.T)).trace() for local, own in zip(split.nodes, P, strict=True)
    )


def _gains(split: Split, P: Sequence[Matrix], kappa: float) -> tuple[Matrix, ...]:
    return tuple(
        kappa * local.theta * np.linalg.inv(own) for local, own in zip(split.nodes, P, strict=True)
    )


def _lyapunov(local: Local, weight: Matrix) -> Matrix:
    """T1 P1 T1', where P1 A11 + A11'P1 = −T1' weight T1."""
    T1 = local.T1
    if not T1.size:
        return np.zeros_like(weight)
    P1 = solve_continuous_lyapunov(T1.T @ local.A.T @ T1, -T1.T @ weight @ T1)
    return symmetric(T1 @ P1 @ T1.T)
