"""C types, literals and layout."""

import re
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ..names import comment_text
from ..program.numbers import NumberFormat


@dataclass(frozen=True)
class Dialect:
    """How one number format is spelt in C."""

    number: NumberFormat

    @property
    def signal(self) -> str:
        """The type of a signal and of a coefficient."""
        return f"int{self.number.bits}_t" if self.number.fixed else self.real

    def add(self, left: str, right: str) -> str:
        """A float sum in a step. In f32 a core may have a routine of its own for it."""
        return f"estimesh_add({left}, {right})"

    @property
    def real(self) -> str:
        """The narrowest float type that holds every signal."""
        return "float" if self.number.name in ("f32", "q15") else "double"

    def literal(self, value: float) -> str:
        """A signal or a coefficient."""
        return str(int(value)) if self.number.fixed else self.real_literal(value)

    def real_literal(self, value: float) -> str:
        """The shortest decimal that reads back as the same float."""
        return float_literal(value) if self.real == "float" else repr(float(value))


def float_literal(value: float) -> str:
    """The shortest decimal that reads back as the nearest finite float."""
    largest = float(np.finfo(np.float32).max)
    return f"{np.float32(np.clip(value, -largest, largest))!s}f"


def note(text: str) -> str:
    """A comment that may hold a user's name."""
    return f"/* {comment_text(text)} */"


def indent(lines: Iterable[str]) -> list[str]:
    """One level deeper."""
    return [f"    {line}" if line else "" for line in lines]


def branch(*arms: tuple[str | None, Sequence[str]]) -> list[str]:
    """An if statement from (condition, body) pairs; the condition None is `else`."""
    lines: list[str] = []
    if len(arms) > 1 and arms[-1][0] is not None:
        arms = (*arms, (None, ["/* Nothing to do. */"]))
    for condition, body in arms:
        test = "" if condition is None else f"if ({condition}) "
        lines += [f"{'} else ' if lines else ''}{test}{{", *indent(body)]
    return [*lines, "}"]


def scoped(body: Sequence[str]) -> list[str]:
    """In braces, if it declares anything."""
    declares = any(re.match(r"\w+ [\w*]", line) for line in body)
    return ["{", *indent(body), "}"] if declares else list(body)


def loop(count: int, body: Sequence[str]) -> list[str]:
    """The body for each i below `count`."""
    if count <= 1:
        return [line.replace("[i]", "[0]") for line in body] * count
    return [f"for (size_t i = 0u; i < {count}u; i++) {{", *indent(body), "}"]


def table(declaration: str, rows: Iterable[tuple[str, Sequence[str]]]) -> list[str]:
    """A constant array, with each labelled row on lines of its own."""
    lines = ["", f"static const {declaration} ESTIMESH_FLASH = {{"]
    for label, values in rows:
        if values:
            wrapped = textwrap.wrap(", ".join(values) + ",", 88, break_on_hyphens=False)
            lines += indent([note(label), *wrapped] if label else wrapped)
    return [*lines, "};"]


def aligned(rows: Sequence[tuple[str, str]]) -> list[str]:
    """Lines of code, with their comments in one column."""
    width = max(len(code) for code, _ in rows)
    return [f"{code:{width}} {note(text)}" if text else code for code, text in rows]
