"""Stable gains to start the search from."""

from dataclasses import replace

import numpy as np

from ..conditioning import ScaledPlant
from ..references import local_kalman
from .descent import descend
from .mean_square import MeanSquare
from .model import Gains, Model


def without_radio(model: Model, plant: ScaledPlant) -> Gains:
    """Each node's own Kalman filter, and no gain for a node that has none."""
    gains = model.no_gains()
    for i, C in enumerate(plant.C):
        if not plant.hidden([i]).size:
            gains.sensor[i, :, : len(C)] = np.vstack(local_kalman(plant, i))
    return gains


def stabilise(model: Model, gains: Gains, loss: float, trials: int) -> Gains | None:
    """Shrink the plant until the gains are stable, tune them, and walk back to the true plant."""
    n = len(model.A)

    def tuned(gains: Gains, factor: float) -> Gains | None:
        shrunk = replace(
            model,
            A=factor * model.A,
            E=np.hstack([model.E, 0.03 * np.eye(n)]),
            Dw=np.pad(model.Dw, ((0, 0), (0, 0), (0, n))),
        )
        found = None
        for found, _ in descend(
            shrunk, MeanSquare(shrunk, loss), gains, predictor=False, trials=8, gain=0.05
        ):
            pass
        return found

    good = (1 - 0.1 / model.period) / max(1.0, float(np.abs(np.linalg.eigvals(model.A)).max()))
    while (found := tuned(gains, good)) is None:
        good *= 0.7
        if good < 1e-6:
            return None
    stride = 1 - good
    for _ in range(trials // 4):
        factor = min(1.0, good + stride)
        better = tuned(found, factor)
        if better is None:
            stride = (factor - good) / 3
        elif factor == 1:
            return better
        else:
            found, good, stride = better, factor, 2 * stride
    return None
