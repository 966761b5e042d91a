"""Where the steps lie on the logs' clock."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from estimesh.design.numerics.arrays import Vector

from ..recording import Indices, Recording
from .order import extent, fastest_times

_BINS = 100


class Values(NamedTuple):
    """Single values from any of the logs. A row that has none stands here as one NaN."""

    times: Vector
    signals: Indices
    values: Vector
    origins: Indices
    """The line times the number of logs, plus which log it is."""

    def select(self, which: Indices | NDArray[np.bool_]) -> "Values":
        """Those that an index picks."""
        return Values._make(part[which] for part in self)


def join(parts: Sequence[Values]) -> Values:
    """One after another."""
    return Values(*(np.concatenate(each) for each in zip(*parts, strict=True)))


def values_of(recording: Recording, index: int, logs: int) -> Iterator[Values]:
    """The values of one log, in the order of its rows."""
    for block in recording.blocks(logs):
        given = ~np.isnan(block.values)
        given[:, 0] |= ~given.any(axis=1)
        rows = np.nonzero(given)[0]
        origins = block.lines[rows] * logs + index
        yield Values(block.times[rows], block.signals[given], block.values[given], origins)


def merged(recordings: Sequence[Recording]) -> Iterator[Values]:
    """The values of all logs that have a time, in the order of it. Each log must be in order."""
    sources = [values_of(each, i, len(recordings)) for i, each in enumerate(recordings)]
    waiting = {i: next(source) for i, source in enumerate(sources)}
    waiting = {i: part.select(~np.isnan(part.times)) for i, part in waiting.items()}
    sizes = {i: max(1, len(part.times)) for i, part in waiting.items()}
    while waiting:
        for i in list(sizes):
            while i in sizes and len(waiting[i].times) < sizes[i]:
                if more := next(sources[i], None):
                    waiting[i] = join([waiting[i], more.select(~np.isnan(more.times))])
                else:
                    del sizes[i]
        horizon = min((waiting[i].times[-1] for i in sizes), default=math.inf)
        ready = join([part.select(part.times <= horizon) for part in waiting.values()])
        waiting = {i: part.select(part.times > horizon) for i, part in waiting.items()}
        waiting = {i: part for i, part in waiting.items() if i in sizes or len(part.times)}
        if len(ready.times):
            yield ready.select(np.argsort(ready.times, kind="stable"))


@dataclass(frozen=True)
class Grid:
    """Step k takes the values whose position is from k + cut to k + 1 + cut."""

    origin: float
    pitch: float
    cut: float = -0.5
    leader: tuple[int, int, float] | None = None
    """A log, a signal and its first time. The steps then keep pace with that signal."""

    def positions(self, recordings: Sequence[Recording]) -> Iterator[tuple[Values, Vector]]:
        """All values in order, and how many steps after the first each one lies."""
        log, signal, time = self.leader or (-1, -1, self.origin)
        position = (time - self.origin) / self.pitch
        for part in merged(recordings):
            leads = (part.origins % len(recordings) == log) & (part.signals == signal)
            leads &= ~np.isnan(part.values)
            times = np.append(time, part.times[leads])
            places = position + np.cumsum(np.round(np.diff(times, prepend=time) / self.pitch))
            latest = np.cumsum(leads)
            yield part, places[latest] + (part.times - times[latest]) / self.pitch
            time, position = times[-1], places[-1]


def find_grid(recordings: Sequence[Recording], pitch: float, *, regular: bool, own: bool) -> Grid:
    """The steps divide where no values come, so that those sent together stay together.

    That needs `regular` logs, whose period is a whole number of steps. With `own`, the steps may
    follow a clock that drifts, as they do when each row is a step.
    """
    grid = Grid(min(extent(each)[0] for each in recordings), pitch)
    if not regular:
        return grid
    width, cut = _pause(grid, recordings)
    if own and width < 0.3:
        log = max(range(len(recordings)), key=lambda i: recordings[i].counts.max())
        leader = recordings[log]
        first = next(times[0] for b in leader.blocks() if len(times := fastest_times(leader, b)))
        paced = replace(grid, leader=(log, leader.fastest, float(first)))
        if (pause := _pause(paced, recordings))[0] > width + 0.02:
            grid, (width, cut) = paced, pause
    return replace(grid, cut=cut) if width >= 0.05 else grid


def _pause(grid: Grid, recordings: Sequence[Recording]) -> tuple[float, float]:
    """The width and the middle of the part of a step in which next to nothing comes."""
    counts = np.zeros(_BINS, np.int64)
    for _, positions in grid.positions(recordings):
        counts += np.bincount(np.round(positions * _BINS).astype(np.int64) % _BINS, minlength=_BINS)
    busy = np.union1d(np.flatnonzero(counts > counts.sum() / (20 * _BINS)), [0])
    widths = np.diff(busy, append=_BINS)
    # Between pauses that are about equal, the first value of the log starts a step.
    best = len(busy) - 1 if widths[-1] >= 0.8 * widths.max() else int(widths.argmax())
    return float(widths[best] - 1) / _BINS, float(busy[best] + widths[best] / 2) / _BINS - 1
