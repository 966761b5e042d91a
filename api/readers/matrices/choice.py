"""Which of a file's matrices is wanted, and what is known about it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from estimesh.design.errors import InputError

from ..names import listing, quote, suggestion
from .arrays import AnyMatrix, as_matrix


@dataclass
class Choice:
    """Walks to the wanted matrix, one level of a dotted name such as `sys.A` at a time."""

    rest: str | None
    key: str
    """The problem's name for the matrix."""
    rows: Sequence[str] | None
    columns: Sequence[str] | None
    """What its rows and columns stand for, where that is known."""

    def pick(self, names: list[str]) -> str:
        """The one of this level's names to go on with."""
        if self.rest is None:
            if len(names) != 1 and self.key not in names:
                raise InputError(f'holds {listing(names)}; choose one with name = "…"')
            return names[0] if len(names) == 1 else self.key
        first, _, rest = (self.rest, "", "") if self.rest in names else self.rest.partition(".")
        if first not in names:
            raise InputError(f"holds no {quote(first)}; {suggestion(first, names)}")
        self.rest = rest or None
        return first

    def finish(self, value: Any) -> AnyMatrix:
        """The value that the walk has reached, checked."""
        if self.rest is not None:
            raise InputError(f"holds a plain matrix with no {quote(self.rest)}; drop that name")
        return as_matrix(value)
