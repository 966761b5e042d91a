"""Finding a log's time column, and reading it."""

import math
import re
from collections.abc import Collection, Sequence

import numpy as np

from estimesh.design.numerics.arrays import Matrix

from ...cells import NumberStyle
from ...names import fold
from .stamps import Stamps, split_zone

_SECONDS = {
    word: seconds
    for words, seconds in (
        ("s sec secs second seconds", 1.0),
        ("ms msec millis millisecond milliseconds", 1e-3),
        ("us μs usec micros microsecond microseconds", 1e-6),
        ("ns nanos nanosecond nanoseconds", 1e-9),
        ("min mins minute minutes", 60.0),
        ("h hr hrs hour hours", 3600.0),
        ("day days", 86400.0),
    )
    for word in words.split()
}
_TIME, _DATE, _BRIEF, _PLAIN, _SPANS = (
    frozenset(words.split())
    for words in (
        "time timestamp datetime stamp uptime runtime unixtime epoch elapsed created zeit uhrzeit "
        "zeitstempel tiempo tempo heure horodatage hora tijd tid czas время 时间 時間 時刻",
        "date datum fecha дата 日期 日付",
        # Titles that a time may have, and other things too.
        "t ts temps unix utc seconds secs sec millis milliseconds ms micros minutes",
        "at in of local unix utc iso since boot start log sample field header zone",
        # A time with one of these is no clock.
        "remaining to until constant delta diff step interval",
    )
)
_COMPACT = re.compile(r"(20\d{6})([0-2]\d)([0-5]\d)([0-5]\d(?:\.\d+)?)")
Columns = Sequence[Sequence[str]]


def _words(title: str) -> list[str]:
    title = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", split_zone(title)[1].strip() or title)
    return re.findall(r"[^\W\d_]+|\d+", fold(title))


def _rank(title: str) -> int:
    """3 for a title that says time and no more, down to 0 for one that does not say it."""
    words = set(_words(title))
    if words & _SPANS:
        return 0
    if words & _TIME or words == {"x", "value"}:
        return 3 if words <= _TIME | _DATE | _PLAIN | {*_SECONDS, "x", "value"} else 2
    brief = _BRIEF | _DATE
    return int(bool(words & brief) and words <= brief | _PLAIN | set(_SECONDS))


def is_time_title(title: str) -> bool:
    """Whether a column with this title may hold the time."""
    return _rank(title) > 0


def find_clock(
    titles: Sequence[str],
    units: Sequence[str],
    columns: Columns,
    taken: Collection[int],
    sample_time: float,
) -> "Clock | None":
    """The clock of a log that starts with these cells: by its title, or else by what it holds."""
    free = [i for i in range(len(titles)) if i not in taken]
    samples = {i: [cell for cell in columns[i][:200] if cell.strip()] for i in free}
    stamped = {i: _kind(cells) for i, cells in samples.items()}
    dates = [i for i in free if stamped[i] == "date"]

    def merit(i: int) -> tuple[bool, int]:
        rank = _rank(titles[i])
        if stamped[i] and not set(_words(titles[i])) & _SPANS:
            rank = max(2 * rank, {"date": 1, "time": 3, "both": 5}[stamped[i]])
        elif not any(map(str.isdigit, "".join(samples[i]))):
            rank = 0
        else:
            rank *= 2
        return rank > 2 and len(set(samples[i])) > 1, rank

    column = max(free, key=merit, default=None)
    if column is None or not merit(column)[1]:
        return None
    words = _words(f"{titles[column]} {units[column] if column < len(units) else ''}")
    unit = next((_SECONDS[word] for word in reversed(words) if word in _SECONDS), None)
    clock = Clock(titles[column], unit, sure=merit(column)[1] > 4 or bool(stamped[column]))
    clock.countdown = "left" in words
    clock.column, cells = column, samples[column]
    if stamped[column] == "time" and dates:
        clock.date = dates[0]
    elif unit == 1:
        # ROS 2 gives the seconds and the nanoseconds a column each.
        nanos = [i for i in free if re.search(r"(nanosec|nsecs?)$", fold(titles[i]))]
        clock.nanoseconds = next((i for i in nanos if i != column), None)
    brisk = sample_time < 30 and 2 * len(set(cells)) > len(cells)
    clock.stamps = Stamps(split_zone(titles[column])[0], minutes_first=brisk)
    return clock


def _kind(cells: Sequence[str]) -> str:
    """Whether most cells hold a "date", a "time" of day or "both"."""
    kinds = [_kind_of(cell) for cell in cells[:5]]
    return max(kinds, key=kinds.count, default="")


def _kind_of(cell: str) -> str:
    stamps = Stamps()
    number = re.fullmatch(r"[-+\d\s]*[.,]?[-+\deE\s]*", cell) and cell.count("-") < 2
    if number or math.isnan(stamps.read(cell)[0]):
        return ""
    if not stamps.dated:
        return "time"
    return "both" if re.search(r"\d:\d\d|\d[T_ ]\d\d", cell) else "date"


class Clock:
    """Turns the time column into numbers that run on over midnight and a counter's overflow."""

    def __init__(self, title: str, unit: float | None, *, sure: bool) -> None:
        self.title, self.unit = title, unit
        """Seconds per count; None until something shows it."""
        self.sure = sure
        """Whether it can hardly be anything but the time."""
        self.countdown = False
        """Whether its title allows that it runs backwards while the rows are in order."""
        self.column = 0
        self.date: int | None = None
        self.nanoseconds: int | None = None
        self.stamps = Stamps()
        self._last = math.nan

    def read(self, columns: Columns, style: NumberStyle) -> Matrix:
        """The next rows' counts, with a date's day read first and with its month first."""
        cells = columns[self.column]
        if self.date is not None:
            cells = [f"{d} {t}" for d, t in zip(columns[self.date], cells, strict=True)]
        numbers = None if _COMPACT.fullmatch(cells[0]) else style.column(cells)
        if numbers is not None:
            if self.nanoseconds is not None:
                nanos = style.column(columns[self.nanoseconds])
                numbers = numbers if nanos is None else numbers + nanos / 1e9
            return self.follow(np.column_stack([numbers, numbers]))
        known = {cell: self._cell(cell, style) for cell in set(cells)}
        return self.follow(np.array([known[cell] for cell in cells]))

    def _cell(self, cell: str, style: NumberStyle) -> tuple[float, float]:
        if compact := _COMPACT.fullmatch(cell):
            cell = "{} {}:{}:{}".format(*compact.groups())
        elif ":" not in cell:
            found = re.fullmatch(r"(.*\d) ?([a-zμ]+)", fold(cell))
            suffix = found[2] if found and found[2] in _SECONDS else ""
            try:
                number = style.number(cell, suffix)
                self.unit = _SECONDS.get(suffix, self.unit)
                return number, number
            except ValueError:
                pass
        times = self.stamps.read(cell)
        self.unit = self.unit if math.isnan(times[0]) else 1.0
        return times

    def follow(self, times: Matrix) -> Matrix:
        """The same for rows that are numbers already."""
        times = np.where(np.abs(times) < 1e20, times, np.nan)
        read = np.flatnonzero(~np.isnan(times[:, 0]))
        if not len(read) or self.stamps.dated:
            return times
        first = times[read[0], 0]
        if self.unit is None and first > 1e11:
            self.unit = 1e-3 if first < 1e14 else 1e-6 if first < 1e17 else 1e-9
        steps = np.diff(times[read, 0], prepend=first if math.isnan(self._last) else self._last)
        if period := self.stamps.period:
            turns = -np.cumsum(np.round(steps / period))
        else:
            period = 2.0**32
            laps = np.round(steps / period)
            turns = -np.cumsum(laps * (np.abs(steps / period - laps) < 0.01) * (first < period))
        times[read] += period * turns[:, None]
        self._last = times[read[-1], 0]
        return times
