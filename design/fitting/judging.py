"""A model's errors on the part of each recording that was held out from its fit."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..numerics.arrays import Mask, Matrix, Vector, diagonal
from .kalman import Filter, System
from .recording import Recording, mean, rms


@dataclass(frozen=True, eq=False)
class HeldOut:
    """One signal on the held-out steps. Each figure is an RMS in its own units, or NaN."""

    virtual: bool
    """No node reads it, so it is estimated from the sensors. A sensor is predicted a step ahead."""
    error: float
    """Of a Kalman filter that has every node's sensors."""
    expected: float
    """The error that the model itself expects."""
    model_alone: float
    """The error with no sample from the held-out steps."""
    spread: float
    """Of the signal around its mean."""
    recorded: Vector
    estimated: Vector

    def scaled(self, factor: float, shift: float) -> "HeldOut":
        """In other units."""
        sizes = (self.error, self.expected, self.model_alone, self.spread)
        error, expected, alone, spread = (float(factor * size) for size in sizes)
        recorded, estimated = factor * self.recorded + shift, factor * self.estimated + shift
        return HeldOut(self.virtual, error, expected, alone, spread, recorded, estimated)


def errors(system: System, recording: Recording, seen: Mask) -> tuple[Matrix, Matrix]:
    """The errors of a filter that has only the samples `seen`, and their expected variances.

    A sample that it has is predicted, and any other estimated with the help of its step's samples.
    """
    own = Filter(system, recording.showing(seen))
    v, n = own.innovations(), system.order
    hidden = np.isnan(own.recording.y)
    # An estimate is C x, so the noise that a signal shares with others in its step is no help.
    shared = own.S - system.W[n:, n:]
    gains = shared @ own.whitening.mT @ own.whitening
    left = diagonal(own.S) - diagonal(gains @ (2 * own.S - shared).mT)
    corrections = np.einsum("kij,kj->ki", gains[own.index], v)
    error = np.where(hidden, recording.y + v - corrections, v)
    variance = np.where(hidden, left[own.index], diagonal(own.S)[own.index])
    return error, np.where(np.isnan(error), np.nan, variance)


def held_out(
    system: System, data: Sequence[Recording], sensors: Mask, origin: Vector
) -> list[HeldOut]:
    """Of each signal. The filter runs from each recording's start. `origin` adds to the signals."""
    parts = []
    for r in data:
        before = (np.arange(len(r)) < r.split)[:, None]
        alone = errors(system, r, before & sensors)[0]
        parts.append(np.array([r.y, *errors(system, r, sensors), alone])[:, r.split :])
    y, error, variance, alone = np.concatenate(parts, axis=1)
    overflowed = (np.isnan(alone) & ~np.isnan(y)).any(axis=0)
    figures = [rms(error), np.sqrt(mean(variance)), np.where(overflowed, np.nan, rms(alone))]
    table = np.array([*figures, rms(y - mean(y))])
    return [
        HeldOut(
            not sensors[i],
            float(found),
            float(expected),
            float(unaided) if math.isfinite(unaided) else math.nan,
            float(spread),
            y[:, i] + origin[i],
            y[:, i] - error[:, i] + origin[i],
        )
        for i, (found, expected, unaided, spread) in enumerate(table.T)
    ]
