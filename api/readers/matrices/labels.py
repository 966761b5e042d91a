"""Putting a labelled matrix in the order of the problem's names."""

from collections.abc import Sequence

from estimesh.design.errors import InputError
from estimesh.design.numerics.arrays import Matrix

from ..names import fold, listing, split_unit, squeeze
from .choice import Choice

Labels = Sequence[Sequence[str]]
"""Each line of text along one side of a table: its names may have a title or units beside them."""


def arrange(matrix: Matrix, beside: Labels, above: Labels, choice: Choice) -> Matrix:
    """The matrix with its rows and columns in order. Labels that are not the names are dropped."""
    rows, columns = choice.rows, choice.columns
    # One row or column may stand for a list, or for the other of the two.
    if len(matrix) == 1 and rows is not None and len(rows) == matrix.shape[1] > 1:
        rows, columns = None, rows
    elif matrix.shape[1] == 1 and columns is not None and len(columns) == len(matrix) > 1:
        rows, columns = columns, None
    down, across = _order(beside, rows, "rows"), _order(above, columns, "columns")
    if choice.key == "A" and matrix.shape[0] == matrix.shape[1]:
        # Both sides are the states, so the order of one holds for the other.
        if beside and not (down or across):
            across = _order(above, beside[0], "columns")
        else:
            down, across = down or across, across or down
    elif not (down or across or 1 in matrix.shape) and (
        _order(beside, columns, "rows") and _order(above, rows, "columns")
    ):
        raise InputError("its labels show that rows and columns are swapped; transpose it")
    return matrix[down or slice(None)][:, across or slice(None)]


def _order(lines: Labels, names: Sequence[str] | None, side: str) -> list[int] | None:
    """The place of each name among the labels; None if they are other names."""
    for labels in reversed(lines):
        if names is None or len(labels) != len(names):
            continue
        places = _places(labels, names)
        if sorted(places) == list(range(len(names))):
            return places
        if any(place not in (-1, own) for own, place in enumerate(places)):
            raise InputError(
                f"its {side} are labelled {listing(labels)}, which only partly fits "
                f"{listing(names)}; use the same names in both"
            )
    return None


def _places(labels: Sequence[str], names: Sequence[str]) -> list[int]:
    """By the strictest spelling that finds the most; -1 for a name that is not there."""
    ways = []
    for spell in (str, fold, squeeze, lambda name: squeeze(split_unit(name)[0])):
        known = {spell(label): place for place, label in enumerate(labels)}
        if len(known) == len(labels):
            ways.append([known.get(spell(name), -1) for name in names])
    return min(ways, key=lambda places: places.count(-1), default=[-1] * len(names))
