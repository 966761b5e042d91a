"""Ugrinovskii and Fridman's inequality, for unknown gains or for given ones."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from ...model.problem import Problem
from ...numerics.arrays import Matrix, Vector
from ..common.lmi import (
    Expression,
    Inequalities,
    free,
    gain_on,
    selectors,
    speed_cap,
    symmetric,
    value,
)
from ..common.model import Model


@dataclass(frozen=True, eq=False)
class Gains:
    """dx̂/dt = A x̂ + L (y − C x̂) + K Hc Σ_j (x̂_j − x̂), in the model's units."""

    L: Matrix
    K: Matrix


@dataclass(frozen=True, eq=False)
class Certificate:
    """Gains whose inequality passed the check, with its γ and scalars in the user's units."""

    gamma: float
    scalars: dict[str, Vector]
    gains: tuple[Gains, ...]


def form_sizes(problem: Problem) -> list[int]:
    """Rows of each node's inequality."""
    return [sum(_parts(problem, i)) for i in range(len(problem.nodes))]


def _parts(problem: Problem, index: int) -> list[int]:
    """Sizes of ξ, ė and e; then of the p own samples, the p neighbours now and as sampled, e_τ."""
    node, (n, w) = problem.nodes[index], problem.plant.E.shape
    p = len(node.listens_to)
    return [w + len(node.sensors)] + [n] * (3 * p + 3 if p else 2)


class Theorem:
    """All nodes' inequalities, with α and ε left open so that a search compiles them once.

    The paper maximises g = 1/γ², which lets an infeasible case end near g = 0 and look solved.
    Here every unknown is multiplied by γ², which is then minimised.
    """

    def __init__(
        self,
        problem: Problem,
        model: Model,
        Hc: Matrix,
        *,
        given: Sequence[Gains] | None = None,
        rho: float | None = None,
    ) -> None:
        """`rho` caps, in rad/s, how fast the unknown gains may correct the estimate."""
        n, count = len(model.A), len(problem.nodes)
        self._problem, self._model, self._Hc, self._given = problem, model, Hc, given
        self.uses_epsilon = given is None
        self._unit = float(model.state.max())
        interval = problem.sample_time * problem.poll_every / model.time
        self._tau = np.array([len(node.listens_to) * interval for node in problem.nodes])
        self._alpha, self._epsilon, self._decay = (cp.Parameter(count) for _ in range(3))
        self._gamma_squared = cp.Variable()
        self._Y = [symmetric(n) for _ in range(count)]
        self._W = {i: symmetric(n) for i in range(count) if problem.listeners(i)}
        self._X = [free(n, n) for _ in range(count)]
        self._U = [gain_on(n, C) for C in model.C]
        self._F = [
            free(n, len(Hc)) if node.listens_to else np.zeros((n, len(Hc)))
            for node in problem.nodes
        ]
        positive = [*self._Y, *self._W.values()]
        for i in range(count):
            positive += self._conditions(i)
            if rho is not None:
                positive += self._caps(i, rho * model.time)
        self._inequalities = Inequalities(self._gamma_squared, positive)

    def solve(self, alpha: Vector, epsilon: Vector) -> Certificate | None:
        """The least γ for these scalars, or None when no solution passes the check."""
        time = self._model.time
        self._alpha.value, self._epsilon.value = alpha * time, epsilon / time
        self._decay.value = np.exp(-2 * alpha * time * self._tau)
        if not self._inequalities.solve():
            return None
        gains = self._given or [
            Gains(*(np.asarray(np.linalg.solve(value(X).T, value(G)), float) for G in (U, F)))
            for X, U, F in zip(self._X, self._U, self._F, strict=True)
        ]
        gamma = math.sqrt(self._gamma_squared.value * time) * self._unit
        scalars = {"alpha": alpha} | ({"epsilon": epsilon} if self.uses_epsilon else {})
        return Certificate(gamma, scalars, tuple(gains))

    def _conditions(self, i: int) -> list[Expression]:
        problem, n = self._problem, len(self._model.A)
        neighbours, listeners = problem.nodes[i].listens_to, problem.listeners(i)
        p, tau = len(neighbours), self._tau
        xi, rate, e, *rest = selectors(_parts(problem, i))
        own, now, sampled = rest[:p], rest[p : 2 * p], rest[2 * p : 3 * p]
        weight = np.diag((self._model.state / self._unit) ** 2)
        form = (
            2 * self._error_equation(i, xi, rate, e, sum(own, 0 * e), sum(sampled, 0 * e))
            + 2 * e.T @ self._Y[i] @ rate
            + 2 * self._alpha[i] * (e.T @ self._Y[i] @ e)
            + e.T @ weight @ ((p + len(listeners)) * e - 2 * sum(now, 0 * e))
            - self._gamma_squared * (xi.T @ xi)
        )
        if listeners:
            form += np.sum(tau[list(listeners)] ** 2) * rate.T @ self._W[i] @ rate
        if not neighbours:
            return [-form]
        for j, e_j, sample in zip(neighbours, now, sampled, strict=True):
            share = 2 / (1 + len(problem.listeners(j)))
            form -= share * self._alpha[j] * (e_j.T @ self._Y[j] @ e_j)
            form -= math.pi**2 / 4 * (e_j - sample).T @ self._W[j] @ (e_j - sample)
        # Only G's symmetric part is used, and for that [[R, G], [G, R]] ≻ 0 means R ± G ≻ 0.
        S, R, G = symmetric(n), symmetric(n), symmetric(n)
        oldest = rest[-1]
        steps = [a - b for a, b in zip([e, *own], [*own, oldest], strict=True)]
        psi = (e - oldest).T @ G @ (e - oldest) + sum(d.T @ (R - G) @ d for d in steps)
        form += e.T @ S @ e + tau[i] ** 2 * rate.T @ R @ rate
        form -= self._decay[i] * (oldest.T @ S @ oldest + psi)
        return [-form, S, R - G, R + G]

    def _error_equation(
        self, i: int, xi: Matrix, rate: Matrix, e: Matrix, own: Matrix, sampled: Matrix
    ) -> Expression:
        """A multiplier times the error's differential equation: zero along every trajectory."""
        model, X, n = self._model, self._X[i], len(self._model.A)
        B, D = model.noise_inputs(i)
        drift, innovation = model.A @ e + B @ xi - rate, model.C[i] @ e + D @ xi
        compared = self._Hc @ (sampled - own)
        if self._given is not None:
            r = drift - self._given[i].L @ innovation + self._given[i].K @ compared
            return (X @ e + free(n, n) @ rate + free(n, n) @ sampled).T @ r
        r = X.T @ drift - self._U[i] @ innovation + self._F[i] @ compared
        given = self._problem.options.epsilon_bar
        epsilon_bar = 0.0 if given is None else given[i]
        return (e + epsilon_bar * sampled).T @ r + self._epsilon[i] * (rate.T @ r)

    def _caps(self, i: int, rho: float) -> list[Expression]:
        X, p = (self._X[i] + self._X[i].T) / 2, len(self._problem.nodes[i].listens_to)
        products = [self._U[i] @ self._model.C[i]] if len(self._model.C[i]) else []
        products += [p * self._F[i] @ self._Hc] if p else []
        return [speed_cap(X, product, rho) for product in products]
