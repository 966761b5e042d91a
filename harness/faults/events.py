"""Which fault strikes whom, step by step."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from ...design.model.network import Design
from ...design.model.problem import Problem
from ...design.model.schedule import link_ends
from ...design.numerics.arrays import Matrix
from ..signals import Signals, by_node
from .plan import Plan

WILD_RUNS = (1, 2, 3)
"""So many wild samples come in a row, in turn."""
_WILD_EVERY = 12
"""Samples from one such run to the next."""
_WILD_DEVIATIONS = 30.0
_SHIFT_CLOCKS = ("reordering", "dead-node", "reboot", "warm-start")


class Power(IntEnum):
    """What happens to a node, as in runtime_c/host/faults.h."""

    ON = 0
    OFF = 1
    BOOT = 2


class Fate(IntEnum):
    """What happens to a frame, as there. A value above zero is the steps that it takes."""

    ARRIVE = 0
    LOSE = -1
    FLIP = -2
    DUPLICATE = -3
    REORDER = -4


@dataclass(frozen=True, eq=False)
class Events:
    """A row per step."""

    power: NDArray[np.uint8]
    """Per node."""
    fates: NDArray[np.int32]
    """Per link."""


@dataclass(frozen=True, eq=False)
class Chunk:
    """What the plan holds for some steps, with a row for each."""

    fault: NDArray[np.int64]
    """The episode's place in `Plan.faults`; -1 before the first episode and after the last."""
    calm: Events
    """For the twin, whose frames only meet with the problem's own loss and latency."""
    struck: Events
    calm_signals: Signals
    signals: Signals
    """With the sensors' faults."""
    rejoined: list[int]
    """The rows at which the clocks should have settled after a restart."""


class _Episodes:
    """Where some steps stand in the plan. Each array is one column, with a row per step."""

    def __init__(self, plan: Plan, steps: NDArray[np.int64]) -> None:
        self._plan = plan
        episode, self.age = np.divmod(steps[:, None], plan.episode)
        self.turn, self.fault = np.divmod(episode, len(plan.faults))
        self.fault[(episode < 0) | (episode >= plan.episodes)] = -1

    def under(self, name: str, at: NDArray[np.int64] | int | None = None) -> NDArray[np.bool_]:
        """While this fault lasts, or at one step of its episodes."""
        place = self._plan.faults.index(name) if name in self._plan.faults else -2
        during = self.age < self._plan.duration if at is None else self.age == at
        result: NDArray[np.bool_] = (self.fault == place) & during
        return result

    def victim(self, count: int) -> NDArray[np.bool_]:
        """One of so many columns, which take turns."""
        result: NDArray[np.bool_] = self.turn % max(1, count) == np.arange(count)
        return result


def clock_slack(problem: Problem) -> int:
    """The steps by which two neighbours' clocks can differ while their link works."""
    return problem.latency if problem.latency > 1 else 0


class Script:
    """Draws the events of a plan."""

    def __init__(self, plan: Plan, design: Design, rng: np.random.Generator) -> None:
        self._plan, self._problem, self._rng = plan, design.problem, rng
        nodes = design.problem.nodes
        self._listeners, _ = link_ends(design.problem)
        self._counts = [len(node.sensors) for node in nodes]
        self._every = np.array([every for node in nodes for every in node.sample_every], int)
        self._deviation = np.concatenate([node.innovation_std for node in design.figures.nodes])
        self._gate = np.concatenate(
            [np.full(len(n.sensors), np.inf) if n.gate is None else n.gate for n in nodes]
        )
        free = np.array([-np.inf, np.inf])
        self._low, self._high = np.vstack(
            [
                np.tile(free, (len(n.sensors), 1)) if n.valid_range is None else n.valid_range
                for n in nodes
            ]
        ).T

    def draw(self, steps: NDArray[np.int64], signals: Signals, moves: Matrix) -> Chunk:
        """The events of these consecutive steps, and the samples that the nodes get of `signals`,
        which has one on every step."""
        plan, nodes, now = self._plan, len(self._counts), _Episodes(self._plan, steps)
        lost = self._rng.random((len(steps), len(self._listeners))) < self._problem.loss
        # Between clocks that differ, a frame would show a move of the plant as a disagreement.
        slack = clock_slack(self._problem)
        for row in np.flatnonzero(moves.any(axis=1)):
            lost[row - slack : row + slack] = True
        delays = self._rng.integers(self._problem.latency, size=lost.shape)
        calm = Events(
            np.full((len(steps), nodes), Power.ON, np.uint8),
            np.where(lost, Fate.LOSE, delays).astype(np.int32),
        )
        power, victim = calm.power.copy(), now.victim(nodes)
        power[now.under("dead-node") & victim] = Power.OFF
        # Each node reboots at every place in the polling cycle in turn.
        place = (now.turn % nodes + now.turn // nodes) % min(plan.cycle, plan.duration)
        boots = (now.under("dead-node", plan.duration) | now.under("reboot", place)) & victim
        power[boots | now.under("warm-start", 0)] = Power.BOOT
        every, on_beat = np.hstack(signals.y), steps[:, None] % self._every == 0
        taken = np.where(now.under("off-beat"), self._off_beat(now, steps[:, None]), on_beat)
        y = self._samples(now, np.where(taken, every, np.nan))
        settled = min(plan.duration + plan.rejoin, plan.episode - 1)
        rejoined = [now.under(name, settled) for name in _SHIFT_CLOCKS]
        return Chunk(
            fault=now.fault[:, 0],
            calm=calm,
            struck=Events(power, self._fates(now, calm.fates)),
            calm_signals=Signals(
                by_node(np.where(on_beat, every, np.nan), self._counts), signals.u
            ),
            signals=Signals(by_node(y, self._counts), signals.u),
            rejoined=np.flatnonzero(np.any(rejoined, axis=0)).tolist(),
        )

    def _fates(self, now: _Episodes, calm: NDArray[np.int32]) -> NDArray[np.int32]:
        rng, fates, (steps, links) = self._rng, calm.copy(), calm.shape
        arrives = calm != Fate.LOSE
        spell = np.arange(steps) // (3 * self._plan.cycle)
        deaf = (rng.random((spell[-1] + 1, len(self._counts))) < 0.6)[:, self._listeners][spell]
        hit = rng.integers(2, size=calm.shape, dtype=bool) & arrives
        for where, fate in (
            (now.under("bursts") & deaf, Fate.LOSE),
            (now.under("dead-link") & now.victim(links), Fate.LOSE),
            (now.under("bit-flips") & hit, Fate.FLIP),
            (now.under("duplicates") & hit, Fate.DUPLICATE),
            (now.under("reordering") & hit, Fate.REORDER),
        ):
            fates[where] = fate
        return fates

    def _off_beat(self, now: _Episodes, steps: NDArray[np.int64]) -> NDArray[np.bool_]:
        """By turns, slow samples come late, at random, on every step, and half as often."""
        every = self._every
        late = (steps - 1 - now.turn // 4 % np.maximum(every - 1, 1)) % every == 0
        scattered = self._rng.random(late.shape) * every < 1
        taken = np.choose(now.turn % 4, [late, scattered, True, steps % (2 * every) == 0])
        result: NDArray[np.bool_] = taken | (every == 1)
        return result

    def _samples(self, now: _Episodes, y: Matrix) -> Matrix:
        """Wild samples go to the sensors that are screened, if any are."""
        y = np.where(now.under("stuck-sensor") & now.victim(y.shape[1]), np.nan, y)
        if not now.under("wild-samples").any():
            return y
        screened = np.isfinite([self._gate, self._low, self._high]).any(axis=0)
        candidates = np.flatnonzero(screened | ~screened.any())
        victim = np.zeros(y.shape, bool)
        victim[:, candidates] = now.victim(len(candidates))
        run, place = np.divmod(now.age // self._every, _WILD_EVERY)
        wild = place < np.array(WILD_RUNS)[(run + now.turn) % len(WILD_RUNS)]
        return np.where(now.under("wild-samples") & victim & wild, self._wild(y), y)

    def _wild(self, y: Matrix) -> Matrix:
        """Far beyond the gate, or without one beyond the valid range. NaN stays NaN."""
        gated = np.isfinite(self._gate)
        size = np.maximum(_WILD_DEVIATIONS, np.where(gated, 4 * self._gate, 0)) * self._deviation
        size = size * self._rng.uniform(1, 3, y.shape)
        up = self._rng.integers(2, size=y.shape, dtype=bool)
        up = np.where(np.isfinite(self._low) == np.isfinite(self._high), up, self._high < np.inf)
        edge = np.where(up, self._high, self._low)
        beyond: Matrix = np.where(gated | np.isinf(edge), y, edge + 0 * y)
        beyond += np.where(up, size, -size)
        return beyond
