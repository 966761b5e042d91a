"""Small pieces of Python source."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ..program.numbers import NumberFormat

WIDTH = 88
"""Of a statement, before it is indented."""
INDENT = "    "


@dataclass(frozen=True)
class Body:
    """The parts of a step's arithmetic, for templates/micropython/node/kernels.j2."""

    measure: list[str]
    """Up to the innovations and the slot."""
    reload: list[str]
    """After a phase's gain has changed x."""
    correct: list[str]
    give: list[str]
    """Writes z, and keeps what the second half needs."""
    inputs: list[str]
    predict: list[str]


def block(head: str, body: Iterable[str]) -> str:
    """A compound statement."""
    return "\n".join([f"{head}:", *indented(body)])


def indented(lines: Iterable[str]) -> list[str]:
    """One level deeper. An item may hold several lines."""
    return [INDENT + part if part else "" for line in lines for part in line.split("\n")]


def filled(pieces: Iterable[str]) -> list[str]:
    """As few lines as hold these pieces, which are never split."""
    lines: list[str] = []
    for piece in pieces:
        if lines and len(lines[-1]) + len(piece) < WIDTH - len(INDENT):
            lines[-1] += f" {piece}"
        else:
            lines.append(piece)
    return lines


def summed(target: str, pieces: Sequence[str], before: str = "", after: str = "") -> str:
    """An assignment of a sum whose pieces start with `+ ` or `- `, between two other texts."""
    first, *rest = pieces or ["+ 0"]
    # Older viper compilers have no unary minus, but they fold a negative literal.
    sign = "" if first[0] == "+" else "-" if first[2].isdigit() else "0 - "
    pieces = [sign + first[2:], *rest]
    body = " ".join(pieces)
    if len(f"{target} = {before}({body}){after}") > WIDTH:
        body = "\n".join(["(", *indented(filled(pieces)), ")"])
    elif rest and (before or after):
        body = f"({body})"
    return f"{target} = {before}{body}{after}"


def products(pairs: Iterable[tuple[int, str]]) -> list[str]:
    """Pieces for `summed` from integer factors and names. An empty name leaves a constant."""
    pieces = []
    for factor, name in pairs:
        if factor:
            factors = [name] if name and abs(factor) == 1 else [str(abs(factor)), name]
            pieces.append(f"{'-' if factor < 0 else '+'} {' * '.join(filter(None, factors))}")
    return pieces


def bit_patterns(values: Iterable[float], number: NumberFormat) -> list[str]:
    """Each float's IEEE 754 bits in hexadecimal, which no port's parser can round."""
    return [np.array(value, f">f{number.bits // 8}").tobytes().hex() for value in values]
