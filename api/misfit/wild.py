"""Telling a wild sample from a signal that moves, and from a model that is wrong throughout."""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from estimesh.design.model.network import Design
from estimesh.design.numerics.arrays import Indices, Mask, Matrix, Vector

WILD = 8.0
"""Standard deviations."""
BEFORE, AFTER = 16, 3
"""The samples around one that it is judged by."""


def slow_sensors(design: Design) -> Mask:
    """Those whose signal cannot fall back within a sample, so that a spike is not the plant's."""
    slow = []
    for node, gains in zip(design.problem.nodes, design.filters, strict=True):
        for row, through, every in zip(gains.C, gains.Du, node.sample_every, strict=True):
            with np.errstate(all="ignore"):
                change = np.linalg.norm(row @ np.linalg.matrix_power(gains.A, every) - row)
            slow.append(gains.observer and not through.any() and change < np.linalg.norm(row) / 4)
    return np.array(slow, bool)


def spikes(
    y: Matrix, errors: Matrix, expected: Vector, suspects: Mask, first: Mask, offset: int
) -> Mask:
    """The suspects that are far from the samples on both sides, even before a node has settled.

    Their innovation must point the same way, unless they are the `first`, which has no prediction.
    The masks start at row `offset` of the matrices.
    """
    found = np.zeros_like(suspects)
    for sensor, rows, around in _windows(y, suspects, offset, AFTER, AFTER):
        enough = (~np.isnan(around)).sum(axis=1) > AFTER
        rows, around = rows[enough], around[enough]
        off = around - _median(around)[:, None]
        height = off[:, AFTER] / expected[sensor]
        usual = np.maximum(1, 1.5 * _median(np.abs(off)) / expected[sensor])
        alike = (errors[offset + rows, sensor] * height > 0) | first[rows, sensor]
        found[rows, sensor] = (np.abs(height) > WILD * usual) & alike
    return found


def onsets(errors: Matrix, suspects: Mask, offset: int) -> Mask:
    """The suspects whose innovation is far beyond those just before it."""
    found = np.zeros_like(suspects)
    for sensor, rows, around in _windows(errors, suspects, offset, BEFORE, 0):
        squares = np.nan_to_num(around) ** 2
        found[rows, sensor] = squares[:, -1] > WILD**2 * squares[:, :-1].mean(axis=1)
    return found


def _windows(
    values: Matrix, suspects: Mask, offset: int, before: int, after: int
) -> Iterator[tuple[int, Indices, Matrix]]:
    """By sensor, its suspects' rows and the samples around each; NaN beyond either end."""
    for sensor in np.flatnonzero(suspects.any(axis=0)).tolist():
        rows, came = (
            np.flatnonzero(suspects[:, sensor]),
            np.flatnonzero(~np.isnan(values[:, sensor])),
        )
        padded = np.pad(values[came, sensor], (before, after), constant_values=np.nan)
        windows = sliding_window_view(padded, before + 1 + after)
        yield sensor, rows, windows[np.searchsorted(came, offset + rows)]


def _median(rows: Matrix) -> Vector:
    count, ordered = (~np.isnan(rows)).sum(axis=1), np.sort(rows, axis=1)
    low, high = (ordered[np.arange(len(rows)), place] for place in ((count - 1) // 2, count // 2))
    return np.asarray((low + high) / 2)
