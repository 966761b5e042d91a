"""How long work tells its caller where it is, without knowing about terminals."""

from collections.abc import Callable
from typing import TypeAlias

Progress: TypeAlias = Callable[[str], None]
"""Takes one short line, which replaces the one before."""


def silent(_line: str) -> None:
    """Show no progress."""
