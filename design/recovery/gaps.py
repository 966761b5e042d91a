"""What a gap in one sensor or link does: when it matters, how long it lingers, and which gains keep
a sensor stable when its samples come more or less often than declared."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..model.network import Phase
from ..numerics.arrays import Matrix
from .course import Course, Feed
from .rates import Rates
from .watch import Stated, Watch

LONGEST_GAP = 2**18
MOST_DOUBLINGS = 10
"""Of a sensor's own interval. The last gain serves all longer gaps."""
MARGIN = 1.5
"""A gain serves a gap only if it is stable for one so many times as long."""
WIDER = 1.4
"""A gate is widened once the innovation has grown by this factor."""


@dataclass(frozen=True, eq=False)
class Gaps:
    """Gaps that begin in steady state."""

    course: Course
    steady: Matrix
    """The covariance of s there."""
    widest: Matrix
    """At a cold start. No gap is taken to cost more."""
    stated: Stated
    also_dead: Sequence[Feed] = ()
    """For a node by itself: its links, which would only echo its own error."""

    def patience(self, feed: Feed) -> tuple[int | None, int]:
        """The steps of a gap that all nodes bear, and those they need after the longest one."""
        course, last, borne, P = self.course, 0, None, self.steady
        watch = Watch(course.under({}, dead=[feed, *self.also_dead]), len(self.stated.variance))
        errors, before = course.states[-1].stop, 0 * P
        for step, variance, later in watch.follow(P, noise=True):
            if borne is None and not self.stated.excess(variance - self.stated.variance).max() <= 1:
                borne = max(last, 1)
            last = step
            if later is P:
                continue
            grown = np.diag(later)[:errors] / np.diag(self.widest + self.steady + 1e-9)[:errors]
            if borne is not None and not grown.max() < 4:
                break
            before, P = P, later
            if step > LONGEST_GAP or np.allclose(np.diag(before), np.diag(P), 1e-5, 1e-9):
                break
        return (None, 0) if borne is None else (borne, max(self._healthy.settling(P, self.stated)))

    def late(self, feed: Feed, *, gated: bool) -> tuple[Phase, ...]:
        """A sensor's gains by the gap, where the steady one is unstable or the gate too narrow."""
        every = int(self.course.system.every[feed.channel])
        rates = Rates(self.course, feed, self.steady, self.also_dead)
        usual, phases = rates.spread(every), list[Phase]()
        if every > 1 and (gain := rates.stable(feed.steady, [1, every // 2])) is not feed.steady:
            phases.append(Phase(1, every // 2 + 1, gain, usual))
        gain, spread = feed.steady, usual
        for top in (every * 2**k for k in range(1, MOST_DOUBLINGS + 1)):
            found = rates.stable(gain, [top // 2 + 1, top, math.ceil(MARGIN * top)])
            wider = rates.spread(top)
            if not wider < 1e30:
                break
            if found is not gain or (gated and wider > WIDER * spread):
                if phases and phases[-1].stop is None:
                    phases[-1] = replace(phases[-1], stop=top // 2 + 1)
                gain, spread = found, wider
                if gain is feed.steady and not gain.any():
                    gain = rates.optimal(top)
                phases.append(Phase(top // 2 + 1, None, gain, WIDER * spread))
            if rates.forgets(top):
                break
        return tuple(phases)

    @cached_property
    def _healthy(self) -> Watch:
        return Watch(self.course.system, len(self.stated.variance))
