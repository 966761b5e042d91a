"""Recordings as a fit takes them: unbroken stretches, each with a last part that is held out."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..numerics.arrays import Indices, Mask, Matrix, Vector

HELD_OUT = 0.2
"""The share of each recording that judges a fit."""
LONGEST_SILENCE = 50
"""Steps with no value at all that a recording may bridge, unless its samples are slower."""


@dataclass(frozen=True, eq=False)
class Recording:
    """One row per step. NaN is a missed value."""

    y: Matrix
    u: Matrix
    where: Callable[[int, int], str] = field(default=lambda step, _column: f"step {step}")
    """The place of a step's sample in the user's log."""

    def __len__(self) -> int:
        return len(self.y)

    def part(self, start: int, stop: int) -> "Recording":
        """The steps from `start` to before `stop`."""
        return Recording(
            self.y[start:stop], self.u[start:stop], lambda k, i: self.where(start + k, i)
        )

    def less(self, y: Vector, u: Vector) -> "Recording":
        """As distances from an operating point."""
        return replace(self, y=self.y - y, u=self.u - u)

    def showing(self, seen: Mask) -> "Recording":
        """With every other sample missed. The mask is one per signal, or one per sample."""
        return replace(self, y=np.where(seen, self.y, np.nan))

    @property
    def split(self) -> int:
        """The first step that is held out."""
        return len(self) - round(HELD_OUT * len(self))

    @cached_property
    def held_inputs(self) -> Matrix:
        """A missed input keeps its last value, or has its first."""
        known = ~np.isnan(self.u)
        steps = np.where(known, np.arange(len(self))[:, None], known.argmax(axis=0))
        held = np.take_along_axis(self.u, np.maximum.accumulate(steps), axis=0)
        return np.nan_to_num(held)

    @property
    def input_doubt(self) -> Vector:
        """The variance that a held input is taken to be off by: that of its change in a step."""
        changes = np.diff(self.u, axis=0) ** 2
        return np.asarray(np.nansum(changes, axis=0) / np.maximum(count(changes), 1))


def count(values: Matrix) -> Indices:
    """How many values each column has."""
    return np.asarray((~np.isnan(values)).sum(axis=0), dtype=np.intp)


def rms(values: Matrix) -> Vector:
    """Of each column's values; NaN where it has none."""
    return np.asarray(np.sqrt(np.nansum(values**2, axis=0) / count(values)))


def mean(values: Matrix) -> Vector:
    """Of each column's values; NaN where it has none."""
    return np.asarray(np.nansum(values, axis=0) / count(values))


def joined(recordings: Sequence[Recording]) -> Recording:
    """End to end, for statistics that take no notice of the order."""
    return Recording(np.vstack([r.y for r in recordings]), np.vstack([r.u for r in recordings]))


def training(recordings: Sequence[Recording]) -> list[Recording]:
    """Without what is held out."""
    return [r.part(0, r.split) for r in recordings]


def spacing(recordings: Sequence[Recording]) -> list[int]:
    """The usual steps between each signal's samples."""
    gaps = (
        np.concatenate([np.diff(np.flatnonzero(~np.isnan(r.y[:, i]))) for r in recordings])
        for i in range(recordings[0].y.shape[1])
    )
    return [int(np.median(own)) if len(own) else 1 for own in gaps]


def unbroken(recordings: Sequence[Recording]) -> Iterator[Recording]:
    """Cut where the logger was off, as the inputs there are unknown."""
    longest = max(LONGEST_SILENCE, 3 * min(spacing(recordings)))
    for recording in recordings:
        steps = np.flatnonzero(~np.isnan(np.hstack([recording.y, recording.u])).all(axis=1))
        for run in np.split(steps, np.flatnonzero(np.diff(steps) > longest) + 1):
            if len(run):
                yield recording.part(int(run[0]), int(run[-1]) + 1)


def at_most(recordings: Sequence[Recording], steps: int) -> list[Recording]:
    """The same share of each, from its start."""
    share = min(1.0, steps / sum(map(len, recordings)))
    return [r.part(0, max(1, int(share * len(r)))) for r in recordings]
