"""Finding a log's header, its separator and the wanted columns."""

import csv
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

from estimesh.design.errors import InputError

from ...cells import looks_numeric
from ...names import listing
from ..columns import Names
from .lines import SEARCH_LINES

_NUMBERS = re.compile(r"[\d\s.,;|:/eETZ+-]*")


@dataclass(frozen=True)
class Header:
    """The line of a log that names its columns."""

    line: int
    separator: str
    titles: tuple[str, ...]
    columns: tuple[int, ...]
    """Those that are read."""


def splits(line: str) -> Iterator[tuple[str, list[str]]]:
    """Each way in which the line might divide into titles."""
    bare = re.sub(r"^\s*(#|%|//)\s+|^#(?=\w)", "", line.rstrip("\n"))
    for separator in ",;\t| ":
        text = bare.strip() if separator == " " else bare
        if separator == " " and "  " in text:
            yield separator, re.split(r"\s{2,}", text)
        if separator == "," or separator in text:
            reader = csv.reader([text], delimiter=separator, skipinitialspace=True)
            with suppress(csv.Error):
                yield separator, next(reader, [])


class Candidate(NamedTuple):
    """One way to read one line as the header. The first three fields rank it."""

    names_found: int
    above_its_data: bool
    """Words of a title can look like names, but only a header has the shape of the rows below."""
    text_cells: int
    line: int
    separator: str
    titles: list[str]


def _candidates(lines: Sequence[str], number: int, names: Names) -> Iterator[Candidate]:
    text = lines[number - 1]
    # A spreadsheet keeps the line break of a title that was wrapped in its cell.
    while text.count('"') % 2 and number < len(lines) and not looks_numeric(lines[number]):
        text, number = text + lines[number], number + 1
    below = next((line for line in lines[number:] if any(map(str.isdigit, line))), "")
    shapes = {(separator, len(cells)) for separator, cells in splits(below)}
    for separator, cells in splits(text):
        titles = [re.sub(r"^'(.*)'$|^'(?=[=+@-])", r"\1", cell.strip(" \ufeff")) for cell in cells]
        found = names.count(titles)
        shaped = (separator, len(cells)) in shapes and not any(map(looks_numeric, titles))
        yield Candidate(found, shaped, len(cells) * (separator != " "), number, separator, titles)


def best_header(lines: Sequence[str], names: Names) -> Candidate:
    """The line, among a log's first, that has the most of the names."""
    best = Candidate(0, False, 0, 0, ",", [])
    worded = not any(map(_NUMBERS.fullmatch, names.names))
    for number, line in enumerate(lines, 1):
        if worded and best.names_found and _NUMBERS.fullmatch(line):
            continue
        best = max([best, *_candidates(lines, number, names)], key=lambda each: each[:3])
        if best[:2] == (len(names.names), True) and number > best.line + 2:
            break
    return best


def find_header(best: Candidate, names: Names, whole: bool) -> Header:
    """That line as a header. With `whole`, it must have every name."""
    if not (best.names_found or best.above_its_data):
        raise InputError(
            f"has no header within its first {SEARCH_LINES} lines; "
            f"add a first line that names the columns, among them {listing(names.names)}"
        )
    try:
        columns = names.match(best.titles, whole=whole)
    except InputError as error:
        raise InputError(f"line {best.line}: {error}") from None
    return Header(best.line, best.separator, tuple(best.titles), tuple(columns.values()))
