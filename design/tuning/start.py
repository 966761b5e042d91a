"""Stable gains to start the search from."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ..model.closed_loop import Scenario
from ..model.conditioning import ScaledPlant, hidden_modes
from ..numerics.arrays import Matrix, symmetric
from ..numerics.lyapunov import accumulate
from ..numerics.moments import Cycle, Path
from ..numerics.repeats import repeat
from ..numerics.riccati import Stretch, one_sample
from .descent import Search
from .gains import Gains, assemble
from .model import Model
from .objectives.cost import Moments, Objective, second_moments
from .objectives.curvature import inverse

STATE_NOISE = 0.03
"""On every state of a shrunken plant, so that no mode hides from the search."""


def without_radio(model: Model, plant: ScaledPlant) -> Gains:
    """Each node's own Kalman filter, and no gain for a node that has none.

    Where its sensors differ in rate, it takes all for as slow as the slowest.
    """
    gains = []
    for i, (own, readings) in enumerate(zip(model.filters, model.readings, strict=True)):
        n, sensors, keeps = len(own.A), len(own.C), list(own.keeps)
        unit, gain = plant.scale[keeps], np.zeros((2, model.n, len(readings)))
        A, C = own.A * unit / unit[:, None], own.C * unit / model.unit[readings[:sensors], None]
        if sensors and not hidden_modes(A, C).size:
            E, Dw = plant.E[keeps], plant.Dw[i][:sensors]
            Q, R = E @ E.T + np.diag(plant.probe[keeps] ** 2), Dw @ Dw.T + np.eye(sensors)
            sample = one_sample(A, Q, C, R, E @ Dw.T)
            if (wait := int(plant.every[i].max()) - 1) > 0:
                sample = sample.then(repeat(Stretch(A, Q, 0 * A), wait, Stretch.then))
            P = sample.settled()
            innovation = np.linalg.inv(C @ P @ C.T + R)
            gain[:, :n, :sensors] = P @ C.T @ innovation, E @ Dw.T @ innovation
        gains.append(gain.reshape(2 * model.n, -1))
    predictor = any(gain[model.n :].any() for gain in gains)
    return assemble(model, gains if predictor else [gain[: model.n] for gain in gains])


def regression(gains: Gains, moments: Moments, ridge: float = 0.0) -> Gains:
    """The M and K with which each node's own error is least, for these moments and the same T.

    `ridge` is noise on each difference, as a share of its variance.
    """
    model, flat = gains.model, gains.flat.copy()
    free = gains.split(gains.free)[0]
    for i, (gain, view) in enumerate(zip(gains.split(flat)[0], gains.views, strict=True)):
        signal = view @ moments.signal(model, i) @ view.T
        links = np.arange(len(model.filters[i].C), len(signal))
        signal[links, links] *= 1 + ridge
        gain[:] = 0.0
        gain[: model.n] = -(view @ moments.me[model.readings[i]]).T @ inverse(signal)
        gain *= free[i].any(axis=1, keepdims=True)
    return gains.like(flat)


def greedy(model: Model, gains: Gains, loss: float, cycles: int) -> Iterator[Gains]:
    """Gains with which each node makes the best of what it hears, whatever that does to others.

    The network runs from a cold start, and after each cycle the gains move half way to those that
    would have served each node best in it. That needs no stable start, and mostly ends near the
    optimum. The gains are yielded at ever longer intervals.
    """
    P: Matrix = 100 * np.eye(model.loop.system.size)
    for count in range(1, cycles + 1):
        path: Path = []
        cycle = Cycle(model.closed(gains.feedback).under(Scenario(loss)), rough=True)
        # A slow plant would take hundreds of cycles, so stable gains skip ahead.
        skipped = (cycle.powers or [])[: count // 4] if count > 4 else []
        P = symmetric(P + accumulate(skipped, cycle.forward(P, path) - P))
        if not np.abs(P).max() < 1e40:
            return
        moments = second_moments(model, ((s, *total) for s, total in cycle.sums(path).items()))
        gains = gains.like((gains.flat + regression(gains, moments).flat) / 2)
        if count == cycles or count in (4, 8, 16, 24, 32, 48, 64, 128, 256):
            yield gains


def stabilise(
    search: Search, objective: Callable[[Model, float], Objective], gains: Gains, trials: int
) -> Gains | None:
    """Shrink the plant until the gains are stable, tune them, and walk back to the true plant.

    `objective` takes a model and the factor on its every step.
    """
    noisy = replace(gains.model, state_noise=STATE_NOISE)

    def tuned(gains: Gains, damping: float) -> Gains | None:
        shrunk = objective(noisy, math.exp(-damping))
        return search.improve(shrunk, gains, trials=10, gain=0.1, patience=2)

    system = noisy.closed(gains.feedback).system
    growth = min(system.spectral_radius, noisy.loop.system.spectral_radius)
    last, damping = search.trials + trials, math.log(max(1.0, growth)) + 0.02 / system.period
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
