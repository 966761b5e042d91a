"""The problem file: TOML in, a checked Problem out."""

import os
import re
import tomllib
import unicodedata
from pathlib import Path
from typing import Any

from .design.errors import InputError
from .design.model.problem import Problem
from .readers.problem.parse import parse_problem
from .readers.text import read_text

MAX_CHARACTERS = 20_000_000


def load_problem(path: str | os.PathLike[str]) -> Problem:
    """Read a problem file. One InputError lists all its mistakes, with keys and remedies."""
    path = Path(path)
    return parse_problem(read_tables(path), path.parent, str(path))


def problem_source(path: Path) -> str:
    """A problem file's text."""
    text = read_text(path, MAX_CHARACTERS)
    _check_code_page(path, text)
    # Text pasted from a document has other spaces, and one accented letter has two spellings.
    return re.sub("[\u00a0\u2009\u202f]", " ", unicodedata.normalize("NFC", text))


def read_tables(path: Path, text: str | None = None) -> dict[str, Any]:
    """A problem file's tables, not yet checked. `text` is its source, if that has been read."""
    text = problem_source(path) if text is None else text
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: {_explain(error, text)}") from None
    except (RecursionError, ValueError) as error:
        raise InputError(f"{path}: is not a problem file ({error})") from None


def _check_code_page(path: Path, text: str) -> None:
    """A lone accent reads well as Windows-1252, but a whole word beyond ASCII is another script."""
    for number, line in enumerate(text.split("\n"), 1):
        word = re.search(r"[^\0-\x7f]{3,}", line.partition("#")[0])
        if word and path.is_file():
            content = path.read_bytes()
            if b"\0" not in content and word[0].encode() not in content:
                raise InputError(
                    f"{path}: line {number} is in an unknown encoding; save it as UTF-8"
                )
            return


_HINTS = (
    (r"^```", "remove this line"),
    (r"[“”‘’„]", 'use straight quotes, "like these"'),
    (r'"[^"]*\\', "put a path with backslashes in 'single quotes'"),
    (r"=\s*\[[^\"]*(;|[\d.]\s+[-\d.])", 'put a MATLAB matrix in quotes: "[1 2; 3 4]"'),
    (r"=\s*-?\d+,\d+\s*(#|$)", "write decimals with a point"),
    (r"(?<![\w.])\.\d|\d\.(?!\d)", "TOML wants a digit on both sides of a decimal point"),
    (r"^\s*\[node\]", "write [[node]], in double brackets, above each node"),
    (r"=\s*(True|False)\b", "write true and false in lower case"),
    (r"=\s*\[?\s*[A-Za-z]", "put text in quotes"),
)


def _explain(error: tomllib.TOMLDecodeError, text: str) -> str:
    """The parser's complaint, with the line itself and the likely cure."""
    place = re.search(r"at line (\d+)", str(error))
    if place is None:
        return f"is not valid TOML: {error}; is the file cut short, or a bracket left open?"
    line = text.split("\n")[int(place[1]) - 1].strip()
    hint = next((f"; {hint}" for pattern, hint in _HINTS if re.search(pattern, line)), "")
    shown = "".join(c if c.isprintable() else "?" for c in line[:100])
    return f"is not valid TOML: {error}{hint}\n  {shown}"
