"""Limited-memory BFGS for a cost that is infinite where the network is unstable.

SciPy's takes neither a preconditioner nor an infinite cost, and this search needs both.
"""

from collections import deque
from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np

from ..numerics.arrays import Vector
from ..progress import Progress
from .gains import Gains
from .objectives.cost import Cost, Objective, Slope
from .objectives.curvature import gradient_of, newton_step

MEMORY = 30
DAMPING = 0.01

History: TypeAlias = deque[tuple[Vector, Vector]]
"""The latest steps, each with the change of the gradient over it."""


class Search:
    """Counts the evaluations that its descents take, and shows them as progress."""

    def __init__(self, progress: Progress) -> None:
        self._progress = progress
        self.trials = 0
        self.stage = "tuning"

    def descend(
        self, objective: Objective, gains: Gains, *, trials: int, gain: float, patience: int = 8
    ) -> Iterator[tuple[Gains, float]]:
        """Yield ever better gains with their cost, the start first; nothing if that is unstable.

        It ends after `trials` evaluations, or when `patience` steps win less than the share `gain`.
        """
        last = self.trials + trials
        cost = self.evaluate(objective, gains)
        slope = cost.slope() if cost else None
        if cost is None or slope is None:
            return
        yield gains, cost.value
        history: History = deque(maxlen=MEMORY)
        values = deque([cost.value], maxlen=patience + 1)
        length, gradient = 1.0, gradient_of(gains, slope)
        while self.trials < last:
            direction = -_quasi_newton(gradient, history, newton_step(gains, slope, DAMPING))
            fall = -float(gradient @ direction)
            if 0 <= fall <= 1e-4 * gain * values[-1]:
                return
            length = min(1.0, 4 * length, 2 * values[-1] / fall) if fall > 0 else 0.0
            found = self._backtrack(objective, gains, values[-1], direction, fall, length)
            if found is None:
                if not history:
                    return
                history.clear()
                length = 0.1
                continue
            length, gains, value, slope = found
            before, gradient = gradient, gradient_of(gains, slope)
            moved, turned = length * direction, gradient - before
            if moved @ turned > 1e-6 * length * fall:
                history.append((moved, turned))
            yield gains, value
            values.append(value)
            if len(values) > patience and values[0] - value < gain * value:
                return

    def improve(
        self, objective: Objective, gains: Gains, *, trials: int, gain: float, patience: int
    ) -> Gains | None:
        """The last gains of a descent."""
        steps = self.descend(objective, gains, trials=trials, gain=gain, patience=patience)
        last = deque(steps, maxlen=1)
        return last[0][0] if last else None

    def evaluate(self, objective: Objective, gains: Gains) -> Cost | None:
        """One trial."""
        self.trials += 1
        self._progress(f"{self.stage} (trial {self.trials})")
        return objective(gains)

    def _backtrack(
        self,
        objective: Objective,
        gains: Gains,
        value: float,
        direction: Vector,
        fall: float,
        length: float,
    ) -> tuple[float, Gains, float, Slope] | None:
        """The first of ever shorter steps that lowers the cost."""
        for _ in range(8 if length else 0):
            trial = gains.like(gains.flat + length * direction)
            cost, expected = self.evaluate(objective, trial), length * fall
            if cost and cost.value < value - 1e-4 * expected and (slope := cost.slope()):
                return length, trial, cost.value, slope
            # The parabola through what is known gives the next length.
            rise = max(cost.value - value, 0.0) if cost else expected
            length *= max(0.1, expected / (2 * (rise + expected)))
        return None


def _quasi_newton(gradient: Vector, history: History, divide: Callable[[Vector], Vector]) -> Vector:
    """The two-loop recursion, around the curvature model."""
    shares = []
    for moved, turned in reversed(history):
        shares.append(moved @ gradient / (moved @ turned))
        gradient = gradient - shares[-1] * turned
    step = divide(gradient)
    if history:
        moved, turned = history[-1]
        step *= np.clip(moved @ turned / (turned @ divide(turned)), 0.02, 4.0)
    for (moved, turned), share in zip(history, reversed(shares), strict=True):
        step += (share - turned @ step / (moved @ turned)) * moved
    return step
