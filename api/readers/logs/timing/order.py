"""Settling a log's clock: how its dates read, which way it runs, its unit and its period."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from estimesh.design.numerics.arrays import Vector

from ..recording import Block, Recording
from .stamps import DAY

_UNITS = (1.0, 1e-3, 1e-6, 1e-9, DAY)
"""What a bare number may count. A spreadsheet counts days."""


def extent(recording: Recording) -> tuple[float, float]:
    """The earliest and the latest time; infinite the wrong way round if there is none."""
    low, high = math.inf, -math.inf
    for block in recording.blocks():
        low = float(np.fmin.reduce(block.times, initial=low))
        high = float(np.fmax.reduce(block.times, initial=high))
    return low, high


def settle_dates(recordings: Sequence[Recording]) -> None:
    """Read 03/04 in the way that keeps each log, and then all of them, within the fewest days."""
    dated = [each for each in recordings if each.clock and each.clock.stamps.dated]
    ends = np.zeros((len(dated), 2, 2))
    for i, recording in enumerate(dated):
        for recording.reading in (0, 1):
            ends[i, recording.reading] = extent(recording)
    if dated:
        spans = ends[:, :, 1] - ends[:, :, 0]
        common = int(np.ptp(ends[:, 1]) < np.ptp(ends[:, 0]))
        for recording, (day_first, month_first) in zip(dated, spans, strict=True):
            tied = abs(day_first - month_first) < DAY / 2
            recording.reading = common if tied else int(month_first < day_first)


def align_days(recordings: Sequence[Recording]) -> None:
    """Put logs that give only the time of day on the day of the others."""
    loose = [each for each in recordings if each.clock and each.clock.stamps.period]
    fixed = [each for each in recordings if each.clock and each.clock.stamps.dated]
    for recording in loose:
        assert recording.clock is not None
        period = recording.clock.stamps.period
        apart = extent((fixed or loose)[0])[0] - extent(recording)[0]
        recording.shift += period * round(apart / period)


def fastest_times(recording: Recording, block: Block) -> Vector:
    """When the signal with the most values came."""
    times = block.times[fastest_rows(recording, block)]
    return times[~np.isnan(times)]


def fastest_rows(recording: Recording, block: Block) -> NDArray[np.bool_]:
    """Which rows have that signal."""
    return np.asarray(((block.signals == recording.fastest) & ~np.isnan(block.values)).any(axis=1))


def period(recording: Recording) -> float:
    """The usual time between two values of the fastest signal; NaN if the clock cannot tell."""
    steps = np.abs(np.diff(fastest_times(recording, recording.head())))
    if not len(steps) or is_coarse(steps):
        return math.nan
    median = float(np.sort(steps[steps > 0])[(np.count_nonzero(steps) - 1) // 2])
    return float(steps[np.abs(steps - median) < 0.75 * median].mean())


def is_coarse(steps: Vector) -> bool:
    """Whether a clock ticks more slowly than the rows come."""
    return bool((steps == 0).sum() > len(steps) / 4)


def put_in_order(recording: Recording, sample_time: float, *, timed: bool) -> int | None:
    """Reverse or sort the rows if that mends the clock. Returns a line where it still goes back.

    A clock that starts again, as after a logger's restart, is not mended by sorting. With `timed`,
    rows are sorted whenever no two values then claim the same time.
    """
    clock = recording.clock
    assert clock is not None
    forward, back, line = _directions(recording)
    usual = period(recording)
    if back and (timed or clock.sure or _unit(usual, sample_time, clock.unit)):
        if back > 3 * forward and not clock.countdown:
            recording.reverse()
            forward, back, line = _directions(recording)
        if back <= 3 * forward and back and _sorting_mends(recording, timed or recording.long):
            recording.sort()
            line = None
    if clock.unit is None:
        clock.unit = _unit(period(recording), sample_time, None)
    return line


def _unit(usual: float, sample_time: float, known: float | None) -> float | None:
    """The unit in which a bare number advances by about `sample_time` per row."""
    units = _UNITS if known is None else (1.0,)
    return next((unit for unit in units if abs(usual * unit / sample_time - 1) < 0.2), None)


def _directions(recording: Recording) -> tuple[int, int, int | None]:
    """How often the time goes forward and back, and where it first goes back."""
    forward, back, line, last = 0, 0, None, math.nan
    for block in recording.blocks():
        read = ~np.isnan(block.times)
        if read.any():
            steps = np.diff(block.times[read], prepend=last)
            last = block.times[read][-1]
            forward, back = forward + int((steps > 0).sum()), back + int((steps < 0).sum())
            if line is None and back:
                line = int(block.lines[read][(steps < 0).argmax()])
    return forward, back, line


def _sorting_mends(recording: Recording, lenient: bool) -> bool:
    parts = []
    for block in recording.blocks():
        rows = fastest_rows(recording, block) & ~np.isnan(block.times)
        values = block.values[rows][block.signals[rows] == recording.fastest]
        parts.append(np.column_stack([block.times[rows], values]))
    series = np.vstack(parts)
    steps = np.diff(series[:, 0])
    if not (steps < 0).any():
        # Each signal is in order, and they follow one another in the file.
        return not is_coarse(steps) and (lenient or 4 * len(series) < 3 * recording.rows)
    series = np.nan_to_num(series, posinf=0.0)
    ordered = np.diff(series[np.argsort(series[:, 0], kind="stable")], axis=0)
    pace = steps if (steps > 0).mean() > 0.75 else ordered[:, 0]
    usual = float(np.median(pace[pace > 0]))

    def odd(steps: Vector) -> int:
        return int((np.abs(steps - usual) > usual / 2).sum())

    crowded = (ordered[:, 0] < 0.6 * usual) & ((ordered[:, 0] > 0) | (ordered[:, 1] != 0))
    before = int(((steps >= 0) & (steps < 0.6 * usual)).sum())
    return odd(ordered[:, 0]) < odd(steps) or (lenient and int(crowded.sum()) <= before)
