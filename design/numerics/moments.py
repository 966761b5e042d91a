"""Stability and exact second moments of a periodic system under unit white inputs.

A covariance P runs forwards through the period. Its adjoint X, with which an error s before a step
costs s'X s from then on, runs backwards. Both settle by `lyapunov`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from typing import TypeAlias

import numpy as np

from . import lyapunov
from .arrays import Matrix, Vector, is_positive_definite, symmetric, variances
from .intervals import Interval, Run, Single
from .periodic import Periodic, Step

Path: TypeAlias = list[Matrix]
"""P before each part of the period, or X after it, in the order of the sweep."""

WARM_TOLERANCE = 1e-4
"""Of a solve that starts from a guess, beside the change that it makes."""


@dataclass(frozen=True, eq=False)
class Moments:
    """Means over the period."""

    state: Matrix
    """Covariance of s, before a step."""
    output: Vector
    """Variance of each output."""
    start: Matrix
    """Covariance of s before the period's first step."""


class Cycle:
    """One period as a map on covariances."""

    def __init__(self, system: Periodic, *, rough: bool = False) -> None:
        """`rough` is for a search, which corrects each solution from the one before."""
        self.system, self.size, self._rough = system, system.size, rough
        made: dict[tuple[Step, int], Single | Run] = {}
        self.parts: list[Single | Run] = []
        for step, count in system.runs:
            length = 1 if step.scatter else count
            if (step, length) not in made:
                made[step, length] = Single(step) if length == 1 else Run(step, length)
            self.parts += [made[step, length]] * (count // length)
        self.lossy = any(step.scatter for step, _ in system.runs)

    @cached_property
    def transition(self) -> Matrix:
        """The mean map of s over the period."""
        return reduce(lambda product, part: part.F @ product, self.parts, np.eye(self.size))

    @cached_property
    def powers(self) -> list[Matrix] | None:
        """The squarings of that map; None if it is not stable."""
        if self._rough:
            return lyapunov.rough_squarings(self.transition, 0.1 if self.lossy else 3e-3)
        return lyapunov.squarings(self.transition, 0.03 if self.lossy else 1e-6)

    def forward(self, P: Matrix, path: Path | None = None) -> Matrix:
        """P one period later. With `path`, the inputs act, and P is recorded."""
        for part in self.parts:
            if path is None:
                P = part.forward(P)
            else:
                path.append(P)
                P = part.forward(P) + part.W
        return P

    def backward(self, X: Matrix, path: Path | None = None) -> Matrix:
        """X one period earlier. With `path`, the outputs cost, and X is recorded."""
        for part in reversed(self.parts):
            if path is None:
                X = part.backward(X)
            else:
                path.append(X)
                X = part.backward(X) + part.Z
        return X

    def mean_square(self, path: Path) -> float:
        """Of all outputs together, along a forward path."""
        costs = (np.vdot(part.Z, P) + part.c for part, P in zip(self.parts, path, strict=True))
        return float(sum(costs)) / self.system.period

    def sums(self, path: Path) -> dict[Step, tuple[Matrix, int]]:
        """Along a forward path, for each kind of step: the sum of P before it, and its count."""
        starts: dict[Single | Run, tuple[Matrix, int]] = {}
        for part, P in zip(self.parts, path, strict=True):
            total, count = starts.get(part, (0 * P, 0))
            starts[part] = total + P, count + 1
        result: dict[Step, tuple[Matrix, int]] = {}
        for part, (P, times) in starts.items():
            total, count = result.get(part.step, (0 * P, 0))
            result[part.step] = total + part.sum(P, times), count + times * part.count
        return result

    def whole(self) -> Interval:
        """The period as one interval. No reading may be lossy."""
        return reduce(Interval.then, (Interval(p.F, p.W, p.Z, p.c) for p in self.parts))

    def is_stable(self) -> bool:
        """In mean square."""
        return self.powers is not None and (not self.lossy or self._whitened.contracts())

    def moments(self, tolerance: float) -> Moments | None:
        """None when the system is not stable in mean square."""
        if self.powers is None or not self.is_stable():
            return None
        W = self.forward(np.zeros((self.size, self.size)), [])
        solve = partial(self._whitened.solve, tolerance=tolerance) if self.lossy else None
        start = solve(W) if solve else lyapunov.accumulate(self.powers, W)
        if start is None:
            return None
        P, state = start, 0 * start
        output = np.zeros(self.system.base.shape[0] - self.size)
        # Part by part, since the path of a long period would fill the memory.
        waiting: dict[Run, tuple[Matrix, int]] = {}
        for part in self.parts:
            if isinstance(part, Run):
                total, count = waiting.get(part, (0 * P, 0))
                waiting[part] = total + P, count + 1
            else:
                state, output = state + P, output + _output_variances(part.step, P, 1)
            P = part.forward(P) + part.W
        for run, (P, times) in waiting.items():
            total = run.sum(P, times)
            state += total
            output += _output_variances(run.step, total, times * run.count)
        if not (np.isfinite(output).all() and np.isfinite(state).all()):
            return None
        period = self.system.period
        return Moments(symmetric(state) / period, np.maximum(output, 0.0) / period, start)

    def settle(self, guess: Matrix, *, adjoint: bool = False) -> tuple[Matrix, Path] | None:
        """Quickly, the periodic P or X near a guess, with its path; None if there is none."""
        if self.powers is None:
            return None
        sweep: Callable[..., Matrix] = self.backward if adjoint else self.forward
        roughly = partial(lyapunov.accumulate, [p.T if adjoint else p for p in self.powers])
        change = sweep(guess, []) - guess
        size, known = float(np.linalg.norm(change)), float(np.linalg.norm(guess))
        tolerance = max(WARM_TOLERANCE * size * (1 if known else 1e-3), 1e-13 * known)
        if self.lossy:
            correction = lyapunov.solve(sweep, roughly, change, tolerance)
        else:
            correction = roughly(change)
            if self._rough and not known:
                correction += roughly(sweep(correction) + change - correction)
        if correction is None:
            return None
        # Only a stable system's solution is positive.
        solution = symmetric(guess + correction)
        sizes = np.abs(np.diag(solution))
        slack = 1e-4 * sizes + 1e-10 * sizes.max() + 10 * tolerance + 1e-300
        if not is_positive_definite(solution + np.diag(slack)):
            return None
        path: Path = []
        sweep(solution, path)
        return solution, path

    @cached_property
    def _whitened(self) -> lyapunov.Whitened:
        return lyapunov.Whitened(self.forward, self.powers or [], np.eye(self.size))


def _output_variances(step: Step, P: Matrix, count: int) -> Vector:
    """Summed over `count` such steps, whose covariances add up to P."""
    result: Vector = variances(step.C, P) + count * (step.D**2).sum(axis=1)
    if scatter := step.scatter:
        result += variances(scatter.to_output, scatter.spread(P, count))
    return result
