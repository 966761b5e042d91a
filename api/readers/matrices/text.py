"""A matrix saved as a table of text, with or without labels around it."""

import csv
import math

from estimesh.design.errors import InputError

from ..cells import NumberStyle, is_comment, is_missing, looks_numeric

_REMARKS = ("%", "sep=", "```")


def parse_table(text: str) -> list[list[float]] | list[float]:
    """The rows, or a flat list if there is only one row or one column."""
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
    numbers = list(rows)
    while numbers and not any(map(_is_value, rows[numbers[0]])):
        del numbers[0]
    # pandas numbers the rows and the columns, and leaves the corner empty.
    numbered = len(numbers) > 1 and rows[numbers[0]][:2] == ["", "0"] and rows[numbers[1]][0] != ""
    corner = numbered or (numbers and numbers[0] != min(rows) and rows[min(rows)][0] == "")
    numbers = numbers[numbered:]
    if not numbers:
        raise InputError("holds no numbers")
    labelled = bool(corner) or not any(_is_value(rows[number][0]) for number in numbers)
    style = NumberStyle(separator)
    style.learn(cell for number in numbers for cell in rows[number])
    matrix = [_row(rows[number][labelled:], number, style) for number in numbers]
    for number, row in zip(numbers, matrix, strict=True):
        if len(row) != len(matrix[0]):
            raise InputError(
                f"line {number} has {len(row)} numbers, but line {numbers[0]} has {len(matrix[0])}"
            )
    flat = len(matrix) == 1 or len(matrix[0]) == 1
    return [entry for row in matrix for entry in row] if flat else matrix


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
