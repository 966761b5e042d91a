"""Finding a log's header, its separator and the wanted columns."""

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from estimesh.design.errors import InputError

from .cells import looks_numeric
from .names import fold, listing, quote, suggestion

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


def _find_column(name: str, titles: Sequence[str], others: Sequence[str]) -> list[int]:
    """The columns that fit a name best, leaving out those that exactly fit one of `others`."""
    wanted, (bare, unit) = fold(name), split_unit(name)
    exact = [i for i, title in enumerate(titles) if fold(title) == wanted]
    if exact:
        return [i for i in exact if titles[i].strip() == name] or exact
    taken = {fold(other) for other in others}
    free = {i: split_unit(title) for i, title in enumerate(titles) if fold(title) not in taken}
    return [i for i, parts in free.items() if parts[0] == wanted] or [
        i for i, parts in free.items() if parts in ((bare, unit), (bare, ""))
    ]


def _splits(line: str) -> Iterator[tuple[str, list[str]]]:
    """Each way in which the line might divide into titles."""
    bare = re.sub(r"^\s*(#|%|//)\s+|^#(?=\w)", "", line.rstrip("\n"))
    for separator in ",;\t| ":
        text = bare.strip() if separator == " " else bare
        if separator == " " and "  " in text:
            yield separator, re.split(r"\s{2,}", text)
        if separator == "," or separator in text:
            cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True), [])
            yield separator, cells


def find_header(lines: Sequence[str], names: Sequence[str]) -> Header:
    """The header among a log's first lines: the last that has every name before data starts."""
    best: tuple[tuple[int, int], int, str, list[str]] | None = None
    for number, line in enumerate(lines, 1):
        for separator, cells in _splits(line):
            titles = [re.sub(r"^'(.*)'$|^'(?=[=+@-])", r"\1", c.strip(" \ufeff")) for c in cells]
            numeric = sum(map(looks_numeric, titles))
            known = {part for title in titles for part in (fold(title), split_unit(title)[0])}
            found = sum(fold(name) in known or split_unit(name)[0] in known for name in names)
            below = next((x for x in lines[number:] if any(map(str.isdigit, x))), separator)
            # Words of a title or a comment can look like names; a header has data of its shape.
            shaped = any(s == separator and len(c) == len(cells) for s, c in _splits(below))
            score = (found, (shaped and not numeric) * (1 + (separator != " ") * len(cells)))
            if best is None or score > best[0]:
                best = (score, number, separator, titles)
        if best and best[0][0] == len(names) and best[0][1] and best[1] < number - 2:
            break
    if best is None or not any(line.strip() for line in lines):
        raise InputError("is empty; a log has a header, then one row per step")
    (found, shaped), number, separator, titles = best
    if not (found or shaped):
        raise InputError(
            f"has no header within its first {SEARCH_LINES} lines; "
            f"add a first line that names the columns, among them {listing(names)}"
        )
    try:
        return Header(number, separator, tuple(titles), match_columns(names, titles))
    except InputError as error:
        raise InputError(f"line {number}: {error}") from None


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
