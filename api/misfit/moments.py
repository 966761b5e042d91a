"""Running statistics of innovations, in their expected standard deviations."""

from typing import NamedTuple

import numpy as np

from estimesh.design.numerics.arrays import Matrix

FEWEST = 10
"""Samples that a ratio needs."""


class Spread(NamedTuple):
    """One sensor's innovations. A right model gives a ratio of 1 and a mean of 0."""

    samples: int
    ratio: float
    mean: float
    correlation: float
    """Of each with the one before, about their mean."""

    @property
    def too_large(self) -> bool:
        """Whether the ratio is beyond chance and small errors of the model."""
        alike = min(self.correlation**2, 1.0)
        independent = max(2.0, self.samples * (1 - alike) / (1 + alike))
        return self.samples >= FEWEST and self.ratio > 1.4 + 4 / independent**0.5

    @property
    def too_small(self) -> bool:
        """A log with next to no noise was made up, and says nothing about the sensor."""
        return self.samples >= 100 and 0.04 < self.ratio < 0.25 and abs(self.correlation) < 0.5


class Moments:
    """Sums over any number of steps, by sensor."""

    def __init__(self, sensors: int) -> None:
        self._sums = np.zeros((4, sensors))
        self._last = np.zeros(sensors)

    def add(self, values: Matrix) -> "Moments":
        """Take in the next steps. NaN is left out."""
        rows = np.vstack([self._last, np.clip(values, -1e100, 1e100)])
        given = ~np.isnan(rows)
        latest = np.maximum.accumulate(given * np.arange(len(rows))[:, None], axis=0)
        held, now = np.take_along_axis(rows, latest, axis=0), np.nan_to_num(rows[1:])
        self._sums += [part.sum(axis=0) for part in (given[1:], now, now**2, now * held[:-1])]
        self._last = held[-1]
        return self

    def spread(self, sensor: int) -> Spread:
        """So far."""
        count, total, squares, products = self._sums[:, sensor].tolist()
        mean, square, product = (part / max(count, 1) for part in (total, squares, products))
        variance = square - mean**2
        correlation = (product - mean**2) / variance if variance > 0 else 1.0
        return Spread(int(count), square**0.5, mean, correlation)
