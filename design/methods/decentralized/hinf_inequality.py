"""Xie, Xie and Rahardja's inequality, for unknown filters or for given ones.

The paper fixes a scaling for each coupling. Here its inverse W_ij is one more unknown.
"""

import math
from collections.abc import Callable

import cvxpy as cp
import numpy as np

from ...errors import NoDesignError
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
from ..common.norms import System
from .subsystems import METHOD, Subsystem


def form_parts(part: Subsystem, order: int) -> list[int]:
    """Of x_f, x, ω, o and each incoming v_j."""
    couplings = [U.shape[1] for U in part.incoming.values()]
    return [order, len(part.A), part.B.shape[1], len(part.H), *couplings]


class Theorem:
    """Gathers the nodes' inequalities, which share the scalings W_ij and one multiple of γ_i²."""

    def __init__(self, problem: Problem, model: Model, parts: list[Subsystem]) -> None:
        self._parts, self._asked = parts, problem.options.gamma
        self._unit = max(float(np.abs(part.H).max(initial=0.0)) for part in parts) or 1.0
        self._gamma_unit = self._unit * math.sqrt(model.time)
        self._shares = (
            np.ones(len(parts)) if self._asked is None else self._asked / self._asked.max()
        )
        self._level = cp.Variable()
        self._noise_cost: Expression = 0.0
        self._noise_conditions: list[Expression] = []
        self._W = {
            (i, j): symmetric(U.shape[1])
            for i, part in enumerate(parts)
            for j, U in part.incoming.items()
        }
        self._positive = [self._level * np.eye(1), *self._W.values()]

    def add_unknown_filter(self, i: int, rho: float) -> Callable[[], System]:
        """Returns a function that reads the filter off the solution. Its poles are within `rho`."""
        part = self._parts[i]
        n, outputs = len(part.A), len(part.H)
        S, Z, A, B = symmetric(n), symmetric(n), free(n, n), gain_on(n, part.C)
        C, D = free(outputs, n), gain_on(outputs, part.C)
        a, b, omega, o, *v = selectors(form_parts(part, n))
        x = a + b
        f, y = _signals(part, x, omega, v)
        form = 2 * a.T @ Z @ f + 2 * b.T @ (S @ f + B @ y + A @ a)
        self._add(i, form, x, omega, v, o, C @ a + D @ y)
        self._positive += [Z, speed_cap(S - Z, A, rho)]
        if part.B.size:
            # The storage that white noise builds up bounds the H2 norm, but for what D_f passes.
            T, N = symmetric(part.B.shape[1]), (S - Z) @ part.B + B @ part.D
            self._noise_conditions.append(cp.bmat([[T, N.T], [N, S - Z]]))
            self._noise_cost += cp.trace(T + part.B.T @ Z @ part.B)
        if D.size:
            self._noise_cost += rho * cp.sum_squares(D)

        def solution() -> System:
            inverse = np.linalg.inv(value(Z) - value(S))
            return System(
                inverse @ value(A), inverse @ value(B), value(C) * self._unit, value(D) * self._unit
            )

        return solution

    def add_given_filter(self, i: int, own: System) -> None:
        """The bounded-real inequality of subsystem and filter together."""
        part = self._parts[i]
        x_f, x, omega, o, *v = selectors(form_parts(part, len(own.A)))
        f, y = _signals(part, x, omega, v)
        P = symmetric(len(x_f) + len(x))
        form = 2 * np.vstack([x_f, x]).T @ P @ np.vstack([own.A @ x_f + own.B @ y, f])
        self._add(i, form, x, omega, v, o, (own.C @ x_f + own.D @ y) / self._unit)
        self._positive.append(P)

    def solve(self) -> Vector | None:
        """Each node's γ_i in the user's units, or None when no solution passes the check.

        The least γ comes with much noise, so a looser γ_i that is asked for is spent on that.
        """
        if self._asked is not None and self._noise_conditions:
            slack = (1 - self._level / (self._asked.max() / self._gamma_unit) ** 2) * np.eye(1)
            conditions = [*self._positive, *self._noise_conditions, slack]
            if Inequalities(self._noise_cost, conditions).solve():
                return self._asked
        if not Inequalities(self._level, self._positive).solve():
            return None
        least: Vector = math.sqrt(self._level.value) * self._gamma_unit * self._shares
        if self._asked is None:
            return least
        if (least > self._asked).any():
            listed = ", ".join(f"{1.002 * gamma:.4g}" for gamma in least)
            raise NoDesignError(
                f"design.gamma is too small for {METHOD}; the least in the same proportions is "
                f"[{listed}]"
            )
        return self._asked

    def _add(
        self,
        i: int,
        form: Expression,
        x: Matrix,
        omega: Matrix,
        v: list[Matrix],
        o: Matrix,
        estimate: Expression,
    ) -> None:
        """Complete the derivative of node i's storage with its error, couplings and γ_i."""
        part = self._parts[i]
        form += 2 * o.T @ (part.H / self._unit @ x - estimate) - o.T @ o
        form -= self._level * (self._shares[i] ** 2 * omega.T @ omega)
        for j, V in part.outgoing.items():
            form += (V @ x).T @ self._W[j, i] @ (V @ x)
        for j, v_j in zip(part.incoming, v, strict=True):
            form -= v_j.T @ self._W[i, j] @ v_j
        self._positive.append(-form)


def _signals(part: Subsystem, x: Matrix, omega: Matrix, v: list[Matrix]) -> tuple[Matrix, Matrix]:
    """dx/dt and y."""
    coupled = sum(U @ v_j for U, v_j in zip(part.incoming.values(), v, strict=True))
    return part.A @ x + part.B @ omega + coupled, part.C @ x + part.D @ omega
