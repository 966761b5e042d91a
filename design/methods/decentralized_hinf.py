"""H∞ filters for coupled subsystems, with no radio (Xie, Xie and Rahardja).

    dx_f/dt = A_f x_f + B_f y,   ẑ = C_f x_f + D_f y,   Σ ∫|z_i − ẑ_i|² ≤ Σ γ_i² ∫|ω_i|²

The paper fixes a scaling for each coupling. Here its inverse W_ij is one more unknown.
"""

import math
from collections.abc import Callable, Sequence

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag, matrix_balance

from ..analysis import Analysis
from ..arrays import Matrix, Vector
from ..errors import InputError, NoDesignError
from ..network import Guarantee
from ..problem import Problem
from ..progress import Progress
from . import assumptions
from .lmi import Expression, Inequalities, free, selectors, speed_cap, symmetric, value
from .model import Model, is_stable, scaled_model
from .norms import System, hinf_norm
from .proposal import Proposal, per_node, without_radio
from .subsystem_filter import sample_filters
from .subsystems import METHOD, Subsystem, require_subsystems, subsystems

_MOST_STATES = 300
_FEEDTHROUGH_COST = 1e-3
"""The norm hardly feels D_f, but it passes white noise straight on; so it has a small price."""


def design(problem: Problem, progress: Progress) -> Proposal | None:
    """Filters of the subsystems' own orders, with the least common γ or the γ_i asked for."""
    problem, warnings = without_radio(problem)
    model, parts = _prepare(problem)
    progress(f"{METHOD}: solving")
    rho = problem.options.rho or 1 / problem.sample_time
    network = _Network(problem, model, parts)
    unknown = [network.add_unknown_filter(i, rho * model.time) for i in range(len(parts))]
    gammas = network.solve()
    filters = [solution() for solution in unknown]
    guarantee = _guarantee(problem, model, parts, filters, gammas, {"rho": rho})
    sampled = sample_filters(problem, model, filters)
    stable = Analysis(problem, sampled).stable
    return Proposal(problem, sampled, guarantee, warnings) if stable else None


def analyse_filter(problem: Problem, filters: Sequence[Sequence[ArrayLike]]) -> Guarantee:
    """What the theorem promises for given filters: (A_f, B_f, C_f, D_f) per node, of any order.

    The γ_i are those of `problem.options`, or else the least common one. Raises NoDesignError
    when the theorem proves nothing about these filters.
    """
    model, parts = _prepare(problem)
    if len(filters) != len(parts) or any(len(own) != 4 for own in filters):
        raise InputError(f"give (A_f, B_f, C_f, D_f) for each of the {len(parts)} nodes")
    given = [_in_model_units(problem, model, i, own) for i, own in enumerate(filters)]
    network = _Network(problem, model, parts)
    for i, own in enumerate(given):
        network.add_given_filter(i, own)
    return _guarantee(problem, model, parts, given, network.solve(), {})


def _prepare(problem: Problem) -> tuple[Model, list[Subsystem]]:
    require_subsystems(problem)
    if len(problem.plant.A) > _MOST_STATES:
        raise assumptions.too_large(METHOD, f"a plant of {len(problem.plant.A)} states")
    model = scaled_model(problem)
    parts = subsystems(problem, model)
    rows = [sum(_sizes(part, len(part.A))) for part in parts]
    if 4 * assumptions.solver_work(rows) > assumptions.MOST_WORK:
        raise assumptions.too_large(METHOD, f"{len(rows)} inequalities of up to {max(rows)} rows")
    return model, parts


def _sizes(part: Subsystem, order: int) -> list[int]:
    """Of x_f, x, ω, o and each incoming v_j."""
    couplings = [U.shape[1] for U in part.incoming.values()]
    return [order, len(part.A), part.B.shape[1], len(part.H), *couplings]


class _Network:
    """Gathers the nodes' inequalities, which share the scalings W_ij and one multiple of γ_i²."""

    def __init__(self, problem: Problem, model: Model, parts: list[Subsystem]) -> None:
        self._parts, self._asked = parts, problem.options.gamma
        self._unit = max(float(np.abs(part.H).max(initial=0.0)) for part in parts) or 1.0
        self._gamma_unit = self._unit * math.sqrt(model.time)
        self._shares = (
            np.ones(len(parts)) if self._asked is None else self._asked / self._asked.max()
        )
        self._level = cp.Variable()
        self._cost = self._level
        if self._asked is not None:
            # Nothing is won below the γ asked for, so the slack goes into a gentler filter.
            enough = 0.999 * (self._asked.max() / self._gamma_unit) ** 2
            self._cost = cp.maximum(self._level, enough)
        self._W = {
            (i, j): symmetric(U.shape[1])
            for i, part in enumerate(parts)
            for j, U in part.incoming.items()
        }
        self._positive = [self._level * np.eye(1), *self._W.values()]

    def add_unknown_filter(self, i: int, rho: float) -> Callable[[], System]:
        """Returns a function that reads the filter off the solution. Its poles are within `rho`."""
        part = self._parts[i]
        n, sensors, outputs = len(part.A), len(part.C), len(part.H)
        S, Z, A, B = symmetric(n), symmetric(n), free(n, n), free(n, sensors)
        C, D = free(outputs, n), free(outputs, sensors)
        a, b, omega, o, *v = selectors(_sizes(part, n))
        x = a + b
        f, y = _signals(part, x, omega, v)
        form = 2 * a.T @ Z @ f + 2 * b.T @ (S @ f + B @ y + A @ a)
        self._add(i, form, x, omega, v, o, C @ a + D @ y)
        self._positive += [Z, speed_cap(S - Z, A, rho)]
        if D.size:
            self._cost += _FEEDTHROUGH_COST * cp.sum_squares(D)

        def solution() -> System:
            inverse = np.linalg.inv(value(Z) - value(S))
            return System(
                inverse @ value(A), inverse @ value(B), value(C) * self._unit, value(D) * self._unit
            )

        return solution

    def add_given_filter(self, i: int, own: System) -> None:
        """The bounded-real inequality of subsystem and filter together."""
        part = self._parts[i]
        x_f, x, omega, o, *v = selectors(_sizes(part, len(own.A)))
        f, y = _signals(part, x, omega, v)
        P = symmetric(len(x_f) + len(x))
        form = 2 * np.vstack([x_f, x]).T @ P @ np.vstack([own.A @ x_f + own.B @ y, f])
        self._add(i, form, x, omega, v, o, (own.C @ x_f + own.D @ y) / self._unit)
        self._positive.append(P)

    def solve(self) -> Vector:
        """Each node's γ_i, in the user's units."""
        if not Inequalities(self._cost, self._positive).solve():
            raise assumptions.unmet(
                METHOD,
                "couplings so weak that they cannot upset a subsystem whatever their phase, and "
                "no proof of that was found",
            )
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


def _in_model_units(problem: Problem, model: Model, i: int, own: Sequence[ArrayLike]) -> System:
    node = problem.nodes[i]
    order, sensors, outputs = math.isqrt(np.size(own[0])), len(node.C), len(node.H)
    shapes = ((order, order), (order, sensors), (outputs, order), (outputs, sensors))
    A, B, C, D = (
        assumptions.shaped(matrix, shape, f'node "{node.name}": {letter}_f')
        for matrix, shape, letter in zip(own, shapes, "ABCD", strict=True)
    )
    if not is_stable(A):
        raise NoDesignError(f'node "{node.name}": its filter is not stable')
    A, B, D = A * model.time, B * model.time * model.sensor[i], D * model.sensor[i]
    if not order:
        return System(A, B, C, D)
    # The filter's states get units in which it is balanced between its input and its output.
    inflow, outflow = np.abs(B).sum(axis=1), np.abs(C).sum(axis=0) / np.abs(model.H[i]).max()
    loop = np.block([[A, inflow[:, None]], [outflow[None, :], np.zeros((1, 1))]])
    _, (scale, _) = matrix_balance(loop, permute=False, separate=True)
    unit = scale[:-1] / scale[-1]
    return System(A * unit / unit[:, None], B / unit[:, None], C * unit, D)


def _guarantee(
    problem: Problem,
    model: Model,
    parts: list[Subsystem],
    filters: Sequence[System],
    gammas: Vector,
    details: dict[str, float],
) -> Guarantee:
    """The network's γ counts a column of w once for each subsystem that it reaches."""
    counted = np.zeros(model.E.shape[1])
    for part, gamma in zip(parts, gammas, strict=True):
        counted[part.columns] += gamma**2
    A_f, B_f, C_f, D_f = (block_diag(*matrices) for matrices in zip(*filters, strict=True))
    C = np.vstack(model.C)
    D = np.hstack([np.vstack(model.Dw), np.eye(len(C))])
    whole = System(
        np.block([[model.A, np.zeros((len(model.A), len(A_f)))], [B_f @ C, A_f]]),
        np.vstack([np.pad(model.E, ((0, 0), (0, len(C)))), B_f @ D]),
        np.hstack([np.vstack(model.H) - D_f @ C, -C_f]),
        -D_f @ D,
    )
    return Guarantee(
        "H∞ gain to all nodes' output errors",
        max(math.sqrt(counted.max(initial=0.0)), float(gammas.max())),
        hinf_norm(whole) * math.sqrt(model.time),
        per_node(problem, "node_gamma", gammas) | details,
    )
