"""Comparing the names that people type."""

import difflib
import json
import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import TypeVar

from estimesh.design.errors import InputError

_Choice = TypeVar("_Choice", bound=str)
_UNIT = re.compile(r"(.*\S)\s*(?:\((.*)\)|\[(.*)\]|\{(.*)\}|\s(?:/|in)\s(.*))")


def fold(name: str) -> str:
    """A name as a log's header is matched: without letter case, and with plain, single spaces."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def squeeze(name: str) -> str:
    """A name without the spaces, or what programs put for them: `Heater_1` is `heater 1`."""
    words = re.sub(r"(?<=[^\W_])[ _.-]+(?=[^\W_])", " ", fold(name))
    return re.sub(r"(?<!\d) | (?!\d)", "", words)


def split_unit(title: str) -> tuple[str, str]:
    """A title such as `Heater 1 (%)` as its folded name and unit."""
    found = _UNIT.fullmatch(fold(title))
    return (found[1], found[found.lastindex or 0].strip()) if found else (fold(title), "")


def quote(name: str) -> str:
    """A name for a message: in quotes, and on one line."""
    return json.dumps(name, ensure_ascii=False)


def listing(names: Iterable[str], most: int = 12) -> str:
    """The first few names, quoted."""
    quoted = [quote(name[:60]) for name in names]
    return ", ".join(quoted[:most] + ["…"] * (len(quoted) > most)) or "none"


def suggestion(name: str, known: Iterable[str]) -> str:
    """The remedy for an unknown name: the nearest known one, else all of them."""
    known = list(known)
    folded = {fold(candidate): candidate for candidate in known}
    nearest = difflib.get_close_matches(fold(name), folded, n=1, cutoff=0.5)
    return f"did you mean {quote(folded[nearest[0]])}?" if nearest else f"use {listing(known, 16)}"


def check_choice(key: str, value: _Choice, choices: Sequence[str]) -> _Choice:
    """The value, once it is known to be one of the choices."""
    if value not in choices:
        raise InputError(f"{key}: there is no {quote(str(value))}; use {listing(choices)}")
    return value
