"""From a file, or from columns in memory, to a Recording."""

import itertools
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from estimesh.design.errors import InputError
from estimesh.design.numerics.arrays import Matrix, Vector
from estimesh.wording import Warn

from ..cells import NumberStyle
from ..names import quote, split_unit, squeeze
from ..text import open_text
from .columns import Names, unit_of
from .layouts.find import find_sheet
from .layouts.sheet import Row, Sheet
from .recording import Recording, Store
from .timing.clock import Clock, find_clock

_NO_STATE = ("unavailable", "unknown")


def read_file(
    path: Path, names: Names, whole: bool, sample_time: float, store: Store, warn: Warn
) -> Recording:
    """With `whole`, this is the only log, and must have every name."""
    with open_text(path, names.names) as stream:
        try:
            sheet = find_sheet(stream, names, whole, lambda message: warn(f"{path}: {message}"))
            reader = _Reader(sheet, names, whole, sample_time)
            start, rows = store.write(reader.numbers(store.cells))
            if not rows and not reader.labels:
                raise InputError(f"has no rows of data below its header on line {sheet.line}")
            titles, signals, units = reader.outcome()
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
    kind = (sheet.long is not None, sheet.messages)
    places = np.array(signals, np.int64)
    return Recording(
        store, f"{path}: line", str(path), titles, places, units, reader.clock, start, rows, *kind
    )


class _Reader:
    """Turns a sheet's cells into numbers, chunk by chunk."""

    def __init__(self, sheet: Sheet, names: Names, whole: bool, sample_time: float) -> None:
        self._sheet, self._names, self._whole, self._sample_time = sheet, names, whole, sample_time
        self._style = NumberStyle(sheet.separator)
        self._columns: dict[int, int] = {}
        self._time = ""
        self.clock: Clock | None = None
        self.labels: dict[str, int] = {}
        """In a log with a row per value, the names that it has, with their places."""
        self._spellings: list[str] = []
        self._units: list[str] = []

    def numbers(self, cells: int) -> Iterator[Matrix]:
        sheet, started = self._sheet, False
        rows = self._wanted_rows() if sheet.long else sheet.rows
        while chunk := list(itertools.islice(rows, max(256, cells // len(sheet.titles)))):
            lines, texts = zip(*chunk, strict=True)
            columns: list[Sequence[str]] = list(zip(*texts, strict=False))
            if not started:
                self._start(columns)
                started = True
            labels, times = np.zeros(len(lines)), np.full((len(lines), 2), np.nan)
            if sheet.long:
                labels[:] = [self.labels[cell.strip()] for cell in columns[sheet.long.name]]
                values = [self._long_values(columns, lines, sheet.long.value)]
            else:
                values = [self._values(columns[i], lines, i) for i in self._columns.values()]
            if self.clock:
                times = self.clock.read(columns, self._style)
            yield np.column_stack([lines, times, labels, *values])

    def _wanted_rows(self) -> Iterator[Row]:
        long = self._sheet.long
        assert long is not None
        places: dict[tuple[object, ...], int] = {}
        for row in self._sheet.rows:
            label = row[1][long.name].strip()
            wanted = self._names.fits(label)
            if label not in self.labels and (wanted or len(self.labels) < 1000):
                # Spellings that differ only in case and spaces are one label.
                key = (squeeze(label), *(place for _, place in wanted))
                self.labels[label] = places.setdefault(key, len(places))
                if len(places) > len(self._spellings):
                    self._spellings.append(label)
                    self._units.append("" if long.unit is None else row[1][long.unit])
            if wanted:
                yield row

    def _start(self, columns: Sequence[Sequence[str]]) -> None:
        sheet = self._sheet
        if not sheet.long:
            self._columns = self._match(sheet.titles, sheet.units)
        taken = sheet.long[:2] if sheet.long else tuple(self._columns.values())
        self.clock = find_clock(sheet.titles, sheet.units, columns, taken, self._sample_time)
        for index in (*taken, *([self.clock.column] if self.clock else [])):
            self._style.learn(columns[index])

    def _match(self, titles: Sequence[str], units: Sequence[str]) -> dict[int, int]:
        try:
            return self._names.match(titles, whole=self._whole, units=units)
        except InputError as error:
            text = str(error)
            if self._sheet.messages:
                text = text.replace("no column", "no value of").replace("header has", "log has")
                raise InputError(text.replace("the columns", "them")) from None
            raise InputError(f"line {self._sheet.line}: {text}") from None

    def _long_values(self, columns: list[Sequence[str]], lines: Sequence[int], at: int) -> Vector:
        if self.clock:
            # A merged cell, or pandas' sparse index, gives the time on a group's first row alone.
            filled = []
            for cell in columns[self.clock.column]:
                self._time = cell or self._time
                filled.append(self._time)
            columns[self.clock.column] = filled
        cells = ["" if cell in _NO_STATE else cell for cell in columns[at]]
        values = self._values(cells, lines, at)
        return np.where(np.isnan(values), math.inf, values)

    def _values(self, cells: Sequence[str], lines: Sequence[int], column: int) -> Vector:
        values, title = self._style.column(cells), self._sheet.titles[column]
        if values is None:
            self._style.learn(cells)
            unit, known = split_unit(title)[1], {}
            for line, cell in zip(lines, cells, strict=True):
                try:
                    if cell not in known:
                        known[cell] = self._style.number(cell, unit)
                except ValueError as error:
                    remedy = "; correct it, or empty it if it was missed" * (";" not in str(error))
                    raise InputError(
                        f"line {line}, column {quote(title)}: {error}{remedy}"
                    ) from None
            values = np.array([known[cell] for cell in cells])
        return np.where(np.isfinite(values), values, np.nan)

    def outcome(self) -> tuple[list[str], list[int], dict[int, str]]:
        """The titles or labels, the signal of each stored column or label, and their units."""
        titles, units, columns = list(self._sheet.titles), self._sheet.units, self._columns
        signals = list(columns)
        if self._sheet.long:
            titles, units = self._spellings, self._units
            columns = self._match(titles, units)
            by_label = {label: signal for signal, label in columns.items()}
            signals = [by_label.get(label, -1) for label in range(len(titles))]
        return titles, signals, {s: unit_of(titles, units, i) for s, i in columns.items()}


def take_columns(
    table: Any, name: str, names: Names, whole: bool, sample_time: float, store: Store
) -> Recording:
    """A log that is in memory already, as columns by name."""
    try:
        keys = list(table.keys())
        titles = [str(key) for key in keys]
        columns = names.match(titles, whole=whole)
        values = np.array([np.asarray(table[keys[i]], np.float64) for i in columns.values()]).T
        if values.ndim != 2 or values.size == 0:
            raise ValueError(f"together they have the shape {values.shape}")
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    except (AttributeError, TypeError, ValueError) as error:
        raise InputError(
            f"{name}: give equally long columns of numbers, by name ({error})"
        ) from None
    others = {titles[i]: table[key] for i, key in enumerate(keys) if i not in columns.values()}
    if hasattr(getattr(table, "index", None), "name"):  # A DataFrame may be indexed by time.
        others.setdefault(str(table.index.name or ""), table.index)
    clock, times = _clock_of(others, len(values), sample_time)
    values = np.where(np.isfinite(values), values, np.nan)
    rows = np.arange(len(values))
    start, count = store.write([np.column_stack([rows, times, 0 * rows, values])])
    units = {signal: unit_of(titles, (), i) for signal, i in columns.items()}
    signals = np.array(list(columns), np.int64)
    return Recording(store, f"{name}: row", name, titles, signals, units, clock, start, count)


def _clock_of(others: dict[str, Any], rows: int, sample_time: float) -> tuple[Clock | None, Matrix]:
    fitting = {
        title: column
        for title, column in others.items()
        if getattr(column, "__len__", int)() == rows
    }
    columns = list(fitting.values())
    head = [_texts(column, 200) for column in columns]
    clock = find_clock(list(fitting), (), head, (), sample_time)
    if clock is None:
        return None, np.full((rows, 2), np.nan)
    used = (clock.column, clock.date, clock.nanoseconds)
    cells = [_texts(column, rows * (i in used)) for i, column in enumerate(columns)]
    return clock, clock.read(cells, NumberStyle(","))


def _texts(column: Any, count: int) -> list[str]:
    return [str(cell) for cell in itertools.islice(column, count)]
