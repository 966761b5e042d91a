"""Tables with a row per value, as databases and message brokers export them."""

import re
from collections import Counter
from collections.abc import Sequence

from ...cells import is_comment, looks_numeric
from ...names import split_unit
from ..columns import Names
from ..timing.clock import is_time_title
from .header import Header, splits
from .sheet import LongColumns

_NAME = re.compile(
    r"_?(field|name|signal|sensor|channel|topic|entity|tag|variable|key|metric|parameter|series"
    r"|measurement|measure|feed|point|quantity|item|label)([ _]?(name|id|key))?"
)
_VALUE = re.compile(
    r"(\w*[ _])?(value|val|state|reading|payload|data|measurement|wert|valeur|valor)([ _:]+\w+)?"
)


def find_long(lines: Sequence[str], names: Names) -> tuple[Header, LongColumns] | None:
    """The header and the columns, if names stand in a column with their values beside them."""
    table = [dict(splits(line)) for line in lines]
    hits = [
        (number, (separator, len(cells), column))
        for number, ways in enumerate(table)
        for separator, cells in ways.items()
        if not is_comment(lines[number]) and any(map(looks_numeric, cells))
        for column, cell in enumerate(cells)
        if not looks_numeric(cell) and names.fits(cell.strip())
    ]
    shapes = Counter(shape for _, shape in hits)
    if not shapes:
        return _by_titles(table)
    separator, width, name = shape = max(shapes, key=lambda each: (each[0] != " ", shapes[each]))
    first = next(number for number, each in hits if each == shape)
    row = table[first][separator]
    if sum(bool(names.fits(cell.strip())) for cell in row) > 1 and not _by_titles(table):
        return None
    above = [(number, table[number].get(separator, [])) for number in range(first)]
    headers = [
        (sum(bool(_VALUE.fullmatch(split_unit(cell)[0])) for cell in cells) > 0, number + 1, cells)
        for number, cells in above
        if len(cells) == width and any(cells) and not any(map(looks_numeric, cells))
    ]
    _, line, titles = max(headers, key=lambda each: (each[0], -each[1]), default=(0, first, []))
    if not titles:
        line = next(n for n, cells in [*above, (first, row)] if _is_like(cells, row))
        titles = ["time" * (i == 0 != name and width > 2) for i in range(width)]
    titles = [title.strip() for title in titles]
    numbers = [
        i
        for i, cell in enumerate(row)
        if i != name and looks_numeric(cell) and not is_time_title(titles[i])
    ]
    values = _titled(titles, _VALUE, name) or numbers
    if len(values) != 1 and not _titled(titles, _VALUE, name):
        return None
    titles[values[0]] = titles[values[0]] or "value"
    return _result(line, separator, titles, name, values[0])


def _is_like(cells: Sequence[str], row: Sequence[str]) -> bool:
    return len(cells) == len(row) and any(map(looks_numeric, cells))


def _titled(titles: Sequence[str], pattern: re.Pattern[str], other: int = -1) -> list[int]:
    """The columns with such a title, the plainest first."""
    names = [split_unit(title)[0] for title in titles]
    found = [i for i, name in enumerate(names) if i != other and pattern.fullmatch(name)]
    return sorted(found, key=lambda i: ("value" not in names[i], "measure" in names[i], i))


def _by_titles(table: Sequence[dict[str, list[str]]]) -> tuple[Header, LongColumns] | None:
    """For a log whose first rows are all of other signals."""
    for number, ways in enumerate(table, 1):
        for separator, cells in ways.items():
            if separator != " " and (values := _titled(cells, _VALUE)):
                for name in _titled(cells, _NAME, values[0]):
                    return _result(number, separator, cells, name, values[0])
    return None


def _result(
    line: int, separator: str, titles: Sequence[str], name: int, value: int
) -> tuple[Header, LongColumns]:
    unit = next(iter(_titled(titles, re.compile(r"_?units?([ _]of[ _]measure\w*)?"))), None)
    header = Header(line, separator, tuple(titles), (name, value))
    return header, LongColumns(name, value, unit)
