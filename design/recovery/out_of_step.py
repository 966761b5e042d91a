"""Start-up gains are chosen for nodes that start together and lose no frame. They must also do no
harm when a neighbour starts late or never, which breaks the loops that the links form."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from ..numerics.arrays import Matrix, Vector
from .course import Course, Feed

MOST_GROWTH = 3.0
"""Of a node's error over one phase, on top of what its steady gains allow in the same case."""


class OutOfStep:
    """Looks at each node by itself: with its new gains, with only its links' because its sensors
    have finished theirs, and with no radio."""

    def __init__(self, course: Course) -> None:
        self._course, self._links = course, [feed for feed in course.feeds if feed.link]
        self._usual, self._deaf = (
            np.maximum(self._rates({}, dead), 0) for dead in ((), self._links)
        )

    def harmed(self, gains: Mapping[Feed, Matrix], steps: int) -> set[int]:
        """The nodes that cannot bear these gains for so many steps."""
        fresh = {feed: gain for feed, gain in gains.items() if gain is not feed.steady}
        links = {feed: gain for feed, gain in fresh.items() if feed.link}
        if not fresh or not self._links:
            return set()
        beyond = self._rates(fresh) - self._usual
        if len(links) < len(fresh):
            beyond = np.maximum(beyond, self._rates(fresh, self._links) - self._deaf)
            beyond = np.maximum(beyond, self._rates(links) - self._usual) if links else beyond
        return set(np.flatnonzero(~(beyond * steps <= math.log(MOST_GROWTH))).tolist())

    def _rates(self, gains: Mapping[Feed, Matrix], dead: Sequence[Feed] = ()) -> Vector:
        """Per node, the logarithm of the growth per step that its error has of its own."""
        system = self._course.under(gains, dead=dead)
        whole, logarithm = system.over_period
        if not np.isfinite(whole).all():
            return np.full(len(self._course.states), math.inf)
        radii = [np.abs(np.linalg.eigvals(whole[own, own])).max() for own in self._course.states]
        rates: Vector = (np.log(np.maximum(radii, 1e-300)) + logarithm) / system.period
        return rates
