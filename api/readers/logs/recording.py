"""One log as numbers. They wait in a temporary file, so that memory does not grow with the log."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import IO, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from estimesh.design.numerics.arrays import Matrix, Vector

from .timing.clock import Clock

Indices: TypeAlias = NDArray[np.int64]
BEFORE_VALUES = 4
"""A stored row starts with its line, its time in both readings, and the place of its label."""


class Block(NamedTuple):
    """Consecutive rows of a log."""

    lines: Indices
    times: Vector
    signals: Indices
    """Which signal each value is."""
    values: Matrix
    """NaN where the row has none. Infinite where a row per value says that it was missed."""


class Store:
    """The rows of all logs of one run."""

    def __init__(self, file: IO[bytes], cells: int) -> None:
        self._file, self.cells = file, cells

    def write(self, parts: Iterable[Matrix]) -> tuple[int, int]:
        """Where the rows start, and how many they are."""
        start, rows = self._file.seek(0, 2), 0
        for part in parts:
            self._file.seek(0, 2)
            self._file.write(part.tobytes())
            rows += len(part)
        return start, rows

    def read(self, start: int, rows: int, width: int) -> Matrix:
        """So many rows, from that byte on."""
        self._file.seek(start)
        return np.frombuffer(self._file.read(8 * rows * width)).reshape(rows, width)


@dataclass(eq=False)
class Recording:
    """A log's rows, and what has been learnt of its clock."""

    store: Store
    source: str
    """What stands before a line's number in a message: "log.csv: line"."""
    name: str
    titles: list[str]
    signals: Indices
    """The signal of each column, or of each label in a log with a row per value."""
    units: dict[int, str]
    clock: Clock | None
    start: int
    rows: int
    long: bool = False
    messages: bool = False
    """Whether a row may be only part of a step, even where no time shows that."""
    reading: int = 0
    """1 if its dates have the month first."""
    shift: float = 0.0
    counts: Indices = field(init=False)
    """Of values, by signal."""

    def __post_init__(self) -> None:
        self.counts = np.zeros(self.signals.max() + 1, np.int64)
        for block in self.blocks():
            given = block.signals[~np.isnan(block.values)]
            self.counts += np.bincount(given, minlength=len(self.counts))

    @property
    def found(self) -> frozenset[int]:
        """The signals that it has."""
        return frozenset(self.signals[self.signals >= 0].tolist())

    @property
    def fastest(self) -> int:
        """The signal with the most values."""
        return int(self.counts.argmax())

    @property
    def _width(self) -> int:
        return BEFORE_VALUES + (1 if self.long else len(self.signals))

    def where(self, line: int) -> str:
        """A line, for a message."""
        return f"{self.source} {line}"

    def blocks(self, share: int = 1) -> Iterator[Block]:
        """All rows. Each of `share` logs that are read together takes smaller blocks."""
        size = max(256 // min(share, 8), self.store.cells // (self._width * share))
        for first in range(0, self.rows, size):
            if len((block := self.block(first, size)).lines):
                yield block

    def head(self) -> Block:
        """Enough of the first rows to judge the clock by."""
        return self.block(0, max(1000, 30 * len(self.signals) * self.long))

    def block(self, first: int, count: int) -> Block:
        """At most `count` rows."""
        rows = self._stored(first, count)
        if self.long:
            signals = self.signals[rows[:, 3:4].astype(np.int64)]
            rows, signals = rows[signals[:, 0] >= 0], signals[signals[:, 0] >= 0]
        else:
            signals = np.broadcast_to(self.signals, (len(rows), len(self.signals)))
        unit = (self.clock and self.clock.unit) or 1.0
        times = rows[:, 1 + self.reading] * unit + self.shift
        return Block(rows[:, 0].astype(np.int64), times, signals, rows[:, BEFORE_VALUES:])

    def _stored(self, first: int, count: int) -> Matrix:
        start = self.start + 8 * first * self._width
        return self.store.read(start, min(count, self.rows - first), self._width)

    def reverse(self) -> None:
        """Put the last row first."""
        size = max(256, self.store.cells // self._width)
        parts = (self._stored(first, size)[::-1] for first in reversed(range(0, self.rows, size)))
        self.start, _ = self.store.write(parts)

    def sort(self) -> None:
        """Put the rows in the order of their times. One without a time follows the one above it."""
        rows = self._stored(0, self.rows)
        times = rows[:, 1 + self.reading]
        above = np.maximum.accumulate(np.where(np.isnan(times), 0, np.arange(len(times))))
        order = np.argsort(np.nan_to_num(times[above], nan=-np.inf), kind="stable")
        parts = np.array_split(order, 1 + len(order) * self._width // max(1000, self.store.cells))
        self.start, _ = self.store.write(rows[part] for part in parts)
