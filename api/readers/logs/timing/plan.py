"""Choosing how the rows of one log, or of several, become steps."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from estimesh.design.errors import InputError
from estimesh.wording import Warn

from ...names import quote
from ..recording import Recording
from .checks import BY_TIME, RATE_TOLERANCE, clock_findings, rate_finding
from .grid import find_grid
from .order import align_days, extent, period, put_in_order
from .steps import Placer, Steps, by_repeats, by_row

MOST_FILLED = 1_000_000
"""Steps without a row, beyond a hundred for each row."""


def steps_of(
    recordings: Sequence[Recording],
    names: Sequence[str],
    inputs: int,
    sample_time: float,
    by_time: bool,
    warn: Warn,
) -> Iterator[Steps]:
    """The steps of logs that together have every name. The last `inputs` names are inputs."""
    placer, only = Placer(recordings, names, inputs), recordings[0]
    if by_time or len(recordings) > 1:
        for recording in recordings:
            _require_clock(recording, sample_time, len(recordings) > 1)
        align_days(recordings)
        yield from _timed(recordings, placer, sample_time, sample_time, by_time, warn)
        return
    back = put_in_order(only, sample_time, timed=False) if only.clock else None
    usual = period(only) if only.clock else math.nan
    if back is None and usual > 0 and (only.long or _has_messages(only, usual, sample_time)):
        pitch = sample_time if abs(usual / sample_time - 1) < 0.1 else usual
        yield from _timed(recordings, placer, sample_time, pitch, by_time, warn)
        return
    if only.messages:
        yield from placer.place(
            (part, steps, steps.astype(float)) for part, steps in by_repeats(only)
        )
        firsts = ((part, np.diff(steps, prepend=-1) > 0) for part, steps in by_repeats(only))
        # A step may straddle two blocks, so only the first block's first row is sure to start one.
        starts = (
            (part.origins[new][i > 0 :], part.times[new][i > 0 :])
            for i, (part, new) in enumerate(firsts)
        )
    else:
        yield from by_row(only, len(names))
        starts = ((block.lines, block.times) for block in only.blocks())
    for finding in clock_findings(only, starts, sample_time) if only.clock else ():
        warn(finding)


def _has_messages(recording: Recording, usual: float, sample_time: float) -> bool:
    """Whether rows come more often than steps, each with other signals than the one before."""
    head = recording.head()
    given = ~np.isnan(head.values)
    soon = np.diff(head.times) < 0.75 * (sample_time if usual > 1.5 * sample_time else usual)
    apart = ~(given[1:] & given[:-1]).any(axis=1) & given[1:].any(axis=1)
    often = usual < 0.75 * sample_time
    return bool((soon & apart).sum() > (soon & ~apart & given[1:].any(axis=1)).sum()) and (
        recording.messages or not often
    )


def _require_clock(recording: Recording, sample_time: float, several: bool) -> None:
    purpose = "join it to the other logs" if several else "place its rows by time"
    if recording.clock is None or not math.isfinite(extent(recording)[0]):
        raise InputError(
            f'{recording.name}: has no time column to {purpose}; add one, or name it "time"'
        )
    title = quote(recording.clock.title)
    if (line := put_in_order(recording, sample_time, timed=True)) is not None:
        raise InputError(
            f"{recording.where(line)}: {title} goes back to times that the log has already, "
            f"so it cannot be used to {purpose}; split the log there"
        )
    if math.isnan(period(recording)) and recording.counts.max() > 4:
        raise InputError(
            f"{recording.name}: {title} repeats itself from row to row, and is too coarse to "
            f"{purpose}; export the log with finer time stamps"
        )


def _timed(
    recordings: Sequence[Recording],
    placer: Placer,
    sample_time: float,
    pitch: float,
    by_time: bool,
    warn: Warn,
) -> Iterator[Steps]:
    _check_spans(recordings, pitch, warn)
    periods = [period(each) / pitch for each in recordings]
    fastest = min((each for each in periods if each > 0), default=1.0)
    regular = fastest > 0.5 and abs(fastest - round(fastest)) < 0.1
    grid = find_grid(recordings, pitch, regular=regular, own=not by_time)
    yield from placer.on_grid(grid)
    placer.report(warn, gaps=not by_time and fastest < 1.1)
    first = recordings[periods.index(fastest) if fastest in periods else 0]
    paced = pitch != sample_time or grid.leader is not None
    if paced and abs(fastest * pitch / sample_time - 1) > RATE_TOLERANCE * round(fastest):
        finding = rate_finding(first, fastest * pitch, sample_time, "sample")
        warn(f"{finding}; each sample is still taken as one step ({BY_TIME})")
    elif first.clock and first.clock.unit is None and not 0.2 < fastest < 20:
        finding = rate_finding(first, fastest * pitch, sample_time, "sample")
        warn(f'{finding}; give another unit in its title, as in "time (ms)"')
    for recording in recordings:
        unread = (block.lines[np.isnan(block.times)] for block in recording.blocks())
        if counts := [(len(lines), lines[0]) for lines in unread if len(lines)]:
            more = sum(count for count, _ in counts) - 1
            others = f", as are {more:,} more" * (more > 0)
            warn(f"{recording.where(counts[0][1])}: holds no time, and is left out{others}")


def _check_spans(recordings: Sequence[Recording], pitch: float, warn: Warn) -> None:
    """Refuse logs that cannot be on one clock."""
    spans = {each: extent(each) for each in recordings}
    kinds: dict[frozenset[int], list[Recording]] = {}
    for recording in recordings:
        kinds.setdefault(recording.found, []).append(recording)
    late = max(
        (min(kind, key=lambda r: spans[r][0]) for kind in kinds.values()), key=spans.__getitem__
    )
    early = min(
        (max(kind, key=lambda r: spans[r][1]) for kind in kinds.values()), key=lambda r: spans[r][1]
    )
    apart = spans[late][0] - spans[early][1]
    covered = {
        signal for each in recordings if spans[each][1] >= spans[late][0] for signal in each.found
    }
    if apart > pitch and not early.found <= covered:
        raise InputError(
            f"{late.name} starts {apart:.6g} s after {early.name} ends, so they cannot be joined "
            "by time; give both the same clock and time zone"
        )
    span = max(high for _, high in spans.values()) - min(low for low, _ in spans.values())
    if span / pitch > MOST_FILLED + 100 * sum(each.rows for each in recordings):
        raise InputError(
            f"{_widest_gap(recordings)}: the times span {span:.6g} s, which is "
            f"{span / pitch:,.0f} steps, nearly all empty; correct the time there, or its unit"
        )
    dated = {r.clock.stamps.zoned: r for r in recordings if r.clock and r.clock.stamps.dated}
    if len(dated) > 1:
        warn(f"{dated[False].name}: names no time zone, as {dated[True].name} does; UTC is assumed")


def _widest_gap(recordings: Sequence[Recording]) -> str:
    best, last = (0.0, recordings[0].name), math.nan
    for recording in sorted(recordings, key=extent):
        for block in recording.blocks():
            steps = np.nan_to_num(np.diff(block.times, prepend=last))
            last = float(np.fmax.reduce(block.times, initial=last))
            # A stray time is sorted to either end, and is the line to name.
            at = int(steps.argmax())
            stray = at == 1 and block.lines[0] > block.lines[1]
            best = max(best, (float(steps[at]), recording.where(block.lines[at - stray])))
    return best[1]
