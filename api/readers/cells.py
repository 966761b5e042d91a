"""Numbers as loggers and spreadsheets write them."""

import math
import re
from collections.abc import Iterable, Sequence

import numpy as np

from estimesh.design.numerics.arrays import Vector

from .names import fold, quote

_WORDS = {"true": 1.0, "false": 0.0} | dict.fromkeys(
    ("", "na", "n/a", "#n/a", "<na>", "null", "none", "-", "--", "–", "—", "-nan(ind)", "ovf"),
    math.nan,
)
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
"""Such as 1,234, where the mark may group thousands or start the decimals."""
_GROUPED = re.compile(r"([+-]?[1-9]\d{0,2}([., '’])\d{3}(?:\2\d{3})*)((?!\2)[.,]\d*)?")
_DECIMAL = re.compile(r"[+-]?\d*([.,])\d*(e[+-]?\d+)?")
_COMMENT = re.compile(r"\s*(//|#(?!(#+|[¡¿]?[A-Z][A-Z/0]+[!?]|N[/.]?[A-Z]\.?)\s*($|[,;|\t])))")


def is_comment(text: str) -> bool:
    """Whether a line, or its first cell, starts a comment. A spreadsheet's #DIV/0! does not."""
    return _COMMENT.match(text) is not None


def _tidy(cell: str) -> str:
    text = fold(cell).replace("−", "-").strip("'\"\u200b\ufeff ")
    return text[2:] if text.startswith('="') else text


def looks_numeric(cell: str) -> bool:
    """Whether a cell starts as a number, a date or a time of day does."""
    return re.match(r"[+-]?[.,]?\d", _tidy(cell)) is not None


def is_missing(cell: str) -> bool:
    """Whether a cell says that there is no value."""
    return _tidy(cell) == "nan" or math.isnan(_WORDS.get(_tidy(cell), 0.0))


class NumberStyle:
    """Reads the cells of one file, whose decimal mark it learns from those that leave no doubt."""

    def __init__(self, separator: str) -> None:
        self._separator = separator
        self._marks: set[str] = set()

    def learn(self, cells: Iterable[str]) -> None:
        """Note the decimal marks in use."""
        for text in map(_tidy, set(cells)):
            if _EITHER.fullmatch(text):
                continue
            if (grouped := _GROUPED.fullmatch(text)) and grouped[3]:
                self._marks.add(grouped[3][0])
            elif decimal := _DECIMAL.fullmatch(text):
                self._marks.add(decimal[1])

    def column(self, cells: Sequence[str]) -> Vector | None:
        """All cells at once if they are plain numbers or empty, else None."""
        if self._marks == {","}:
            if "." in "".join(cells):
                return None
            cells = [cell.replace(",", ".") for cell in cells]
        try:
            return np.array([float(cell or "nan") for cell in cells])
        except ValueError:
            return None

    def number(self, cell: str, unit: str = "") -> float:
        """One cell, which may end in its column's unit. NaN if missing; ValueError if unclear."""
        text = _tidy(cell)
        if text in _WORDS:
            return _WORDS[text]
        text = text.removesuffix(unit).rstrip()
        if _EITHER.fullmatch(text):
            # With nothing else to go by, semicolons between cells mean decimal commas.
            usual = "," if self._separator == ";" else "."
            if text[-4] not in (self._marks or {".", usual}):
                raise ValueError(
                    f"{quote(cell)} could be {text[:-4]}{text[-3:]} or {text[:-4]}.{text[-3:]}; "
                    "save the file with decimal points and no thousands separators"
                )
        elif grouped := _GROUPED.fullmatch(text):
            text = grouped[1].replace(grouped[2], "") + (grouped[3] or "")
        try:
            return float(text.replace(",", "."))
        except ValueError:
            raise ValueError(f"{quote(cell[:40])} is not a number") from None
