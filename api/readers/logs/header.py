"""Finding a log's header, its separator and the wanted columns."""

import csv
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

from estimesh.design.errors import InputError

from ..cells import looks_numeric
from ..names import fold, listing, quote, suggestion

SEARCH_LINES = 200
_UNIT = re.compile(r"(.*\S)\s*(?:\((.*)\)|\[(.*)\]|\{(.*)\}|\s(?:/|in)\s(.*))")


@dataclass(frozen=True)
class Header:
    """The line of a log that names its columns."""

    line: int
    separator: str
    titles: tuple[str, ...]
    columns: tuple[int, ...]
    """Where each wanted name is."""


def split_unit(title: str) -> tuple[str, str]:
    """A title such as `Heater 1 (%)` as its folded name and unit."""
    found = _UNIT.fullmatch(fold(title))
    return (found[1], found[found.lastindex or 0].strip()) if found else (fold(title), "")


def _find_column(name: str, titles: Sequence[str], names: Sequence[str]) -> list[int]:
    """The columns that fit a name best, leaving out those that exactly fit another of `names`."""
    wanted, (bare, unit) = fold(name), split_unit(name)
    exact = [i for i, title in enumerate(titles) if fold(title) == wanted]
    if exact:
        return [i for i in exact if titles[i].strip() == name] or exact
    taken = {fold(other) for other in names}
    free = {i: split_unit(title) for i, title in enumerate(titles) if fold(title) not in taken}
    # What tells two names apart, as in "T (top)" and "T (bottom)", is no unit.
    alone = sum(split_unit(other)[0] == bare for other in names) == 1
    return (
        [i for i, parts in free.items() if parts[0] == wanted]
        or [i for i, parts in free.items() if parts == (bare, unit)]
        or [i for i, parts in free.items() if parts[0] == bare and alone]
    )


def _splits(line: str) -> Iterator[tuple[str, list[str]]]:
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


class _Candidate(NamedTuple):
    """One way to read one line as the header. The first three fields rank it."""

    names_found: int
    above_its_data: bool
    """Words of a title can look like names, but only a header has the shape of the rows below."""
    text_cells: int
    line: int
    separator: str
    titles: list[str]


def _candidates(lines: Sequence[str], number: int, names: Sequence[str]) -> Iterator[_Candidate]:
    text = lines[number - 1]
    # A spreadsheet keeps the line break of a title that was wrapped in its cell.
    while text.count('"') % 2 and number < len(lines) and not looks_numeric(lines[number]):
        text, number = text + lines[number], number + 1
    below = next((line for line in lines[number:] if any(map(str.isdigit, line))), "")
    shapes = {(separator, len(cells)) for separator, cells in _splits(below)}
    for separator, cells in _splits(text):
        titles = [re.sub(r"^'(.*)'$|^'(?=[=+@-])", r"\1", cell.strip(" \ufeff")) for cell in cells]
        known = {part for title in titles for part in (fold(title), split_unit(title)[0])}
        found = sum(fold(name) in known or split_unit(name)[0] in known for name in names)
        shaped = (separator, len(cells)) in shapes and not any(map(looks_numeric, titles))
        yield _Candidate(found, shaped, len(cells) * (separator != " "), number, separator, titles)


def find_header(lines: Sequence[str], names: Sequence[str]) -> Header:
    """The line, among a log's first, that has the most of the names."""
    if not any(line.strip() for line in lines):
        raise InputError("is empty; a log has a header, then one row per step")
    best = _Candidate(0, False, 0, 0, ",", [])
    for number in range(1, len(lines) + 1):
        best = max([best, *_candidates(lines, number, names)], key=lambda each: each[:3])
        if best[:2] == (len(names), True) and number > best.line + 2:
            break
    if not (best.names_found or best.above_its_data):
        raise InputError(
            f"has no header within its first {SEARCH_LINES} lines; "
            f"add a first line that names the columns, among them {listing(names)}"
        )
    try:
        columns = match_columns(names, best.titles)
    except InputError as error:
        raise InputError(f"line {best.line}: {error}") from None
    return Header(best.line, best.separator, tuple(best.titles), columns)


def match_columns(names: Sequence[str], titles: Sequence[str]) -> tuple[int, ...]:
    """The one column that each name means."""
    matches = {name: _find_column(name, titles, names) for name in names}
    used = [i for found in matches.values() for i in found]
    spare = [title for i, title in enumerate(titles) if i not in used and title]
    mistakes = []
    for name, found in matches.items():
        if not found:
            hint = suggestion(name, spare)
            mistakes.append(f"no column {quote(name)}" + f" ({hint})" * hint.endswith("?"))
        elif len(found) > 1:
            places = " and ".join(str(i + 1) for i in found)
            mistakes.append(f"columns {places} could each be {quote(name)}")
        elif used.count(found[0]) > 1:
            mistakes.append(f"column {found[0] + 1} fits both {quote(name)} and another name")
    if mistakes:
        raise InputError(
            f"{'; '.join(mistakes[:12])}. The header has {listing(titles)}; "
            "rename the columns, or the sensors and inputs in the problem file"
        )
    return tuple(used)
