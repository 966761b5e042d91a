"""The order and the horizon of a model, chosen on the rows that it was not fitted to."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from ...numerics.arrays import Mask, Matrix
from ...progress import Progress
from ..judging import errors
from ..recording import Recording, count, joined, rms, training
from .candidates import Candidate, Candidates, interpolated, redrawn, rows_of
from .subspace import lagged_products, memory

ORDERS = (*range(1, 13), *range(14, 25, 2), *range(28, 49, 4))
PATIENCE = 4
"""Orders that are still tried after the last one that helped, unless the data shows more states."""
TOLERANCE = 0.02
"""The share of error that is given up for a lower order."""
LONGEST_MEMORY = 40
MOST_COLUMNS = 600
"""Past samples of all signals together, unless the order needs more."""
ROWS_PER_COLUMN = 8
WARM_UP = 300
FILL_ROUNDS = 8


@dataclass(frozen=True, eq=False)
class Choice:
    """The model that was judged, and the one of the same kind that has seen every row."""

    judged: Candidate
    final: Candidate
    scores: dict[int, float]
    """The error of each order that was tried, over the lowest."""
    feedback: bool
    fast: Mask
    windows: int


class Chooser:
    """Recordings are scaled to unit variance, and all their inputs move."""

    def __init__(
        self, data: Sequence[Recording], sensed: Mask, poll_every: int, orders: Sequence[int]
    ) -> None:
        self._data, self._sensed, self._orders = data, sensed, orders
        self._stride = min(max(poll_every, 10), 50)
        self._fast = count(joined(data).y) > 0.55 * len(joined(data))
        if not self._fast.any():
            raise InputError(
                "every signal misses about half of the steps or more, and a model needs one that "
                "comes on most; raise network.sample_time to the time between samples"
            )
        self._inputs = data[0].u.shape[1]
        self._tails = [r.part(max(0, r.split - WARM_UP), len(r)) for r in data]
        self._longest, self._shortest = self._horizons()

    def choose(self, progress: Progress) -> Choice:
        """Search, and fit again to all rows."""
        fitted, whole = training(self._data), self._data
        complete = lagged_products(rows_of(fitted, self._fast), 2 * self._longest)[1]
        if complete < 0.7 * self._windows(self._longest):
            fitted, whole = self._filled(progress)
        scores, feedback = self._search(fitted, progress)
        lags, order = _pick(scores)
        judged = Candidates(fitted, self._fast, lags, not feedback).of_order(order)
        final = Candidates(whole, self._fast, lags, not feedback).of_order(order)
        best = min(scores.values())
        by_order = {n: min(s for (_, k), s in scores.items() if k == n) for _, n in sorted(scores)}
        return Choice(
            judged,
            final if self._score(final) <= scores[lags, order] + 0.002 else judged,
            {n: math.exp(score - best) for n, score in sorted(by_order.items())},
            feedback,
            self._fast,
            self._windows(lags),
        )

    def _windows(self, lags: int) -> int:
        return sum(max(0, r.split - 2 * lags + 1) for r in self._data)

    def _horizons(self) -> tuple[int, int]:
        signals = int(self._fast.sum())
        width, needed = self._inputs + signals, -(-self._orders[0] // signals) + 1
        longest = max(min(LONGEST_MEMORY, MOST_COLUMNS // width), 2 * needed)
        while longest > needed and self._windows(longest) < ROWS_PER_COLUMN * longest * width:
            longest -= 1
        if self._windows(longest) < 3 * longest * width:
            rows = math.ceil((3 * width + 2) * longest / 0.8)
            remedy = ", or lower the order" * (self._orders[0] > 1)
            raise InputError(
                f"too few rows: a model of order {self._orders[0]} for {width} signals and inputs "
                f"needs about {rows:,} in a row, but the longest stretch has "
                f"{max(map(len, self._data)):,}; record for longer{remedy}"
            )
        return longest, needed

    def _search(
        self, fitted: Sequence[Recording], progress: Progress
    ) -> tuple[dict[tuple[int, int], float], bool]:
        """The score of each horizon and order, and whether there is feedback."""
        lags, feedback = memory(rows_of(fitted, self._fast), self._inputs, self._longest)
        scores: dict[tuple[int, int], float] = {}
        for horizon in sorted({max(lags, self._shortest), self._longest}):
            models = Candidates(fitted, self._fast, horizon, not feedback)
            for order, score in self._climb(models, progress):
                scores[horizon, order] = score
        if not math.isfinite(min(scores.values())):
            raise InputError("no model predicts the held-out rows; check the log for wild values")
        return scores, feedback

    def _climb(self, models: Candidates, progress: Progress) -> Iterator[tuple[int, float]]:
        best, idle = math.inf, 0
        for order in self._orders:
            if order > models.highest or (idle > PATIENCE and order > models.evident):
                return
            progress(f"trying order {order}")
            yield order, (score := self._score(models.of_order(order)))
            best, idle = (score, 0) if score < best - TOLERANCE / 2 else (best, idle + 1)

    def _score(self, model: Candidate) -> float:
        """The mean logarithm of the errors, for a filter that has all signals on each step, one
        that has the sensors only now and then, and one that estimates the virtual sensors."""
        found: list[list[Matrix]] = [[], [], []]
        for whole, tail in zip(self._data, self._tails, strict=True):
            tail, first = model.centred(tail), len(tail) - len(whole) + whole.split
            came = ~np.isnan(tail.y)
            seldom = np.where(self._fast, np.arange(len(tail))[:, None] % self._stride == 0, came)
            seldom |= np.arange(len(tail))[:, None] < first
            masks = [came, seldom & self._sensed, *[self._sensed] * (not self._sensed.all())]
            for rows, seen in zip(found, masks, strict=False):
                error = errors(model.system, tail, seen)[0]
                rows.append(np.where(came & np.isnan(error), np.inf, error)[first:])
        sizes = [np.log(rms(np.vstack(rows)) + 1e-4) for rows in found if rows]
        sizes[2:] = [each[~self._sensed] for each in sizes[2:]]
        means = [each[~np.isnan(each)].mean() for each in sizes if not np.isnan(each).all()]
        return float(np.mean(means)) if means else math.inf

    def _filled(self, progress: Progress) -> tuple[list[Recording], list[Recording]]:
        """The training rows and all rows, with gaps filled by turns of fitting and drawing."""
        rng, gapped = np.random.default_rng(0), training(self._data)
        filled = [interpolated(r, self._fast) for r in gapped]
        for number in range(FILL_ROUNDS):
            progress(f"filling gaps: round {number + 1}")
            if number % 4 == 0:
                scores, feedback = self._search(filled, lambda _: None)
                lags, order = min(scores, key=scores.__getitem__)
            model = Candidates(filled, self._fast, lags, not feedback).of_order(order)
            filled = [redrawn(model, r, self._fast, rng) for r in gapped]
        return filled, [redrawn(model, r, self._fast, rng) for r in self._data]


def _pick(scores: dict[tuple[int, int], float]) -> tuple[int, int]:
    """The lowest order that is nearly as good as any."""
    good = [key for key, score in scores.items() if score <= min(scores.values()) + TOLERANCE]
    return min(good, key=lambda key: (key[1], scores[key]))
