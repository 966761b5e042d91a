"""The Kalman filters that a network is measured against: `central`, `limit` and `alone`."""

import math
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy.linalg import block_diag

from ..model.conditioning import ScaledPlant
from ..model.problem import Problem
from ..model.schedule import hops, polled_senders, steps_followed, steps_per_poll
from ..numerics.arrays import Indices, Mask, Matrix, Stack, Vector
from ..numerics.periodic import runs
from ..numerics.repeats import repeat
from ..numerics.riccati import Stretch, corrected

LIMIT_WORK = 1e6
"""Joins of small matrices that `limit` may take before it averages over part of the cycle."""


@dataclass(frozen=True, eq=False)
class References:
    """Covariances of the error after a step's correction, in the scaled plant's units, as means
    over the cycle."""

    central: Matrix
    limit: Stack
    """Per node."""
    alone: tuple[Matrix | None, ...]
    """None for a node that cannot track the plant by itself."""


def references(problem: Problem, plant: ScaledPlant) -> References:
    """Every node, with those it hears from, must detect the plant."""
    n, count, interval = len(plant.A), len(problem.nodes), steps_per_poll(problem)
    joins = count * count * (1 + 2 * math.log2(interval)) * max(1, n / 6) ** 2
    period = steps_followed(problem, min(2520, max(12, int(LIMIT_WORK / joins))))
    best = _Filters(plant, 1e-4 * plant.probe, period)
    able = [i for i in range(count) if not plant.hidden([i]).size]
    own = (
        _Filters(plant, plant.probe, period).steady(np.eye(count, dtype=bool)[able]) if able else ()
    )
    alone = {i: P[:n, :n] for i, P in zip(able, own, strict=True)}
    return References(
        central=best.steady(np.ones((1, count), dtype=bool))[0, :n, :n],
        limit=_limit(problem, best, period)[:, :n, :n],
        alone=tuple(alone.get(i) for i in range(count)),
    )


class _Filters:
    """Many Kalman filters at once. Each row of a mask `by` names the nodes that one of them hears.

    A disturbance that sensors feel joins the state.
    """

    def __init__(self, plant: ScaledPlant, probe: Vector, period: int) -> None:
        A, Q, C = plant.A, np.diag(probe**2), plant.C
        if any(Dw.any() for Dw in plant.Dw):
            w = plant.E.shape[1]
            A = np.vstack([np.hstack([A, plant.E]), np.zeros((w, len(A) + w))])
            Q = block_diag(Q, np.eye(w))
            C = tuple(np.hstack(pair) for pair in zip(C, plant.Dw, strict=True))
        else:
            Q = Q + plant.E @ plant.E.T
        self.A, self.Q, self._every = A, Q, np.unique(np.concatenate(plant.every))
        self.period = min(period, math.lcm(*self._every.tolist()))
        """After which the samples repeat."""
        self._information = np.array(
            [
                [
                    rows[own == every].T @ rows[own == every]
                    for rows, own in zip(C, plant.every, strict=True)
                ]
                for every in self._every
            ]
        )

    def over(self, by: Mask, start: int, steps: int) -> Stretch:
        """So many steps from this one."""
        parts = (repeat(step, count, Stretch.then) for step, count in self._runs(by, start, steps))
        return reduce(Stretch.then, parts)

    def follow(self, by: Mask, P: Stack, start: int, steps: int) -> tuple[Stack, Stack]:
        """P after so many steps from this one, and the sum of it after each one's correction."""
        total = np.zeros_like(P)
        for step, count in self._runs(by, start, steps):
            for _ in range(count):
                P = corrected(P, step.J)
                total += P
                P = self.A @ P @ self.A.T + self.Q
        return P, total

    def steady(self, by: Mask) -> Stack:
        """The mean of P after a correction, once it has settled."""
        P = self.over(by, 0, self.period).settled()
        return self.follow(by, P, 0, self.period)[1] / self.period

    def _runs(self, by: Mask, start: int, steps: int) -> list[tuple[Stretch, int]]:
        start %= self.period
        return [
            (
                Stretch(self.A, self.Q, np.tensordot(1.0 * by, self._information[due].sum(0), 1)),
                count,
            )
            for due, count in runs(self._every, 0 * self._every, start, start + steps)
        ]


def _limit(problem: Problem, filters: _Filters, period: int) -> Stack:
    """Each node's error if a poll forwarded every measurement that its sender had.

    News travels in whole intervals, from one poll to the next. So when a frame has its turn, a
    node knows its own last interval, and the further back one lies, the more nodes' it knows.
    """
    count, interval, n = len(problem.nodes), steps_per_poll(problem), len(filters.A)
    reached, delay = np.isfinite(hops(problem)), min(problem.latency, interval) - 1
    ages = _ages(problem, period // interval)
    beats = min(len(ages), math.lcm(filters.period, interval) // interval)
    settled = [filters.over(reached, 0, filters.period).settled()]
    for beat in range(beats - 1):
        settled.append(filters.over(reached, beat * interval, interval).after(settled[-1]))

    result = np.zeros((count, n, n))
    for beat in range(beats):
        cases, times = np.unique(ages[beat::beats].reshape(-1, count), axis=0, return_counts=True)
        owner, first = np.argmin(cases, axis=1), beat
        past = Stretch(np.eye(n), np.zeros((n, n)), np.zeros((len(cases), n, n)))
        for age in range(int(cases[reached[owner]].max())):
            first -= 1
            past = filters.over(cases <= age, first * interval, interval).then(past)
            if np.abs(past.A).max() < 1e-9:
                break
        own, start = np.eye(count, dtype=bool)[owner], beat * interval
        P = filters.follow(own, past.after(settled[first % beats][owner]), start, delay)[0]
        total = filters.follow(own, P, start + delay, interval)[1]
        np.add.at(result, owner, total * times[:, None, None] / period)
    return result


def _ages(problem: Problem, polls: int) -> Indices:
    """Entry (r, i, j): how many of node j's latest intervals node i lacks with poll r's frame.

    It is -1 for j = i, and huge where nothing ever arrives.
    """
    count, never = len(problem.nodes), 2**40
    senders = polled_senders(problem, polls)
    ages = np.full((polls, count, count), never, dtype=np.intp)
    while True:
        before = ages[-1].copy()
        for poll in range(polls):
            older = np.minimum(ages[poll - 1] + 1, never)
            np.fill_diagonal(older, 0)
            ages[poll] = np.minimum(older, older[senders[poll]])
            np.fill_diagonal(ages[poll], -1)
        if np.array_equal(before, ages[-1]):
            return ages
