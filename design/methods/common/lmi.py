"""Linear matrix inequalities: written as quadratic forms, solved by Clarabel, checked in numpy."""

import warnings
from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import cvxpy as cp
import numpy as np

from ...numerics import arrays
from ...numerics.arrays import Matrix

Expression: TypeAlias = Any
"""A cvxpy expression, or an array that stands in for one."""

_MARGIN = 1e-5
"""How far inside each inequality the solver is asked to stay, in the model's units."""
_SIZE_COST = 1e-6
"""Unknowns that the cost does not feel would drift to infinity, and take the accuracy along."""


def selectors(sizes: Iterable[int]) -> list[Matrix]:
    """For a vector made of parts of these sizes, the rows that pick each part."""
    ends = np.cumsum(list(sizes))
    return np.split(np.eye(ends[-1]), ends[:-1])


def symmetric(size: int) -> Expression:
    """An unknown symmetric matrix."""
    return cp.Variable((size, size), symmetric=True)


def free(rows: int, columns: int) -> Expression:
    """An unknown matrix. cvxpy has no empty ones, so an empty array stands in."""
    return cp.Variable((rows, columns)) if rows and columns else np.zeros((rows, columns))


def gain_on(rows: int, C: Matrix) -> Expression:
    """An unknown gain on the sensors C. It is small where they are precise, and scaled to match."""
    return free(rows, len(C)) @ np.diag(1 / np.maximum(1.0, np.linalg.norm(C, axis=1)))


def value(expression: Expression) -> Matrix:
    """What the expression comes to with the last solution put in."""
    return np.array(getattr(expression, "value", expression), dtype=np.float64)


def speed_cap(P: Expression, product: Expression, rho: float) -> Expression:
    """Positive definite only if P⁻¹·product has all its eigenvalues within `rho` of zero."""
    return cp.bmat([[P, product / rho], [product.T / rho, P]])


class Inequalities:
    """Minimise `cost` with the quadratic form of each matrix in `positive` positive definite.

    It is compiled once, and may be solved again after its parameters have changed.
    """

    def __init__(self, cost: Expression, positive: Sequence[Expression]) -> None:
        self._margin = cp.Parameter(nonneg=True)
        self._positive = positive
        self._problem = cp.Problem(
            cp.Minimize(cost + _SIZE_COST * sum(cp.trace(M) for M in positive)),
            [M >> self._margin * np.eye(M.shape[0]) for M in positive],
        )

    def solve(self) -> bool:
        """Whether the unknowns now hold a solution. The solver's own word counts for nothing.

        A solution that fails the check is sought again, further inside the inequalities.
        """
        margin = _MARGIN
        for _ in range(3):
            self._margin.value = margin
            if not self._run_solver():
                break
            found = [arrays.symmetric(value(M)) for M in self._positive]
            if all(map(arrays.is_positive_definite, found)):
                return True
            if not all(np.isfinite(M).all() for M in found):
                break
            margin = 4 * (margin - min(np.linalg.eigvalsh(M)[0] for M in found))
        return False

    def _run_solver(self) -> bool:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                self._problem.solve(
                    solver=cp.CLARABEL,
                    warm_start=False,
                    accept_unknown=True,
                    max_iter=80,
                    max_threads=1,
                )
            except cp.SolverError:
                return False
            except BaseException as error:
                # Clarabel panics when an eigenvalue routine fails; that class cannot be imported.
                if type(error).__name__ == "PanicException":
                    return False
                raise
        return self._problem.status in cp.settings.SOLUTION_PRESENT
