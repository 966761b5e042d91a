"""Numbers, names and warnings as people read them."""

import warnings
from collections.abc import Callable
from typing import TypeAlias

Warn: TypeAlias = Callable[[str], None]
"""Takes one warning."""


def python_warning(message: str) -> None:
    """Where warnings go unless the caller says otherwise."""
    warnings.warn(message, stacklevel=2)


def figure(value: object) -> str:
    """A number to four digits, None as a dash, and text on one line."""
    if value is None:
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.0f}" if 1e4 <= abs(value) < 1e7 else f"{value:.4g}"
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(value))


def counted(number: int, noun: str) -> str:
    """Such as "1 step" and "2,000 steps"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
