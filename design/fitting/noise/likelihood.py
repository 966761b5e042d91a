"""The sizes of known noises, by maximum likelihood of the central Kalman filter's innovations.

The noise of a step has the covariance Σ θ_j W_j. One run of the smoother gives the gradient in
every θ_j, and one more run of the filter gives the curvature, as the average of the observed and
the expected information. Newton's method then needs about ten steps.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.optimize import lsq_linear

from ...errors import InputError
from ...numerics.arrays import Mask, Matrix, Stack, Vector
from ...progress import Progress
from ..kalman import Filter, System
from ..recording import Recording

PRIOR_SPREAD = 2 * math.log(100)
"""Of log θ around 0. It holds a noise of which the log says nothing where the user put it."""
NEGLIGIBLE_GAIN = 0.005
"""In the logarithm of the likelihood."""
MOST_STEPS = 60


@dataclass(frozen=True, eq=False)
class Maximum:
    """The likeliest variances θ, as factors on the given ones, and the likeliest offsets."""

    factors: Vector
    covariance: Matrix
    """Of log θ."""
    offsets: Vector
    offset_errors: Vector
    """Standard errors; infinite for an offset that was not free."""
    log_likelihood: float
    converged: bool


class Likelihood:
    """At one θ, with the free offsets at their best."""

    def __init__(
        self, system: System, noises: Stack, data: Sequence[Recording], free: Mask, factors: Vector
    ) -> None:
        self.factors, self._noises = factors, noises * factors[:, None, None]
        system = replace(system, W=self._noises.sum(axis=0))
        self._filters = [Filter(system, recording) for recording in data]
        self._shifts = np.eye(len(system.AC))[:, system.order + np.flatnonzero(free)]
        gram = np.sum([f.gram(partial(self._with_shifts, f)) for f in self._filters], axis=0)
        inverse = _inverse(gram[1:, 1:])
        self.offsets, self.offset_errors = np.zeros(len(free)), np.full(len(free), np.inf)
        self.offsets[free] = self._found = -inverse @ gram[1:, 0]
        self.offset_errors[free] = np.sqrt(np.diag(inverse))
        samples = sum(int((~np.isnan(recording.y)).sum()) for recording in data)
        squares = gram[0, 0] + gram[0, 1:] @ self._found
        volume = sum(f.log_determinant for f in self._filters) + samples * math.log(2 * math.pi)
        self.value = float(-(squares + volume) / 2)
        self.posterior = self.value - float(np.sum((np.log(factors) / PRIOR_SPREAD) ** 2)) / 2

    def _with_shifts(self, own: Filter, steps: slice) -> Stack:
        data = own.data(steps)
        shifts = np.broadcast_to(self._shifts, (len(data), *self._shifts.shape))
        return np.concatenate([data, shifts], axis=2)

    def slopes(self) -> tuple[Vector, Vector, Matrix]:
        """Twice the gradient in log θ is the first less the second. Then the information."""
        count, size = self._noises.shape[:2]
        found, expected, information = np.zeros(count), np.zeros(count), np.zeros((count, count))
        shift, flat = self._shifts @ self._found[:, None], self._noises.T.reshape(size, -1)
        for own in self._filters:
            sweep = own.sweep(lambda steps, own=own: own.data(steps) + shift)  # type: ignore[misc]
            rho = own.multipliers(np.vstack([v[:, :, 0] for _, _, v in sweep]))
            found += np.tensordot(self._noises, rho.T @ rho, 2)
            expected += own.expected_squares(self._noises)
            information += own.gram(partial(_each_noise, rho, flat)) / 2
        return found, expected, information


def _each_noise(rho: Matrix, flat: Matrix, steps: slice) -> Stack:
    """The smoothed noise, with a column for each of its parts."""
    return (rho[steps] @ flat).reshape(*rho[steps].shape, -1)


def _inverse(gram: Matrix) -> Matrix:
    if not np.isfinite(gram).all():
        return gram
    scale = 1 / np.sqrt(np.maximum(np.diag(gram), 1e-300))
    scales = np.outer(scale, scale)
    return np.asarray(np.linalg.inv(gram * scales + 1e-12 * np.eye(len(gram))) * scales)


def maximise(
    system: System,
    noises: Stack,
    data: Sequence[Recording],
    free: Mask,
    start: Vector,
    progress: Progress,
) -> Maximum:
    """`system.W` is not read. `free` tells which sensors have an unknown offset."""
    at = partial(Likelihood, system, noises, data, free)
    # Noise that is far too small for the signals is lost in the rounding of the first steps.
    tries = (at(start * 1e4**k) for k in range(5))
    here = next((point for point in tries if math.isfinite(point.value)), None)
    if here is None:
        raise InputError(
            "the model's Kalman filter overflows on this log; check the model, and the log's units"
        )
    for number in range(1, MOST_STEPS + 1):
        progress(f"fitting the noise: step {number}")
        found, expected, information = here.slopes()
        prior = np.eye(len(start)) / PRIOR_SPREAD**2
        gradient = (found - expected) / 2 - prior @ np.log(here.factors)
        # Far from the maximum, this brings the curvature nearer to the expected one.
        ratio = np.sqrt(np.clip((expected + 1e-9) / (found + 1e-9), 1e-12, 1e12))
        change, gain = _newton_step(information * np.outer(ratio, ratio) + prior, gradient)
        if gain < NEGLIGIBLE_GAIN:
            break
        trials = (at(here.factors * (1 + change / 3**k)) for k in range(8))
        better = next((trial for trial in trials if trial.posterior > here.posterior), None)
        if better is None:
            break
        here = better
    covariance = _inverse(information + prior)
    return Maximum(here.factors, covariance, here.offsets, here.offset_errors, here.value, gain < 1)


def _newton_step(curvature: Matrix, gradient: Vector) -> tuple[Vector, float]:
    """The relative change of θ that keeps it positive, and the gain that it promises."""
    if not (np.isfinite(curvature).all() and np.isfinite(gradient).all()):
        return np.zeros(len(gradient)), math.inf
    scale = np.sqrt(np.diag(curvature))
    root = np.linalg.cholesky(curvature / np.outer(scale, scale) + 1e-9 * np.eye(len(scale)))
    target = np.linalg.solve(root, gradient / scale)
    change = lsq_linear(root.T, target, (-0.95 * scale, 1e4 * scale), method="bvls").x / scale
    return change, float(gradient @ change - change @ curvature @ change / 2)
