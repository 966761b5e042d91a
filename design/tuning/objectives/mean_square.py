"""The H2 objective: the mean squared output error in one scenario, with noise in the frames.

With the covariance P and its adjoint X, the gradient in any step's matrix A is 2 X⁺ A P.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from ...model.closed_loop import Scenario
from ...numerics.arrays import Matrix
from ...numerics.intervals import Interval, Run, Single
from ...numerics.moments import Cycle, Path
from ...numerics.periodic import Step
from ..gains import Gains
from ..model import Model
from .cost import Cost, Slope, StepSlope, slope_of


@dataclass(eq=False)
class _Guess:
    P: Matrix
    X: Matrix


class MeanSquare:
    """Each solve starts from the solution before it."""

    def __init__(self, model: Model, scenario: Scenario) -> None:
        self.model, self.scenario = model, scenario
        size = model.loop.system.size
        self._guess = _Guess(*np.zeros((2, size, size)))
        self._last: tuple[Gains, Cost | None] | None = None

    def __call__(self, gains: Gains) -> Cost | None:
        if self._last is None or self._last[0] is not gains:
            self._last = gains, self._cost(gains)
        return self._last[1]

    def _cost(self, gains: Gains) -> Cost | None:
        # `slope` must not hold `self`: a cycle would keep these matrices until the collector runs.
        model, scenario, guess = self.model, self.scenario, self._guess
        loop = model.closed(gains.feedback)
        cycle = Cycle(loop.under(scenario), rough=True)
        if (found := cycle.settle(guess.P)) is None:
            return None
        P, covariances = found
        if not guess.P.any():
            guess.P = P

        @cache
        def slope() -> Slope | None:
            if (found := cycle.settle(guess.X, adjoint=True)) is None:
                return None
            guess.P, (guess.X, adjoints) = P, found
            parts = _step_slopes(cycle, covariances, adjoints[::-1])
            return slope_of(model, parts, loop.factors(scenario))

        value = cycle.mean_square(covariances)
        return Cost(value, slope) if value >= 0 else None


def _step_slopes(cycle: Cycle, covariances: Path, adjoints: Path) -> list[StepSlope]:
    by_part: dict[Single | Run, Interval] = {}
    scattered: dict[Step, Matrix] = {}
    for part, P, X in zip(cycle.parts, covariances, adjoints, strict=True):
        slope = Interval(2 * X @ (part.F @ P), X, P, 1.0)
        by_part[part] = by_part[part] + slope if part in by_part else slope
        if scatter := part.step.scatter:
            added = 2 * X @ (scatter.to_state @ scatter.spread(P, 1))
            scattered[part.step] = scattered.get(part.step, 0.0) + added
    by_step: dict[Step, Interval] = {}
    for part, whole in by_part.items():
        slope = part.per_step(whole)
        by_step[part.step] = by_step[part.step] + slope if part.step in by_step else slope
    return [_step_slope(step, slope, scattered.get(step)) for step, slope in by_step.items()]


def _step_slope(step: Step, slope: Interval, scattered: Matrix | None) -> StepSlope:
    size, P, count = step.size, slope.Z, slope.c
    R, N = step.reading[:, :size], step.reading[:, size:]
    in_state = (R @ slope.F.T).T + 2 * slope.W @ (step.B @ N.T)
    in_output = 2 * (step.C @ (R @ P).T + count * (step.D @ N.T))
    in_gain = np.vstack([in_state, in_output]) * step.chance
    if scatter := step.scatter:
        in_gain[:size, step.lossy] += scattered
        in_gain[size:, step.lossy] += 2 * scatter.to_output @ scatter.spread(P, count)
    hessian = count * np.eye(len(in_gain))
    hessian[:size, :size] = slope.W
    return StepSlope(step, in_gain, P, count, hessian)
