"""Stable gains to start the search from."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ..analysis.references import local_kalman
from ..model.conditioning import ScaledPlant
from ..numerics.arrays import symmetric
from .blocks import Pairing
from .cost import Objective, Slope, curvature_of, newton_step
from .descent import Search
from .mean_square import Cycle, Path
from .model import Gains, Model

STIR = 0.03
"""Noise on every state of a shrunken plant, so that no mode hides from the search."""


def without_radio(model: Model, plant: ScaledPlant) -> Gains:
    """Each node's own Kalman filter, and no gain for a node that has none."""
    gains = model.no_gains()
    for i, C in enumerate(plant.C):
        if not plant.hidden([i]).size:
            gains.sensor[i, :, : len(C)] = np.vstack(local_kalman(plant, i))
    return gains


def selfish(model: Model, gains: Gains, loss: float, cycles: int) -> Iterator[Gains]:
    """Gains with which each node makes the best of what it hears, whatever that does to others.

    The network runs from a cold start, and after each cycle the gains move half way to those that
    would have served each node best in it. That needs no stable start, and mostly ends near the
    optimum. The gains are yielded at ever longer intervals.
    """
    n, polls = len(model.A), [Pairing(senders) for senders in model.senders]
    P = 100 * np.eye(model.size)
    price = np.broadcast_to(np.eye(2 * n) / 2, model.effect.shape)
    for count in range(1, cycles + 1):
        path: Path = []
        cycle = Cycle(model, polls, gains, loss)
        P = symmetric(cycle.forward(P, path))
        if not np.abs(P).max() < 1e40:
            return
        ee, dd, de = cycle.second_moments(path)
        cross = model.no_gains()
        cross.sensor[:, :n], cross.link[:, :n] = ee @ model.C.mT, -de.mT
        curvature = replace(curvature_of(model, price, ee, dd, de), price=price)
        fit = newton_step(model, Slope(cross, curvature), False, 0.0)(cross.flat())
        gains = gains.like((gains.flat() + fit) / 2)
        if count == cycles or (count >= 4 and count.bit_count() == 1):
            yield gains


def stabilise(
    search: Search, objective: Callable[[Model], Objective], gains: Gains, trials: int
) -> Gains | None:
    """Shrink the plant until the gains are stable, tune them, and walk back to the true plant."""
    model, n = search.model, len(search.model.A)
    stirred = replace(
        model,
        E=np.hstack([model.E, STIR * np.eye(n)]),
        Dw=np.pad(model.Dw, ((0, 0), (0, 0), (0, n))),
    )

    def tuned(gains: Gains, damping: float) -> Gains | None:
        shrunk = replace(stirred, shrink=math.exp(-damping))
        return search.improve(objective(shrunk), gains, trials=10, gain=0.1, patience=2)

    growth = math.log(max(1.0, float(np.abs(np.linalg.eigvals(model.A)).max())))
    last = search.trials + trials
    damping = growth + 0.02 / model.period
    while (found := tuned(gains, damping)) is None:
        damping *= 2
        if damping > 30:
            return None
    stride = damping
    while search.trials < last and stride > 1e-6 * damping:
        stride = min(stride, damping)
        better = tuned(found, damping - stride)
        if better is None:
            stride /= 3
        elif stride == damping:
            return better
        else:
            found, damping, stride = better, damping - stride, 2 * stride
    return None
