"""One sensor whose samples come at other intervals than the declared one."""

import math
from collections.abc import Sequence
from functools import reduce
from itertools import accumulate

import numpy as np

from ..numerics.arrays import Matrix, Vector, dense
from ..numerics.passages import Passage, between
from ..numerics.periodic import Step
from ..numerics.repeats import repeat
from ..tuning.objectives.curvature import inverse
from .course import Course, Feed

SHARES = (1.0, 0.5, 0.2)
"""Of a gain, that are tried where all of it is unstable."""


class Rates:
    """All other feeds keep their steady gains. A gap beyond a period counts in whole periods."""

    def __init__(self, course: Course, feed: Feed, steady: Matrix, dead: Sequence[Feed]) -> None:
        self._feed, self._steady, self._errors = feed, steady, course.errors
        self._dead = system = course.under({}, dead=[feed, *dead])
        self._rest = between(system, 1, system.period)
        self._silent = Passage.of(system.at(0)).then(self._rest)
        self._row, self._noise = np.split(dense(system.reading[feed.readings])[0], [system.size])
        self._states, self._scale = course.states[feed.node], course.scale
        self._effect = dense(course.effect[: system.size, self._states])
        self._pieces: dict[int, list[tuple[Step, Passage, int]]] = {}

    def spread(self, gap: int) -> float:
        """The deviation of the innovation that ends one such gap."""
        step, rest, _ = self._between(gap)[0]
        P = self._sample(step, self._feed.steady).then(rest).after(self._steady)
        return math.sqrt(self._variance(P))

    def forgets(self, gap: int) -> bool:
        """Whether such a gap is as good as an endless one."""
        return bool(np.abs(self._between(gap)[0][1].F).max() < 1e-3)

    def stable(self, gain: Matrix, gaps: Sequence[int]) -> Matrix:
        """This gain if it is stable at all these gaps, or else one that is, or comes closer."""
        growth = self._growth(gain, gaps)
        if growth < 1:
            return gain
        for other in (own * share for own in (self.optimal(max(gaps)), gain) for share in SHARES):
            if (less := self._growth(other, gaps)) < max(1.0, 0.99 * growth):
                gain, growth = other, less
            if growth < 1:
                break
        return gain

    def optimal(self, gap: int) -> Matrix:
        """The best gain if all samples come so far apart, by iteration.

        It counts the whole network's error at the next sample as well as the node's own now,
        since neighbours pass a correction on with their steady gains.
        """
        P, gain, (step, rest, _) = self._steady, 0 * self._feed.steady, self._between(gap)[0]
        onward = dense((rest if gap >= self._dead.period else self._silent).F)[: self._errors]
        unit = np.diag(1 / self._scale[self._states])
        moved = np.vstack([unit, onward @ self._effect])
        solver = inverse(moved.T @ moved) @ moved.T
        for _ in range(6):
            for each, after, count in self._between(gap):
                P = repeat(self._sample(each, gain).then(after), count, Passage.then).after(P)
            if not np.abs(P).max() < 1e60:
                break
            known = P @ self._row / self._variance(P)
            gain = -(solver @ np.append(known[self._states], onward @ (step.A @ known)))[:, None]
        return gain

    def _variance(self, P: Matrix) -> float:
        return abs(float(self._row @ P @ self._row)) + float(self._noise @ self._noise)

    def _sample(self, step: Step, gain: Matrix) -> Passage:
        B = step.B + np.outer(self._fed(gain), self._noise)
        return Passage(step.A + np.outer(self._fed(gain), self._row), B @ B.T)

    def _growth(self, gain: Matrix, gaps: Sequence[int]) -> float:
        """The most by which the nodes' errors grow in one gap, or one period if that is longer."""
        worst, fed = 0.0, np.outer(self._fed(gain), self._row)
        for pieces in map(self._between, gaps):
            maps = (np.linalg.matrix_power(rest.F @ (s.A + fed), n) for s, rest, n in pieces)
            F = reduce(lambda first, later: later @ first, maps)[: self._errors, : self._errors]
            if not np.isfinite(F).all():
                return math.inf
            worst = max(worst, float(np.abs(np.linalg.eigvals(F)).max()))
        return worst

    def _fed(self, gain: Matrix) -> Vector:
        """From the innovation to s⁺."""
        if gain is self._feed.steady:
            return dense(self._dead.gain[: self._dead.size, self._feed.readings])[:, 0]
        return self._effect @ gain[:, 0]

    def _between(self, gap: int) -> list[tuple[Step, Passage, int]]:
        """Through whole periods: each step that has a sample, without it, the steps up to the next
        one, and how often the two come in a row."""
        if gap in self._pieces:
            return self._pieces[gap]
        dead, period, now, pieces = self._dead, self._dead.period, 0, []
        if gap >= period:
            more = round(gap / period) - 1
            longer = self._rest.then(repeat(self._silent, more, Passage.then)) if more else None
            now, pieces = period, [(dead.at(0), longer or self._rest, 1)]
        for end in accumulate(count for _, count in dead.runs):
            while now < end:
                length = gap if now + 1.5 * gap <= period else period - now
                count = max(1, (end - now) // length - 1)
                pieces.append((dead.at(now), between(dead, now + 1, now + length), count))
                now += count * length
        self._pieces[gap] = pieces
        return pieces
