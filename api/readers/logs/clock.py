"""A log's time column, which is only ever checked: one row is always one step."""

import math
import re
from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np
from numpy.typing import NDArray

from estimesh.design.numerics.arrays import Vector

from ..cells import NumberStyle
from ..names import quote
from .header import split_unit

_SECONDS = {
    word: seconds
    for words, seconds in (
        ("s sec secs second seconds", 1.0),
        ("ms msec millis millisecond milliseconds", 1e-3),
        ("us μs usec micros microseconds", 1e-6),
        ("ns nanoseconds", 1e-9),
        ("min mins minute minutes", 60.0),
        ("h hr hour hours", 3600.0),
    )
    for word in words.split()
}
_TITLE = re.compile(
    r"(?:(?:date|elapsed|unix|run|up)[ _/]?)?"
    r"(?:time(?:[ _]?stamp)?|t|elapsed|epoch|zeit|temps|tiempo)"
    r"(?:[ _/]+(\w+))?|(seconds|secs?|millis|milliseconds|ms|micros|minutes)"
)
_TIME_OF_DAY = re.compile(r"(\d{1,2}):(\d\d):(\d\d(?:[.,]\d+)?)\s*(?:([ap])\.?m)?", re.IGNORECASE)
_DAY = 86400.0
RATE_TOLERANCE = 0.02
GAP = 1.5


def find_clock(titles: Sequence[str], taken: Sequence[int], units: Sequence[str]) -> "Clock | None":
    """The clock of a log with these titles and, maybe, a row of units."""
    for column, title in enumerate(titles):
        name, unit = split_unit(title)
        found = _TITLE.fullmatch(name)
        if column in taken or not found:
            continue
        below = units[column].strip("()[] ").lower() if column < len(units) else ""
        unit = unit or found[1] or found[2] or below
        if unit in _SECONDS or not unit or not re.match(r"t\b|t_|temps", name):
            return Clock(column, title, _SECONDS.get(unit))
    return None


class Clock:
    """Follows the time column chunk by chunk, and says at the end what was odd about it."""

    def __init__(self, column: int, title: str, unit: float | None) -> None:
        self.column, self._title, self._unit = column, quote(title), unit
        self._last = math.nan
        self._usual = math.nan
        self._coarse = self._daily = False
        self._total, self._steps = 0.0, 0
        self._odd: dict[str, tuple[int, int, float]] = {}
        """Kind: how often, and the first one's line and size."""

    def follow(self, cells: Sequence[str], lines: Sequence[int], style: NumberStyle) -> None:
        """Take in the next rows."""
        times = style.column(cells)
        if times is None:
            times = np.array([self._seconds(cell, style) for cell in cells])
        times = np.where(np.isfinite(times), times, np.nan)
        if self._unit is None and times[0] > 1e11:
            self._unit = 1e-3 if times[0] < 1e14 else 1e-6 if times[0] < 1e17 else 1e-9
        steps = np.diff(times, prepend=self._last) * (self._unit or 1.0)
        self._last = times[-1]
        if self._daily:
            steps[steps < -_DAY / 2] += _DAY
        if math.isnan(self._usual) and (steps > 0).any():
            self._usual = float(np.median(steps[steps > 0]))
            # A clock that ticks more slowly than the rows come repeats itself, and that is fine.
            self._coarse = bool((steps == 0).sum() > len(steps) / 4)
        gap = steps > GAP * self._usual
        back = steps < 0 if self._coarse else steps <= 0
        self._note("gap", gap, steps, lines)
        self._note("back", back, steps, lines)
        self._note("unread", np.isnan(times), steps, lines)
        regular = steps[~(gap | back | np.isnan(steps))]
        self._total += float(regular.sum())
        self._steps += len(regular)

    def _seconds(self, cell: str, style: NumberStyle) -> float:
        try:
            return style.number(cell)
        except ValueError:
            pass
        try:
            moment = datetime.fromisoformat(cell.strip())
            self._unit = 1.0
            return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
        except ValueError:
            found = _TIME_OF_DAY.search(cell)
        if found is None:
            return math.nan
        self._unit, self._daily = 1.0, True
        hour = int(found[1]) % 12 + 12 * (found[4] in "pP") if found[4] else int(found[1])
        return 3600 * hour + 60 * int(found[2]) + float(found[3].replace(",", "."))

    def _note(
        self, kind: str, where: NDArray[np.bool_], steps: Vector, lines: Sequence[int]
    ) -> None:
        if where.any():
            first = int(where.argmax())
            count, line, size = self._odd.get(kind, (0, lines[first], float(steps[first])))
            self._odd[kind] = (count + int(where.sum()), line, size)

    def findings(self, sample_time: float) -> list[str]:
        """The warnings, once every row has been seen."""
        if not self._steps:
            return []
        texts = {
            "gap": "has a gap of {size:.4g} s",
            "back": "stands still or goes back",
            "unread": "holds no time",
        }
        found = [
            f"line {line}: {self._title} {texts[kind].format(size=size)}"
            + f" (and on {count - 1:,} more lines)" * (count > 1)
            for kind, (count, line, size) in self._odd.items()
        ]
        period = self._total / self._steps
        slack = RATE_TOLERANCE * sample_time + self._coarse * self._usual / self._steps
        if abs(period - sample_time) > slack:
            found.append(
                f"{self._title} advances {period:.4g} s per row"
                + " (if it is in seconds)" * (self._unit is None)
                + f", but sample_time is {sample_time:g} s"
            )
        return [f"{finding}; each row is still taken as one step" for finding in found]
