"""The problem file: TOML in, a checked Problem out."""

import os
import re
import tomllib
from pathlib import Path

from .design.errors import InputError
from .design.problem import Problem
from .readers.problem import parse_problem
from .readers.text import read_text

MAX_CHARACTERS = 20_000_000


def load_problem(path: str | os.PathLike[str]) -> Problem:
    """Read a problem file. One InputError lists all its mistakes, with keys and remedies."""
    path = Path(path)
    text = read_text(path, MAX_CHARACTERS)
    try:
        data = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: {_explain(error, text)}") from None
    except (RecursionError, ValueError) as error:
        raise InputError(f"{path}: is not a problem file ({error})") from None
    return parse_problem(data, path.parent, str(path))


_HINTS = (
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
