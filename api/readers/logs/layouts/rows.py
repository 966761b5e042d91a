"""From the lines of a log to the rows of data."""

import csv
import itertools
import re
from collections import deque
from collections.abc import Iterator

from estimesh.design.errors import InputError
from estimesh.wording import Warn

from ...cells import is_comment, is_missing, looks_numeric
from ...names import fold, quote
from .header import Header
from .lines import Lines
from .sheet import Row

_SUMMARY = re.compile(r"(total|sum|average|avg|mean|median|min(imum)?|max(imum)?|std|count)s?[.:]?")
_FAULT = re.compile(r"err(or)?\b|fail|#\S+[!?]", re.IGNORECASE)
"""A failed reading, which must not pass for a unit or a closing remark."""


def records(lines: Iterator[str], header: Header) -> Iterator[Row]:
    """The lines below the header, divided into cells."""
    if header.separator == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=header.separator, skipinitialspace=True)
    number = header.line + 1
    try:
        for cells in reader:
            following = header.line + reader.line_num + 1
            if following > number + 1 and _swallowed_rows(cells, header):
                raise csv.Error
            yield number, cells
            number = following
    except csv.Error:
        raise InputError(f"line {number}: a quotation mark is never closed; remove it") from None


def _swallowed_rows(cells: list[str], header: Header) -> bool:
    """Whether a cell of several lines holds rows of the log, rather than a note."""
    later = [line for cell in cells for line in cell.split("\n")[1:] if line]
    return any(line.count(header.separator) >= len(header.titles) - 1 for line in later)


class RowFinder:
    """Tells data from blank rows, units, comments, repeated headers and a last line cut short."""

    def __init__(self, header: Header, warn: Warn, *, long: bool) -> None:
        self._header, self._warn, self._long = header, warn, long
        self._width = len(header.titles)
        self._named = max(i for i, title in enumerate(header.titles) if title) + 1
        self._only_signals = sum(map(bool, header.titles)) == len(header.columns) and not long
        self._warned: set[str] = set()
        self._recent: deque[list[str]] = deque(maxlen=200)
        self.units: list[str] = []

    def rows(self, rows: Iterator[Row], source: Lines) -> Iterator[Row]:
        """The rows of data, each as wide as the header."""
        # What an empty row or a line of text means depends on whether data follows it.
        blank, empty, text = 0, 0, None
        held: Row | None = None
        number = 0
        for number, cells in rows:
            chatter = source.marked and len(cells) < self._named and not _all_numbers(cells)
            if chatter or not self._is_data(cells):
                if not "".join(cells).strip():
                    empty += self._only_signals and len(cells) >= self._named
                    blank = blank or number
                elif self._is_remark(number, cells, started=held is not None):
                    pass
                elif held is None and not self.units:
                    self.units[:] = cells
                elif held is not None:
                    text = text or (number, cells)
                continue
            if text and source.marked:
                self._once("text", f"line {text[0]}: text between the rows is left out")
                text = None
            if text:
                shown = quote(self._header.separator.join(text[1])[:60])
                raise InputError(f"line {text[0]}: {shown} is not a row of data; remove that line")
            if held:
                yield self._checked(held)
            if blank:
                yield from self._missed(blank, empty)
                blank = empty = 0
            held = (number, cells)
        if held and not (held[0] == number and self._is_cut(held, source.ended)):
            yield self._checked(held)
        if empty:
            self._warn(f"line {blank}: the empty rows at the end are left out")
        if text:
            self._warn(f"line {text[0]}: the text at the end is left out")

    def _is_data(self, cells: list[str]) -> bool:
        if not cells or is_comment(cells[0]):
            return False
        if self._long and len(cells) >= self._named and cells[self._header.columns[0]]:
            return not self._is_header(cells)
        if self._recent and cells[0][:1].isdigit():
            return True
        if self._recent and _SUMMARY.fullmatch(fold(cells[0])):
            return not looks_numeric(self._recent[-1][0])
        signals = [cells[i] for i in self._header.columns if i < len(cells)]
        if any(map(_FAULT.match, signals)):
            return not self._is_header(cells)
        if any(map(looks_numeric, cells)):
            # In a row of units, "1" and "1/s" are units too.
            units = all(re.match(r"1(/|$)", cell) for cell in cells if looks_numeric(cell))
            words = any(not (looks_numeric(cell) or is_missing(cell)) for cell in signals)
            return not (units and words and not self._recent) and not self._is_header(cells)
        if not (self._recent or self._only_signals) and set(signals) <= {*"-–—", ""}:
            return False  # Units, of signals that have none.
        return bool("".join(signals).strip()) and all(
            is_missing(cell) or fold(cell).lstrip("+-") in ("inf", "true", "false")
            for cell in signals
        )

    def _is_header(self, cells: list[str]) -> bool:
        return [fold(cell) for cell in cells] == [fold(title) for title in self._header.titles]

    def _is_remark(self, number: int, cells: list[str], started: bool) -> bool:
        if started and self._is_header(cells):
            if not self._long:  # A database repeats it for each series.
                self._once("header", f"line {number}: the header comes again; the steps run on")
            return True
        return is_comment(cells[0]) or cells == self.units

    def _missed(self, line: int, count: int) -> Iterator[Row]:
        """In a log of nothing but signals, a row of empty cells is a step that missed them all."""
        if count:
            self._once("empty", f"line {line}: a row of empty cells is taken as a missed step")
        elif self._width == 1:
            self._once(
                "blank", f"line {line}: blank lines are skipped; write NaN for a missed step"
            )
        return itertools.repeat((line, [""] * self._width), count)

    def _checked(self, row: Row) -> Row:
        number, cells = row
        self._recent.append(cells)
        if len(cells) == self._width:
            return row
        count = f"line {number}: has {len(cells)} cells, but the header has {self._named}"
        if "".join(cells[self._width :]).strip():
            commas = "; if its decimals are commas, save the log with ; between cells"
            raise InputError(count + commas * (self._header.separator == ","))
        if len(cells) < self._named:
            if len(cells) <= max(self._header.columns) or self._header.separator == " ":
                raise InputError(f"{count}; complete that line, or remove it")
            self._once("short", f"{count}; the missing ones are taken to be the last")
        return number, (cells + [""] * self._width)[: self._width]

    def _is_cut(self, row: Row, ended: bool) -> bool:
        """Whether the file's last line stops before the end of its last signal."""
        number, cells = row
        last = max(self._header.columns)
        cut = bool(self._recent) and len(cells) <= last
        if self._recent and len(cells) == last + 1 and not ended:
            cell, before = cells[last], [earlier[last] for earlier in self._recent]
            cut = len(self._recent[-1]) > len(cells) or _stops_early(cell, before)
            if not cut and looks_numeric(cell) and len(cell) < min(map(len, before)):
                self._warn(f"line {number}: has no line end, so its last cell may be cut short")
        if cut:
            self._warn(f"line {number}: the last line is cut short, and is left out")
        return cut

    def _once(self, kind: str, message: str) -> None:
        if kind not in self._warned:
            self._warned.add(kind)
            self._warn(message)


def _all_numbers(cells: list[str]) -> bool:
    return all(looks_numeric(cell) or is_missing(cell) for cell in cells)


def _stops_early(cell: str, before: list[str]) -> bool:
    """Whether a cell has fewer decimals than those above it, which all have equally many."""
    if not looks_numeric(cell) and (cell or "" in before):
        return False
    decimals = [_decimals(earlier) for earlier in before if looks_numeric(earlier)]
    regular = len(decimals) >= 5 and len(set(decimals)) == 1
    return cell.endswith(tuple("eE+-")) or (regular and _decimals(cell) < decimals[0])


def _decimals(cell: str) -> int:
    """How many characters there are from the decimal mark on."""
    return len(cell.strip().lstrip("+-0123456789"))
