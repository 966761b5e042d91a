"""Whether the whole network bears some start-up gains when its loops are not as they were planned.

Gains that are best for a common start can cancel each other around the links. With one link dead,
or one node in another phase, the errors then grow through all of a long phase.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache

import numpy as np

from ..analysis.figures import poll_work
from ..limits import budget, product_work
from ..model.problem import Problem
from ..model.schedule import events_per_step, link_ends, steps_per_poll
from ..numerics.arrays import Matrix, dense
from .course import Course, Feed
from .out_of_step import MOST_GROWTH

MIXTURES = 6
"""Seeded cases in which half of all feeds have finished their start-up."""
WHOLE_SHARE = 0.35
"""Of the design's budget, that trying every case may take."""
SAMPLE_SHARE = 0.05
"""The same for a sample of them."""
_PHASES = 16
"""A nominal count of the sets of gains that each case is tried with."""


@dataclass(frozen=True)
class _Case:
    dead: tuple[Feed, ...] = ()
    finished: frozenset[Feed] = frozenset()


class BrokenLoops:
    """Each link and node dead, each node starting by itself, and some mixtures."""

    def __init__(self, problem: Problem, course: Course) -> None:
        feeds, rng = course.feeds, np.random.default_rng(0)
        senders = dict(zip((f for f in feeds if f.link), link_ends(problem)[1], strict=True))
        cases = [
            _Case(finished=frozenset(feed for feed in feeds if rng.random() < 0.5))
            for _ in range(MIXTURES)
        ]
        for node in range(len(problem.nodes)):
            cases.append(_Case(tuple(f for f, j in senders.items() if node in (j, f.node))))
            cases.append(_Case(finished=frozenset(feeds) - set(course.of(node))))
        cases += [_Case((feed,)) for feed in senders]
        affordable, stride = budget(problem, course.errors) / _work(problem, course), 1
        if len(cases) > WHOLE_SHARE * affordable:
            stride = math.ceil(len(cases) / max(SAMPLE_SHARE * affordable, MIXTURES))
        self._course, self._sampled = course, stride > 1
        self._cases = cases[::stride] if senders else []
        self._steady = cache(lambda dead: max(self._rate({}, dead, 2**12), 0.0))

    def bears(self, gains: Mapping[Feed, Matrix], steps: int) -> bool:
        """For so many steps. Where not every case can be tried, links get no new gains."""
        fresh = {feed: gain for feed, gain in gains.items() if gain is not feed.steady}
        if self._sampled and any(feed.link for feed in fresh):
            return False
        most = math.log(MOST_GROWTH) / steps
        for case in self._cases if fresh else ():
            acting = {feed: gain for feed, gain in fresh.items() if feed not in case.finished}
            rate = self._rate(acting, case.dead, steps)
            if not (rate <= most or rate - self._steady(case.dead) <= most):
                # The next gains are likely to fail in the same case.
                self._cases.sort(key=lambda each: each is not case)
                return False
        return True

    def _rate(self, gains: Mapping[Feed, Matrix], dead: tuple[Feed, ...], steps: int) -> float:
        """The logarithm of the errors' growth per step, from the last of some squarings."""
        system, errors = self._course.under(gains, dead=dead), self._course.errors
        product, logarithm = system.over_period
        power, span, rate = dense(product)[:errors, :errors], system.period, -math.inf
        while span < max(128 * system.period, 8 * steps):
            power = power @ power
            largest = float(np.abs(power).max())
            if not 0 < largest < math.inf:
                return -math.inf if largest == 0 else math.inf
            power = np.where(np.abs(power) > 1e-100 * largest, power / largest, 0.0)
            grown = logarithm + math.log(largest)
            rate, logarithm, span = grown / span, logarithm + grown, 2 * span
        return rate


def _work(problem: Problem, course: Course) -> float:
    """Nominal seconds for one case, over all phases."""
    polls = course.system.period * events_per_step(problem) + math.log2(steps_per_poll(problem)) / 2
    return _PHASES * (10 * product_work(course.errors) + polls * poll_work(problem, course.errors))
