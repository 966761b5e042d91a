"""Telling a log's layout from its first lines."""

from collections.abc import Iterator
from typing import TextIO

from estimesh.design.errors import InputError
from estimesh.wording import Warn

from ...cells import looks_numeric
from ..columns import Names
from .header import Header, best_header, find_header
from .labview import labview_sheet
from .lines import Lines
from .long import find_long
from .pairs import pairs_sheet
from .rows import RowFinder, records
from .sheet import MARK, LongColumns, Row, Sheet


def find_sheet(stream: TextIO, names: Names, whole: bool, warn: Warn) -> Sheet:
    """The rows of a log. With `whole`, it is the only log, and must have every name."""
    source = Lines(stream)
    head = source.head()
    if not any(line.strip() for line in head):
        raise InputError("is empty; a log has a header, then one row per step")
    if sheet := labview_sheet(source, warn):
        return sheet
    best = best_header(head, names)
    plain = best.above_its_data or best.separator != " "
    plain = plain and not any(map(looks_numeric, best.titles))
    if not (plain and best.names_found):
        complete = best.names_found == len(names.names) > 1
        if not complete and (long := find_long(head, names)) and not _has_pairs(head, long[0]):
            return _table(source, *long, warn)
        if not (complete and _is_titles(best.titles)) and (
            sheet := pairs_sheet(source, names, warn)
        ):
            return sheet
    return _table(source, find_header(best, names, whole), None, warn)


def _is_titles(cells: list[str]) -> bool:
    return not any(cell.endswith((":", "=")) or cell in (":", "=") for cell in cells)


def _has_pairs(head: list[str], header: Header) -> bool:
    """Whether lines such as `Temp = 20.5` were taken for columns."""
    return header.separator == " " and any(" = " in line or " : " in line for line in head)


def _table(source: Lines, header: Header, long: LongColumns | None, warn: Warn) -> Sheet:
    finder = RowFinder(header, warn, long=long is not None)
    rows = finder.rows(records(source.after(header.line), header), source)
    titles = header.titles
    if source.marked:
        titles, rows = (*titles, MARK), _marked(rows, source)
    return Sheet(titles, rows, header.separator, header.line, finder.units, long, long is not None)


def _marked(rows: Iterator[Row], source: Lines) -> Iterator[Row]:
    return ((number, [*cells, source.mark(number)]) for number, cells in rows)
