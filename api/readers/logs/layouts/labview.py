"""LabVIEW's .lvm files: segments of rows, each under a header and a time base of its own."""

import itertools
import math
import re
from collections.abc import Iterator, Sequence

from estimesh.design.errors import InputError
from estimesh.wording import Warn

from ...cells import looks_numeric
from ..timing.stamps import Stamps
from .lines import Lines
from .sheet import Row, Sheet

_X = "X_Value"


def labview_sheet(source: Lines, warn: Warn) -> Sheet | None:
    """The segments as one table on one clock; None for a file of another kind."""
    head = source.head()
    if not (head and head[0].startswith("LabVIEW Measurement")):
        return None
    line = next((number for number, text in enumerate(head, 1) if text.startswith(_X)), 0)
    if not line:
        raise InputError(f"is a LabVIEW file without a line that starts with {_X}")
    separator = head[line - 1][len(_X) : len(_X) + 1] or "\t"
    titles = ["time (s)", *_channels(head[line - 1].rstrip("\n").split(separator))]
    units: list[str] = []
    # Its numbers never group thousands, so a comma within a cell is the decimal mark.
    lines = (text if separator == "," else text.replace(",", ".") for text in source.after(0))
    named = [title if separator == "," else title.replace(",", ".") for title in titles[1:]]
    return Sheet(titles, _rows(lines, separator, named, units, warn), separator, line, units)


def _channels(cells: Sequence[str]) -> dict[str, int]:
    return {cell: i for i, cell in enumerate(cells) if cell not in (_X, "Comment", "")}


def _rows(
    lines: Iterator[str], separator: str, titles: Sequence[str], units: list[str], warn: Warn
) -> Iterator[Row]:
    keys: dict[str, list[str]] = {}
    columns: list[int] = []
    clock = _Clock()
    for number, line in enumerate(lines, 1):
        cells = line.rstrip("\n").split(separator)
        if cells[0] == _X:
            channels = _channels(cells)
            if not set(titles) <= set(channels):
                raise InputError(f"line {number}: this segment has other channels than the first")
            columns = [channels[title] for title in titles]
            labels = keys.get("Y_Unit_Label", [])
            units[:] = ["s", *(labels[i] if i < len(labels) else "" for i in columns)]
            clock.start_segment(keys)
        elif cells[0] and not looks_numeric(cells[0]):
            keys[cells[0]] = cells
            if cells[0].startswith("***End_of_Header"):
                clock.start_segment(keys)
        elif columns and any(cells[: max(columns) + 1]):
            if not line.endswith("\n") and len(cells) <= max(columns):
                warn(f"line {number}: the last line is cut short, and is left out")
                return
            values = (cells[i] if i < len(cells) else "" for i in columns)
            yield number, [repr(clock.time(_number(cells[0]))), *values]


class _Clock:
    """X may run on from segment to segment, start again in each, or be left out."""

    def __init__(self) -> None:
        self._origin = self._start = self._last = self._offset = math.nan
        self._x0, self._delta, self._count = 0.0, math.nan, itertools.count()
        self._moved = False

    def start_segment(self, keys: dict[str, list[str]]) -> None:
        date, time, x0, delta = (
            next(filter(None, keys.get(key, [])[1:]), "")
            for key in ("Date", "Time", "X0", "Delta_X")
        )
        self._start = Stamps().read(f"{date} {time}")[0]
        self._x0, self._delta = _number(x0 or "0"), _number(delta)
        self._count, self._moved = itertools.count(), True

    def time(self, x: float) -> float:
        counted = self._x0 + self._delta * next(self._count)
        x = counted if math.isnan(x) else x
        if math.isnan(self._offset):
            self._origin, self._offset = self._start - x, 0.0
        elif self._moved and x + self._offset <= self._last:
            # The segment's own date and time say where it belongs. Without them, it runs on.
            start = self._start - self._origin
            following = self._last + (0.0 if math.isnan(self._delta) else self._delta)
            self._offset = (start if start > self._last else following) - x
        self._moved, self._last = False, x + self._offset
        return self._last


def _number(cell: str) -> float:
    return float(cell) if re.fullmatch(r"[+-]?\d+\.?\d*([eE][+-]?\d+)?", cell.strip()) else math.nan
