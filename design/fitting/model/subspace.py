"""Models of every order from one recording, by the subspace method SSARX.

A long regression on past samples gives the predictor's impulse response, with which the future is
cleared of its own inputs and signals. The canonical correlations of the past with what is left
give the state. Unlike methods that project the future inputs away, this holds under feedback.
Everything is worked out from the products of lagged samples, so long logs take little memory.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import cholesky, solve_triangular

from ...numerics.arrays import Matrix, Vector

RIDGE = 1e-10
"""As if every signal had white noise of this share of its variance."""


def lagged_products(rows: Sequence[Matrix], lags: int) -> tuple[Matrix, int]:
    """The mean of z z' for z = (1, `lags` rows in turn), and how many z have no gap."""
    size = 1 + lags * rows[0].shape[1]
    total, number = np.zeros((size, size)), 0
    for own in rows:
        for start in range(0, len(own) - lags + 1, 4096):
            windows = sliding_window_view(own[start : start + 4095 + lags], lags, axis=0)
            z = windows.mT.reshape(len(windows), -1)
            z = np.insert(z[~np.isnan(z).any(axis=1)], 0, 1.0, axis=1)
            total, number = total + z.T @ z, number + len(z)
    return total / max(number, 1) + RIDGE * np.eye(size), number


def memory(rows: Sequence[Matrix], inputs: int, longest: int) -> tuple[int, bool]:
    """How many past rows help to predict the signals, by Akaike's criterion, and whether the
    inputs follow the signals, as under feedback."""
    width = rows[0].shape[1]
    products, number = lagged_products(rows, longest + 1)
    past = 1 + np.arange(longest * width).reshape(longest, width)[::-1]
    now = 1 + longest * width + np.arange(width)
    order = np.concatenate([[0], past.ravel(), now])
    root = cholesky(products[np.ix_(order, order)])[:, -width:]
    scores = [
        np.linalg.slogdet((left := root[1 + lag * width :, inputs:]).T @ left)[1]
        + 2 * lag * width * (width - inputs) / number
        for lag in range(1, longest + 1)
    ]
    lag = 1 + int(np.argmin(scores))
    order = np.concatenate([[0], past[:, :inputs].ravel(), past[:2, inputs:].ravel(), now])
    shares = cholesky(products[np.ix_(order, order)])[1 + longest * inputs :, -width:][:, :inputs]
    added = past[:2, inputs:].size
    explained = (shares[:added] ** 2).sum(axis=0) / (shares**2).sum(axis=0)
    return lag, bool((explained > max(0.02, 10 * added / number)).any())


class Subspace:
    """Rows hold the inputs, then the signals, each near zero mean and unit variance."""

    def __init__(self, rows: Sequence[Matrix], inputs: int, lags: int, feedthrough: bool) -> None:
        width = rows[0].shape[1]
        products, self.windows = lagged_products(rows, 2 * lags)
        self._root = cholesky(products)
        self._inputs, self._width, self._past = inputs, width, lags * width
        self._feedthrough = feedthrough
        R, past = self._root[1:, 1:], self._past
        used = past + inputs * feedthrough
        response = np.zeros((past + inputs, width - inputs))
        response[:used] = solve_triangular(R[:used, :used], R[:used, past + inputs : past + width])
        future = np.hstack(
            [
                R[:, past + k + inputs : past + k + width]
                - R[:, past : past + k + inputs] @ response[past - k :]
                for k in range(0, past, width)
            ]
        )
        white = np.linalg.qr(future)[0]
        directions, correlations, _ = np.linalg.svd(white[:past], full_matrices=False)
        self._states = solve_triangular(R[:past, :past], directions)
        self.highest = int(directions.shape[1])
        """The highest order that it has."""
        chance = (math.sqrt(past) + math.sqrt(len(white.T))) / math.sqrt(self.windows)
        self.evident = int((correlations > 1.2 * chance).sum())
        """How many correlations of the past with the future are more than chance."""

    def model(self, order: int) -> tuple[Matrix, Matrix, Vector, Matrix]:
        """AC, BD, c and W of (x⁺, y) = AC x + BD u + c + noise. The state's variance is I."""
        one, R, states = self._root[:, :1], self._root[:, 1:], self._states[:, :order]
        past, m, width = self._past, self._inputs, self._width
        x, later = R[:, :past] @ states, R[:, width : past + width] @ states
        known, y = np.hstack([one, x, R[:, past : past + m]]), R[:, past + m : past + width]
        output = np.zeros((known.shape[1], y.shape[1]))
        if self._feedthrough:
            output = self._significant(known, y, 1 + order)
        else:
            output[: 1 + order] = np.linalg.lstsq(known[:, : 1 + order], y)[0]
        # Under feedback, u follows the innovation, so that must be among the regressors.
        step = np.linalg.lstsq(np.hstack([known, y - known @ output]), later)[0][: len(output)]
        both = np.hstack([step, output])
        noise = np.hstack([later, y]) - known @ both
        return both[1 : 1 + order].T, both[1 + order :].T, both[0], noise.T @ noise

    def _significant(self, known: Matrix, y: Matrix, kept: int) -> Matrix:
        """Least squares, without those of the later regressors that the data does not call for."""
        found = np.linalg.lstsq(known, y)[0]
        errors = np.outer(
            np.linalg.norm(np.linalg.pinv(known), axis=1), np.linalg.norm(y - known @ found, axis=0)
        )
        needed = np.abs(found) * math.sqrt(self.windows) > 4 * errors
        needed[:kept] = True
        for i, columns in enumerate(needed.T):
            found[:, i] = 0
            found[columns, i] = np.linalg.lstsq(known[:, columns], y[:, i])[0]
        return np.asarray(found, dtype=float)
