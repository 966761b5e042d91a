"""A matrix saved as a table of text, with or without labels around it."""

import csv
import math
from collections.abc import Sequence

import numpy as np

from estimesh.design.errors import InputError
from estimesh.design.numerics.arrays import Matrix

from ..cells import NumberStyle, is_comment, is_missing, looks_numeric
from .choice import Choice
from .labels import arrange

_REMARKS = ("%", "sep=", "```")


def parse_table(text: str, choice: Choice) -> Matrix:
    """The numbers, in the order of the expected names; flat if there is one row or one column."""
    lines = {
        number: line
        for number, line in enumerate(text.split("\n"), 1)
        if line.strip(" \t,;\0\x1a") and not (is_comment(line) or line.startswith(_REMARKS))
    }
    if not lines:
        raise InputError("holds no numbers")
    last = lines[max(lines)].strip()
    separator = next((mark for mark in ";\t|," if mark in last.rstrip(";")), " ")
    rows = {number: _cells(line, separator) for number, line in lines.items()}
    headers = []
    while rows and not any(map(_is_value, rows[first := next(iter(rows))])):
        headers.append(rows.pop(first))
    if not rows:
        raise InputError("holds no numbers")
    if not headers and _numbers_the_columns(list(rows.values()), choice):
        headers.append(rows.pop(first))
    # pandas and R leave the corner empty above their row numbers.
    labelled = any(header[0] == "" for header in headers)
    labelled = labelled or not any(_is_value(cells[0]) for cells in rows.values())
    matrix = _numbers({number: cells[labelled:] for number, cells in rows.items()}, separator)
    width = matrix.shape[1]
    if remarks := [line for line in text.split("\n")[: min(lines) - 1] if line[:1] in ("#", "%")]:
        headers.insert(0, _cells(remarks[-1].lstrip("#% "), separator))  # as numpy.savetxt has it
    titles = [header[-width:] for header in headers if width <= len(header) <= width + labelled]
    labels = [[cells[0] for cells in rows.values()]] if labelled else []
    matrix = arrange(matrix, labels, titles, choice)
    return matrix.ravel() if 1 in matrix.shape else matrix


def _numbers_the_columns(rows: Sequence[list[str]], choice: Choice) -> bool:
    """Whether the first row is a header of 0, 1, 2, …, which could be a row of the matrix too."""
    first, below = rows[0], rows[1:]
    if not below:
        return False
    if below[0][0] != "" and (first[0] == "" or not _is_value(below[0][0])):
        if first[0] == "" or len(first) < len(below[0]):
            return _counts([cell for cell in first if cell])
        return not _is_value(first[0]) and _is_spare(below, choice) and _counts(first[1:])
    if not _counts(first):
        return False
    if choice.rows is not None or choice.key == "A":
        return _is_spare(below, choice)
    if choice.columns is not None and len(first) == 1 < len(choice.columns):
        return len(below) == len(choice.columns)
    # pandas gives every float a decimal mark, which few people do by hand.
    cells = [cell for row in below for cell in row]
    if first[0] != "0" or any(cell.lstrip("+-").isdigit() for cell in cells):
        return False
    if not any(cell.endswith((".0", ",0")) for cell in cells):
        raise InputError(
            "its first row could be numbers or the header that pandas writes; "
            "remove it if it is a header, or write its 0 as 0.0"
        )
    return True


def _counts(cells: list[str]) -> bool:
    return any(cells == [str(start + k) for k in range(len(cells))] for start in (0, 1))


def _is_spare(below: Sequence[list[str]], choice: Choice) -> bool:
    """Whether the rows below the first are enough for the matrix."""
    width = sum(_is_value(cell) or not cell for cell in below[0])
    if choice.rows is None:
        return choice.key == "A" and len(below) == width
    as_a_row = len(below) == 1 and choice.columns is None and width == len(choice.rows)
    return len(below) == len(choice.rows) or (as_a_row and choice.key not in ("A", "E"))


def _numbers(rows: dict[int, list[str]], separator: str) -> Matrix:
    style = NumberStyle(separator)
    style.learn(cell for cells in rows.values() for cell in cells)
    matrix = [_row(cells, number, style) for number, cells in rows.items()]
    for number, row in zip(rows, matrix, strict=True):
        if len(row) != len(matrix[0]):
            raise InputError(
                f"line {number} has {len(row)} numbers, but line {min(rows)} has {len(matrix[0])}"
            )
    if not matrix[0]:
        raise InputError("holds no numbers")
    return np.array(matrix)


def _is_value(cell: str) -> bool:
    return looks_numeric(cell) or (cell != "" and is_missing(cell))


def _cells(line: str, separator: str) -> list[str]:
    line = line.strip(" ").rstrip(f"{separator}; ")
    return [c.strip() for c in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]


def _row(cells: list[str], line: int, style: NumberStyle) -> list[float]:
    try:
        row = [style.number(cell) for cell in cells]
    except ValueError as error:
        raise InputError(f"line {line}: {error}") from None
    if any(map(math.isnan, row)):
        raise InputError(f"line {line}: a cell has no value; write 0 for zero")
    return row
