"""Gains for a large first error, each held for a doubling number of samples or frames.

Interval by interval, every node takes the gains that make its own corrected error least, as a
time-varying Kalman filter would if its gains could change only so often.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import TypeAlias

import numpy as np

from ..model.network import NodeFilter, Phase
from ..numerics.arrays import Matrix, dense, symmetric, variances
from ..numerics.moments import Cycle, Path
from ..numerics.passages import Passage
from ..numerics.periodic import Step
from ..numerics.repeats import repeat
from ..tuning.objectives.curvature import inverse
from .course import Course, Feed
from .out_of_step import OutOfStep
from .watch import Stated, Watch

Tables: TypeAlias = Mapping[Feed, tuple[Phase, ...]]
_Gains: TypeAlias = Mapping[Feed, Matrix]
_Bears: TypeAlias = Callable[[_Gains, int], bool]
_Sums: TypeAlias = list[tuple[Step, Matrix, int]]

RIDGE = 0.003
"""Noise on each difference, as a share of its variance. Real nodes never start quite together."""
ROUNDS = 8
WORTHWHILE = 0.2
"""What a link's new gain must take off an interval's cost: about 3% of every error."""
LONGEST_TABLE = 2**16
IDLE = 8
"""A table ends when this many times its length has brought no new gain."""
PATIENCE = 1.15
"""A shorter table is preferred unless it settles this many times later."""


def best_gains(own: NodeFilter, gains: Matrix, cm: Matrix, mm: Matrix, links: int) -> Matrix:
    """The gains on a node's readings m that make its corrected error c least.

    `cm` and `mm` are E[c m'] and E[m m'] under `gains`. The last `links` readings are differences.
    """
    ridge = np.diag(mm) * RIDGE * (np.arange(len(mm)) >= len(mm) - links)
    # A known input's copy is only sent, so there is nothing to correct.
    matters = np.abs(np.vstack([own.A, own.H, own.C])).sum(axis=0) > 0
    result: Matrix = matters[:, None] * ((gains @ mm - cm) @ inverse(mm + np.diag(ridge)))
    return result


def tabulate(
    course: Course,
    prior: Matrix,
    stated: Stated,
    *,
    given: Tables,
    chosen: Sequence[Feed],
    origins: Sequence[int] = (0,),
    unit: int = 1,
    growth: float = 1.0,
    bears: _Bears = lambda gains, steps: True,
) -> tuple[Tables, list[int]]:
    """Phases for the chosen feeds, and the steps that each node then takes to settle.

    The nodes start at each of `origins` in turn, with the covariance `prior`. Other feeds act as
    `given`. An interval is a multiple of `unit` steps, and `growth` times the time before it.
    Its gains are the best of those that the network `bears` for so long.
    """
    run, period = _Run(course, origins, given, bears), course.system.period
    ahead = [prior] * len(origins)
    found = [(run.tables, run.settling(ahead, 0, stated))]
    start, length, changed = 0, unit, period
    # A table cannot settle before it ends, and one that has long stopped growing is complete.
    while chosen and start < min(
        *(max(steps) for _, steps in found), IDLE * changed, LONGEST_TABLE
    ):
        if length > period:
            length = period * round(length / period)
        used = [
            f for f in chosen if course.uses(f, origins[0] + start, origins[0] + start + length)
        ]
        before, ahead = run.tables, run.extend(ahead, start, start + length, used)
        start += length
        length = unit * max(1, round(growth * start / unit))
        if any(run.tables.get(feed) is not before.get(feed) for feed in used):
            changed = max(start, period)
            found.append((run.tables, run.settling(ahead, start, stated)))
    soonest = min(max(steps) for _, steps in found)
    return next(each for each in found if max(each[1]) <= PATIENCE * soonest)


@dataclass(frozen=True, eq=False)
class _Trial:
    """One interval under some gains."""

    gains: Mapping[Feed, Matrix]
    cost: float
    """The logarithms of the errors in it and at its end."""
    ends: list[Matrix]
    spread: dict[Feed, float]
    """Each sensor's RMS innovation."""
    cm: Matrix
    mm: Matrix


class _Run:
    """Holds the tables so far. Times count from an origin."""

    def __init__(
        self, course: Course, origins: Sequence[int], tables: Tables, bears: _Bears
    ) -> None:
        self._course, self._origins, self.tables, self._bears = course, origins, tables, bears
        self._out_of_step = OutOfStep(course)

    def settling(self, ahead: Sequence[Matrix], now: int, stated: Stated) -> list[int]:
        """If the tables end here."""
        course, each = self._course, []
        for origin, P in zip(self._origins, ahead, strict=True):
            end = max([now, *self._changes(self.tables, origin)])
            P = self._follow(P, origin, now, end, self.tables)[0]
            watch = Watch(course.under({}, origin + end), course.outputs[-1].stop)
            each.append([end + steps for steps in watch.settling(P, stated)])
        return [max(steps) for steps in zip(*each, strict=True)]

    def extend(
        self, ahead: Sequence[Matrix], start: int, stop: int, used: Sequence[Feed]
    ) -> list[Matrix]:
        """Add one phase for each feed that is used in this interval. Returns P at its end."""
        course, first = self._course, self._origins[0]
        counts = {
            feed: [len(course.uses(feed, first, first + time)) for time in (start, stop)]
            for feed in used
        }

        def tables(gains: Mapping[Feed, Matrix], spread: Mapping[Feed, float]) -> Tables:
            fresh = {f: Phase(counts[f][0], counts[f][1], gains[f], spread.get(f, 0)) for f in used}
            longer = {f: _appended(self.tables.get(f, ()), fresh[f]) for f in used}
            return {**self.tables, **{f: longer[f] for f in used if gains[f] is not f.steady}}

        def trial(gains: Mapping[Feed, Matrix]) -> _Trial:
            runs = [
                self._follow(P, origin, start, stop, tables(gains, {}))
                for origin, P in zip(self._origins, ahead, strict=True)
            ]
            return self._judge([P for P, _ in runs], [s for _, sums in runs for s in sums], gains)

        def harmless(gains: _Gains, safe: _Gains) -> _Gains:
            """A node that they would harm goes part of the way from its safe gains, or none."""
            for share in (0.5, 0.25, 0.0):
                if not (harmed := self._out_of_step.harmed(gains, stop - start)):
                    break
                back = {f: safe[f] for f in used if f.node in harmed and gains[f] is not safe[f]}
                less = {f: G + share * (gains[f] - G) if share else G for f, G in back.items()}
                gains = {**gains, **less}
            return gains

        def improved(given: _Trial, free: Sequence[Feed], *, careful: bool = False) -> _Trial:
            best, share = given, 1.0
            for _ in range(ROUNDS):
                better = self._regress(best, free)
                moved = {f: best.gains[f] + share * (better[f] - best.gains[f]) for f in free}
                moved = {**best.gains, **moved}
                other = trial(harmless(moved, best.gains) if careful else moved)
                won = best.cost - other.cost
                best, share = (other, min(1.0, 1.5 * share)) if won > 0 else (best, share / 3)
                if abs(won) < WORTHWHILE / 10:
                    break
            if careful or best is given or not self._out_of_step.harmed(best.gains, stop - start):
                return best
            return improved(given, free, careful=True)

        # Gains that the node has already come first, as each new one costs flash.
        found = [trial({feed: feed.steady for feed in used})]
        last = {feed: self.tables[feed][-1] for feed in used if feed in self.tables}
        if held := {f: phase.gain for f, phase in last.items() if phase.stop == counts[f][0]}:
            kept = trial(harmless({**found[0].gains, **held}, found[0].gains))
            if kept.cost < found[0].cost and self._bears(kept.gains, stop - start):
                found = [kept]
        sensors = [feed for feed in used if not feed.link]
        stages = (sensors, WORTHWHILE / 4), (used if sensors != used else (), WORTHWHILE)
        for free, worth in stages:
            if free and (other := improved(found[-1], free)).cost < found[-1].cost - worth:
                found.append(other)
        borne = (each for each in found[:0:-1] if self._bears(each.gains, stop - start))
        best = next(borne, found[0])
        self.tables = tables(best.gains, best.spread)
        return best.ends

    def _changes(self, tables: Tables, origin: int) -> Iterator[int]:
        """The times just after each phase's last use."""
        for feed, phases in tables.items():
            uses = self._course.uses(feed, origin, 2**62)
            yield from (uses[phase.stop - 1] + 1 - origin for phase in phases if phase.stop)

    def _follow(
        self, P: Matrix, origin: int, start: int, stop: int, tables: Tables
    ) -> tuple[Matrix, _Sums]:
        """P at the end, and its sums over the steps; in a long stretch, over its two ends."""
        course, sums = self._course, _Sums()
        # A feed's next gain can act from any time up to its next use.
        edges = [start]
        for change in sorted(set(self._changes(tables, origin))):
            if edges[-1] < change < stop and self._differ(tables, origin, change, stop):
                edges.append(change)
        for first, end in pairwise([*edges, stop] if start < stop else []):
            gains = {
                feed: phase.gain
                for feed, phases in tables.items()
                for count in [len(course.uses(feed, origin, origin + first))]
                for phase in phases
                if phase.start <= count < (phase.stop or math.inf)
            }
            periods, rest = divmod(end - first, course.system.period)
            system = course.under(gains, origin + first)
            if periods:
                cycle = Cycle(system)
                P = _through(cycle, P, sums)
                if periods > 2:
                    whole = Passage(cycle.transition, cycle.forward(0 * P, []))
                    P = repeat(whole, periods - 2, Passage.then).after(P)
                P = _through(cycle, P, sums) if periods > 1 else P
            P = _through(Cycle(replace(system, period=rest)), P, sums) if rest else P
        return P, sums

    def _differ(self, tables: Tables, origin: int, change: int, stop: int) -> bool:
        """Whether a feed whose phase ends at this time is used again before `stop`."""
        return any(
            change in self._changes({feed: phases}, origin)
            and self._course.uses(feed, origin + change, origin + stop)
            for feed, phases in tables.items()
        )

    def _judge(self, ends: list[Matrix], sums: _Sums, gains: Mapping[Feed, Matrix]) -> _Trial:
        course, size = self._course, self._course.system.size
        first, total = course.outputs[-1].stop, len(course.system.channel)
        cc, times = np.zeros(course.states[-1].stop), np.zeros(total)
        cm, mm = np.zeros((len(cc), total)), np.zeros((total, total))
        for step, P, count in sums:
            active = step.active[step.channel < len(course.feeds)]
            reading = step.reading[: len(active)]
            R, N = reading[:, :size], dense(reading[:, size:]).T
            with_state, C, D = (R @ P).T, step.C[first:], step.D[first:]
            cm[:, active] += C @ with_state + count * (D @ N)
            mm[np.ix_(active, active)] += R @ with_state + count * (N.T @ N)
            cc += variances(C, P) + count * (D**2).sum(axis=1)
            times[active] += count
        deviation = np.sqrt(np.abs(np.diag(mm)) / np.maximum(times, 1))
        spread = {feed: float(deviation[feed.channel]) for feed in gains if not feed.link}
        left = np.diag(sum(ends, 0 * ends[0]))[: len(cc)]
        cost = float(np.log(np.abs(cc) + 1e-290).mean() + 2 * np.log(np.abs(left) + 1e-9).mean())
        return _Trial(gains, cost if cost < math.inf else math.inf, ends, spread, cm, mm)

    def _regress(self, trial: _Trial, free: Sequence[Feed]) -> dict[Feed, Matrix]:
        course, better = self._course, dict[Feed, Matrix]()
        for node in {feed.node for feed in free}:
            feeds = [feed for feed in free if feed.node == node]
            readings = np.concatenate([feed.readings for feed in feeds])
            found = best_gains(
                course.filters[node],
                np.hstack([trial.gains[feed] for feed in feeds]),
                trial.cm[course.states[node], readings],
                trial.mm[np.ix_(readings, readings)],
                sum(len(feed.readings) for feed in feeds if feed.link),
            )
            better |= {feed: found[:, np.isin(readings, feed.readings)] for feed in feeds}
        return better


def _appended(phases: tuple[Phase, ...], fresh: Phase) -> tuple[Phase, ...]:
    if phases and phases[-1].gain is fresh.gain:
        return (*phases[:-1], replace(phases[-1], stop=fresh.stop))
    return (*phases, fresh)


def _through(cycle: Cycle, P: Matrix, sums: _Sums) -> Matrix:
    path: Path = []
    after = symmetric(cycle.forward(P, path))
    sums += [(step, total, count) for step, (total, count) in cycle.sums(path).items()]
    return after
