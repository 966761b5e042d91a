"""What every command prints with: results on standard output, all else on standard error."""

import json
import math
import os
import re
import shlex
import shutil
import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, is_dataclass
from typing import Any, TextIO

from estimesh.wording import figure


@dataclass(frozen=True)
class Outcome:
    """What a command found: `data` is printed with --json, and `text` without."""

    data: Mapping[str, Any]
    text: str
    failure: str | None = None
    """Why a check failed. It is printed as an error, and the exit status is 1."""


class Console:
    """Progress, warnings and errors. A terminal gets one changing line, a pipe plain lines."""

    PIPE_INTERVAL = 5.0
    TERMINAL_INTERVAL = 0.05
    MOST_WARNINGS = 30

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        self._terminal = stream.isatty() and os.environ.get("TERM") != "dumb"
        self._shown = 0
        self._last, self._stage = time.monotonic(), ""
        self.warnings: list[str] = []

    def progress(self, line: str) -> None:
        """Say where long work is. Call it as often as is convenient."""
        now, stage = time.monotonic(), re.sub(r"[\d.,]+", "", line)
        interval = self.TERMINAL_INTERVAL if self._terminal else self.PIPE_INTERVAL
        # A terminal always shows a new stage, or it could show the one before for a long time.
        if now - self._last < interval and (stage == self._stage or not self._terminal):
            return
        self._last, self._stage = now, stage
        line = " ".join(line.split())
        if self._terminal:
            line = line[: shutil.get_terminal_size().columns - 1]
            self._write(f"\r{line:<{self._shown}}")
            self._shown = len(line)
        else:
            self._write(f"{line}\n")

    def clear(self) -> None:
        """Take the progress line away."""
        if self._shown:
            self._write(f"\r{'':<{self._shown}}\r")
            self._shown = 0

    def warn(self, *messages: str) -> None:
        """Print the first warnings. With --json all are listed under "warnings"."""
        for message in messages:
            self.warnings.append(message)
            if len(self.warnings) <= self.MOST_WARNINGS:
                self.say(f"warning: {message}")
            elif len(self.warnings) == self.MOST_WARNINGS + 1:
                self.say("warning: further warnings are not shown; --json lists them all")

    def say(self, message: str) -> None:
        """Print one line that stays."""
        self.clear()
        self._write(f"{message}\n")

    def _write(self, text: str) -> None:
        self._stream.write(text)
        self._stream.flush()


def table(rows: Iterable[Sequence[object]], header: Sequence[str] = ()) -> str:
    """Aligned plain text. A column of numbers is set to the right, and None is a dash."""
    body = [list(row) for row in rows]
    cells = [list(header)] * bool(header) + [[figure(cell) for cell in row] for row in body]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    numeric = [not any(isinstance(row[i], str) for row in body) for i in range(len(widths))]
    return "\n".join(
        "  ".join(
            cell.rjust(width) if right else cell.ljust(width)
            for cell, width, right in zip(row, widths, numeric, strict=True)
        ).rstrip()
        for row in cells
    )


def command(*words: object) -> str:
    """An estimesh command that can be pasted into a shell."""
    return shlex.join(["estimesh", *map(str, words)])


def closing(rows: Iterable[Sequence[object]], next_command: str) -> str:
    """A command's closing table, and what to try next."""
    return f"{table(rows)}\n\nnext: {next_command}"


def to_json(data: object) -> str:
    """Strict JSON. Dataclasses, arrays and paths become plain; what is not finite, null."""
    return json.dumps(_plain(data), indent=2, allow_nan=False)


def _plain(value: Any) -> Any:
    if is_dataclass(value) and not isinstance(value, type):
        value = asdict(value)
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return os.fspath(value) if isinstance(value, os.PathLike) else value
