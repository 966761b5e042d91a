"""Limited-memory BFGS for a cost that is infinite where the network is unstable.

SciPy's takes neither a preconditioner nor an infinite cost, and this search needs both.
"""

from collections import deque
from collections.abc import Callable, Iterator

import numpy as np

from ..arrays import Vector
from .cost import Objective, newton_step
from .model import Gains, Model

MEMORY = 30
PATIENCE = 8
"""Iterations over which progress is judged."""


def descend(
    model: Model, objective: Objective, gains: Gains, *, predictor: bool, trials: int, gain: float
) -> Iterator[tuple[Gains, float]]:
    """Yield ever better gains with their cost, the start first; nothing if that is unstable.

    It ends after `trials` evaluations, or when the cost stops falling by the share `gain`.
    """
    cost = objective(gains)
    slope = cost.slope() if cost else None
    if cost is None or slope is None:
        return
    yield gains, cost.value
    pairs: deque[tuple[Vector, Vector]] = deque(maxlen=MEMORY)
    values = deque([cost.value], maxlen=PATIENCE + 1)
    stride = 1.0
    while trials > 0:
        divide = newton_step(model, slope.curvature, predictor)
        gradient = slope.gradient.flat()
        direction = -_quasi_newton(
            gradient,
            pairs,
            lambda flat: divide(gains.like(flat)).flat(),  # noqa: B023
        )
        fall = -float(gradient @ direction)
        if not fall > 1e-4 * gain * cost.value:
            if fall > 0 or not pairs:
                return
            pairs.clear()
            continue
        length = min(stride, 2 * cost.value / fall)
        new_slope = None
        for _ in range(min(trials, 12)):
            trials -= 1
            trial = gains.like(gains.flat() + length * direction)
            new = objective(trial)
            if new and new.value < cost.value - 1e-4 * length * fall and (new_slope := new.slope()):
                break
            # The parabola through what is known gives the next length.
            rise = max(new.value - cost.value, 0.0) if new else length * fall
            length *= max(0.1, length * fall / (2 * (rise + length * fall)))
        if new is None or new_slope is None:
            if not pairs:
                return
            pairs.clear()
            continue
        stride = min(1.0, 4 * length)
        moved, turned = length * direction, new_slope.gradient.flat() - gradient
        if moved @ turned > 1e-6 * length * fall:
            pairs.append((moved, turned))
        gains, cost, slope = trial, new, new_slope
        yield gains, cost.value
        values.append(cost.value)
        if len(values) > PATIENCE and values[0] - cost.value < gain * cost.value:
            return


def _quasi_newton(
    gradient: Vector, pairs: deque[tuple[Vector, Vector]], divide: Callable[[Vector], Vector]
) -> Vector:
    """The two-loop recursion, around the curvature model."""
    shares = []
    for moved, turned in reversed(pairs):
        shares.append(moved @ gradient / (moved @ turned))
        gradient = gradient - shares[-1] * turned
    step = divide(gradient)
    if pairs:
        moved, turned = pairs[-1]
        step *= np.clip(moved @ turned / (turned @ divide(turned)), 0.05, 2.0)
    for (moved, turned), share in zip(pairs, reversed(shares), strict=True):
        step += (share - turned @ step / (moved @ turned)) * moved
    return step
