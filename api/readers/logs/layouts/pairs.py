"""Lines that name each value: `name:value` and `name=value` from a serial port, or JSON objects."""

import json
import re
from collections.abc import Iterator, Sequence
from typing import Any

from estimesh.wording import Warn

from ...cells import is_comment, is_missing, looks_numeric
from ...names import fold
from ..columns import Names
from ..timing.clock import is_time_title
from ..timing.stamps import split_stamp
from ..units import known_unit
from .lines import Lines
from .sheet import MARK, Row, Sheet

SEARCH_LINES = 20_000
"""A slow signal must come this early."""
_VALUE = (
    r"\d{4}-\d\d-\d\d[T ][\d:.+Z-]+|\d+:\d\d:[\d.]+"
    r"|[+-]?\d+,\d+(?=\s*(?:$|[^\w:=]|\s))|[^\s,;|:=]*"
)
_PAIR = re.compile(rf"([^,;|\t:=]+)[:=] *({_VALUE})")


def pairs_sheet(source: Lines, names: Names, warn: Warn) -> Sheet | None:
    """The log as a table with a column for each name; None if it has no such lines."""
    splitter = _Splitter(names)
    if not any(splitter.is_data(splitter.pairs(line)) for line in source.head(2000)):
        return None
    head = [splitter.pairs(line) for line in source.head(SEARCH_LINES)]
    data = [(number, pairs) for number, pairs in enumerate(head, 1) if splitter.is_data(pairs)]
    keys = [key for _, pairs in data for key in pairs]
    keys += [key for pairs in head[data[0][0] - 1 :] for key in pairs if is_time_title(key)]
    titles = list(dict.fromkeys(keys))
    units = [splitter.units.get(title, "") for title in titles]
    rows = _rows(source, splitter, titles, warn)
    return Sheet([*titles, *[MARK] * source.marked], rows, ",", data[0][0], units, messages=True)


def _rows(source: Lines, splitter: "_Splitter", titles: Sequence[str], warn: Warn) -> Iterator[Row]:
    clocks = [title for title in titles if is_time_title(title)]
    time: dict[str, str] = {}
    started = interrupted = warned = False
    for number, line in enumerate(source.after(0), 1):
        pairs, mark = splitter.pairs(line), [source.mark(number)] * source.marked
        if not line.endswith("\n") and splitter.is_cut(line, pairs):
            warn(f"line {number}: the last line is cut short, and is left out")
            return
        # A time on a line of its own holds for the lines below it.
        time |= {title: pairs[title] for title in clocks if title in pairs}
        if splitter.is_data(pairs):
            if interrupted and not warned:
                warn(f"line {number}: the values go on after other text, which is left out")
                warned = True
            started, pairs = True, time | pairs
            yield number, [*(pairs.get(title, "") for title in titles), *mark]
        elif started and not pairs and not is_comment(line):
            interrupted = interrupted or any(map(str.isalnum, line))


class _Splitter:
    """Divides lines into names and values, and notes the units that follow the values."""

    def __init__(self, names: Names) -> None:
        self._names = names
        self._decimals: dict[str, set[int]] = {}
        self.units: dict[str, str] = {}

    def pairs(self, line: str) -> dict[str, str]:
        if is_comment(line):
            return {}
        stamp, line = split_stamp(line)
        pairs = {"time": stamp} if stamp else {}
        if "{" in line:
            try:
                return pairs | dict(_flat(json.JSONDecoder().raw_decode(line, line.index("{"))[0]))
            except (ValueError, RecursionError):
                if '":' in line:
                    return {}
        last = ""
        for found in _PAIR.finditer(line):
            key, value = self._key(found[1], last), found[2]
            unit = re.fullmatch(r"([+-]?[\d.,]+)(\D+)", value)
            after = re.match(r" +([^\s,;|:=]+)\s*(?:$|[,;|\t])", line[found.end() :])
            if unit and known_unit(unit[2]):
                value, self.units[key] = unit[1], unit[2]
            elif after and known_unit(after[1]):
                self.units[key] = after[1]
            pairs[last := key] = value
            if line.endswith("\n"):
                self._decimals.setdefault(key, set()).add(len(value.partition(".")[2]))
        return pairs

    def _key(self, text: str, last: str) -> str:
        """A name, without the unit of the value before it or the words that start the line."""
        words = text.strip(" >{\"'").split(" ")
        for skipped in range(len(words)):
            if self._names.fits(key := " ".join(words[skipped:]).strip()):
                if skipped and last and known_unit(words[0]):
                    self.units[last] = words[0]
                    words, skipped = words[1:], skipped - 1
                # Any other word is part of the name: "Target Temp" is not "Temp".
                if not any(re.fullmatch(r"[^\W\d]+", word) for word in words[:skipped]):
                    return key
        return " ".join(words).strip()

    def is_data(self, pairs: dict[str, str]) -> bool:
        """Whether a line has a wanted value. Text such as "Heater 1: ready" has none."""
        return any(
            self._names.fits(key)
            and (
                looks_numeric(cell)
                or fold(cell) in ("true", "false")
                or (cell and is_missing(cell))
            )
            for key, cell in pairs.items()
        )

    def is_cut(self, line: str, pairs: dict[str, str]) -> bool:
        """Whether a last line stops within a name or a value."""
        if '":' in line or not pairs:
            return '":' in line and not pairs
        key, value = list(pairs.items())[-1]
        tail = line[line.rindex(value) + len(value) :].strip(" ,;|\t}")
        fewest = min(self._decimals.get(key, {0}))
        short = looks_numeric(value) and len(value.partition(".")[2]) < fewest
        return not value or short or bool(tail and not known_unit(tail))


def _flat(content: dict[str, Any], path: str = "") -> Iterator[tuple[str, str]]:
    """Nested keys are joined by dots. An object of a name and a value is that one pair."""
    label = next(
        (content[key] for key in ("name", "field", "sensor", "topic") if key in content), 0
    )
    for key, value in content.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{path}{key}.")
        else:
            yield (label if key == "value" and isinstance(label, str) else path + key), str(value)
