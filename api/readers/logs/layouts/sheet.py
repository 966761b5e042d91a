"""What every layout comes down to: rows of cells under titles."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

Row: TypeAlias = tuple[int, list[str]]
"""A line's number and its cells."""
MARK = "time mark"
"""The title of the time that a terminal puts before each line."""


class LongColumns(NamedTuple):
    """The columns of a log with a row per value."""

    name: int
    value: int
    unit: int | None


@dataclass(frozen=True)
class Sheet:
    """A log's rows of data, each with a cell for every title."""

    titles: Sequence[str]
    rows: Iterator[Row]
    separator: str
    line: int
    """Where the titles are."""
    units: list[str] = field(default_factory=list)
    """The row of units. It is complete once the first row has been read."""
    long: LongColumns | None = None
    messages: bool = False
    """Whether a row may be only part of a step, even where no time shows that."""
