"""A log's lines, without padding and without the time marks of a serial terminal."""

import itertools
import re
from collections.abc import Iterator
from typing import TextIO

from estimesh.design.errors import InputError

MAX_LINE = 131_072
SEARCH_LINES = 200
_STAMP = r"(?:[\d./-]{8,10}[ T])?\d{1,3}:\d\d:\d\d(?:[.,:]\d+)?"
_MARK = re.compile(
    rf"({_STAMP}) *-?> ?"  # Arduino, PlatformIO
    rf"|\[ *({_STAMP}|\d+\.\d+)(?:,\d+)?\] ?(?:<\w+> \w+: )?(?![,;\t|])"  # tio, minicom, Zephyr
    r"|[IWEDV] \((\d+)\) [\w.-]+: "  # ESP-IDF, in milliseconds
)
_COLOUR = re.compile(r"\x1b\[[\d;]*[A-Za-z]")


class Lines:
    """Gives each line once, and lets a reader look at the first ones beforehand."""

    def __init__(self, stream: TextIO) -> None:
        self.ended = True
        """Whether the latest line had its line end."""
        self._rest = self._read(stream)
        self._head = list(itertools.islice(self._rest, SEARCH_LINES))
        self._marks: dict[int, str] = {}
        self.marked = 3 * sum(bool(_MARK.match(line)) for line in self._head) > len(self._head)

    def _read(self, stream: TextIO) -> Iterator[str]:
        for number in itertools.count(1):
            line = stream.readline(MAX_LINE)
            text = line.strip("\0\x1a\ufeff")
            if not line:
                return
            if len(text) == MAX_LINE:
                raise InputError(f"line {number}: is longer than {MAX_LINE:,} characters")
            if text:
                self.ended = text[-1] == "\n"
                yield _COLOUR.sub("", text) if "\x1b" in text else text

    def head(self, count: int = SEARCH_LINES) -> list[str]:
        """The first lines."""
        self._head += itertools.islice(self._rest, max(0, count - len(self._head)))
        return [self._split(line)[1] for line in self._head[:count]]

    def after(self, number: int) -> Iterator[str]:
        """Every line below that one."""
        lines = itertools.chain(self._head[number:], self._rest)
        return self._unmarked(lines, number) if self.marked else lines

    def mark(self, number: int) -> str:
        """The time mark of a line that `after` has given. Earlier ones are forgotten."""
        while self._marks and (first := next(iter(self._marks))) < number:
            del self._marks[first]
        return self._marks.get(number, "")

    def _unmarked(self, lines: Iterator[str], above: int) -> Iterator[str]:
        for number, line in enumerate(lines, above + 1):
            self._marks[number], text = self._split(line)
            yield text

    def _split(self, line: str) -> tuple[str, str]:
        found = _MARK.match(line) if self.marked else None
        if found is None:
            return "", line
        return found[1] or found[2] or f"{found[3]}e-3", line[found.end() :]
