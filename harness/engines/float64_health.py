"""For the float64 simulation: which samples and frames a node uses, and with which gain.

It follows docs/recovery.md from the Design alone, and keeps step numbers where a node keeps
countdowns.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ...design.model.network import Design, Phase, Source

PLAIN, DOUBT, UNFIT = 0, 2, 3
"""What a frame says of its values."""
_LASTING = 4
"""Samples in a row beyond the gate, restarts in one start-up, and polls that make a silence."""
_JUMP_STARTS = 3
"""A sample beyond the gate that is used leaves doubt for so many times the settling time."""


class Choice(NamedTuple):
    """What becomes of a sample or a frame."""

    used: bool
    phase: Phase | None = None
    """In place of the steady gains."""


_UNUSED, _STEADY = Choice(False), Choice(True)


@dataclass
class _Feed:
    source: Source
    period: int
    start_up: int
    """The samples or frames that it takes."""
    patience: float
    """In steps for a sensor, and in polls for a link."""
    count: int = 0


@dataclass
class _Sensor(_Feed):
    gate: float = math.inf
    spread: float = 0.0
    last: int = -1
    fresh: bool = True
    strikes: int | None = None
    """Rejections in a row; None while the gate is open."""
    restarts: int = 0


@dataclass
class _Link(_Feed):
    misses: int = 0
    mark: int = PLAIN


class NodeHealth:
    """One node from a cold start. Each step takes all its turns, and then `settling`."""

    def __init__(self, design: Design, index: int) -> None:
        node, recovery = design.problem.nodes[index], design.filters[index].recovery
        self._flags, self._jumped, self._late = recovery is not None, False, False
        self._settle, self._rejoin = (
            (recovery.settle_steps, recovery.rejoin_steps) if recovery else (0, 0)
        )
        self._settled_at, self._trusted_at, self._fit_at = self._settle, 0, 0
        self._sensors, self._links = [], []
        for k, period in enumerate(node.sample_every):
            source = recovery.sensors[k] if recovery else Source()
            gate = math.inf if node.gate is None else float(node.gate[k])
            length = max(_length(source.startup), self._settle // period * math.isfinite(gate))
            patience = math.inf if source.patience is None else max(source.patience, period)
            spread = float(design.figures.nodes[index].innovation_std[k])
            self._sensors.append(_Sensor(source, period, length, patience, 0, gate, spread))
        period = design.problem.poll_every * len(node.listens_to)
        for source in recovery.links if recovery else [Source()] * len(node.listens_to):
            polls = math.inf if source.patience is None else max(source.patience // period, 1)
            length = _length(source.startup + source.takeover)
            self._links.append(_Link(source, period, length, polls))

    def seed(self) -> None:
        """Start settled."""
        self._settled_at = 0
        for feed in (*self._sensors, *self._links):
            feed.count = feed.start_up
        for sensor in self._sensors:
            sensor.strikes = 0

    def take_over(self, step: int) -> None:
        """Start at this step, in a network that is running."""
        self._late, self._fit_at = True, step + self._rejoin
        self._settled_at = step + max(self._settle, self._rejoin)
        for sensor in self._sensors:
            sensor.last = step - 1

    def overdue(self, step: int, index: int) -> bool:
        """A sensor's turn without a valid sample. True if one was due."""
        sensor = self._sensors[index]
        if step - sensor.last >= sensor.patience:
            self._give_up(step, sensor, sensor.source.recovery_steps + 1)
        return step - sensor.last >= sensor.period

    def sample(self, step: int, index: int, exceeds: Callable[[float], bool]) -> Choice:
        """A valid sample. `exceeds` says whether its innovation is beyond some size."""
        sensor = self._sensors[index]
        phase = None if sensor.fresh else _phase(sensor.source.late, step - sensor.last)
        phase = phase or _phase(sensor.source.startup, sensor.count)
        if math.isinf(sensor.gate):
            pass
        elif not exceeds(sensor.gate * max(sensor.spread, phase.innovation_std if phase else 0.0)):
            if sensor.count == sensor.start_up:
                sensor.strikes = None if exceeds(sensor.gate * sensor.spread) else 0
                sensor.restarts = 0
        elif sensor.strikes is not None:
            sensor.strikes += 1
            if sensor.strikes == _LASTING:
                self._jumped, sensor.strikes = True, None
            self.overdue(step, index)
            return _UNUSED
        else:
            self._doubt(step + _JUMP_STARTS * self._settle)
            if phase and sensor.count < sensor.start_up and sensor.restarts < _LASTING:
                sensor.restarts, sensor.count = sensor.restarts + 1, 0
                phase = _phase(sensor.source.startup, 0) or phase
        sensor.last, sensor.fresh = step, False
        self._count(step, sensor, self._settle)
        return Choice(True, phase) if phase else _STEADY

    def frame(self, step: int, slot: int, mark: int | None) -> Choice:
        """A link's turn, with the mark of its frame if one came."""
        link, choice = self._links[slot], _UNUSED
        lasts = (link.period + link.source.recovery_steps) * self._flags
        if mark is None or mark == UNFIT:
            link.misses += 1
            link.mark = link.mark if link.misses < _LASTING else PLAIN
            if link.misses >= link.patience:
                self._give_up(step, link, lasts)
        else:
            phases = link.source.takeover if self._late else link.source.startup
            choice = Choice(True, _phase(phases, link.count))
            link.misses, link.mark = 0, mark
            self._count(step, link, self._rejoin if self._late else self._settle)
        if link.mark:
            self._settled_at = max(self._settled_at, step + min(link.period, lasts))
        return choice

    def settling(self, step: int) -> bool:
        """Ends the step. A jump that lasts begins the start-up again, if the node had settled."""
        if self._jumped and step >= self._settled_at:
            self._late = False
            for feed in (*self._sensors, *self._links):
                feed.count = 0
            for sensor in self._sensors:
                sensor.fresh, sensor.strikes, sensor.restarts = True, None, 0
        if self._jumped:
            self._jumped = False
            self._doubt(step + _JUMP_STARTS * self._settle)
        return step < self._settled_at

    def mark(self, step: int, relays: Sequence[tuple[int, int]]) -> int:
        """Of its frame for this step. `relays` says by slot how it passes on each mark."""
        if step < max(self._fit_at, self._trusted_at):
            return UNFIT if step < self._fit_at else DOUBT
        heard = zip(self._links, relays, strict=True)
        return max((relay[link.mark - 1] for link, relay in heard if link.mark), default=PLAIN)

    def _count(self, step: int, feed: _Feed, steps: int) -> None:
        if feed.count < feed.start_up:
            feed.count += 1
            self._settled_at = max(self._settled_at, step + steps + 1 - feed.count * feed.period)

    def _give_up(self, step: int, feed: _Feed, steps: int) -> None:
        starting = feed.count < feed.start_up
        self._doubt(step + max(steps, _JUMP_STARTS * self._settle * starting))

    def _doubt(self, until: int) -> None:
        self._trusted_at = max(self._trusted_at, until)
        self._settled_at = max(self._settled_at, until)


def _length(phases: Sequence[Phase]) -> int:
    return max([1, *(phase.start if phase.stop is None else phase.stop for phase in phases)])


def _phase(phases: Sequence[Phase], count: int) -> Phase | None:
    """They are in order."""
    for phase in reversed(phases):
        if phase.start <= count:
            return phase if phase.stop is None or count < phase.stop else None
    return None
