"""Follows the nodes' own innovations through a run of any length."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from estimesh.codegen.build import Build
from estimesh.codegen.program.program import Status
from estimesh.design.model.network import Design
from estimesh.design.numerics.arrays import Indices, Mask, Matrix, Vector
from estimesh.readers.logs.log import LogChunk

from .moments import Moments
from .wild import AFTER, BEFORE, WILD, onsets, slow_sensors, spikes

Kind: TypeAlias = Literal["range", "gate", "spike", "onset"]
"""Rejected by either rule, or used though it stands out from its neighbours or its prediction."""
HEAD_STEPS = 1000
"""The start of the log that is kept for a closer look."""
_LONG_GAP = 10
"""Samples in a row that are missed, after which a sensor has to settle again."""


@dataclass
class Sample:
    """The first odd sample of its kind, or the one that was furthest off."""

    step: int
    where: str
    value: float
    deviations: float
    count: int = 0


class Watch:
    """A sample is judged once a few more have come, so the last steps wait for `finish`."""

    def __init__(self, build: Build) -> None:
        design = build.design
        nodes = design.problem.nodes
        self._node = np.repeat(np.arange(len(nodes)), [len(node.sensors) for node in nodes])
        self._period = np.array([k for node in nodes for k in node.sample_every])
        self._expected, self._slow = _expected(build), slow_sensors(design)
        self._low, self._high, self.gated = _limits(design)
        self._settle = self._unsettled = _settling(design)[self._node]
        """Until this step, and whenever its node says so."""
        count, reach = len(self._node), min(int(self._period.max()), 200)
        self._before, self._after = BEFORE * reach, AFTER * reach
        self._log: LogChunk | None = None
        self._errors, self._flags = np.zeros((0, count)), np.zeros((0, count), np.uint16)
        self._start = self.steps = self._echo = 0
        self._used = np.full(count, -1)
        self._odd_steps: list[Mask] = []
        self.head: LogChunk | None = None
        self.settled, self.calm = Moments(count), Moments(count)
        """Of all settled samples, and without those that a wild one has disturbed."""
        self.early = Moments(count)
        """Of the settled samples in `head`."""
        self.samples = np.zeros(count, np.int64)
        self.odd: dict[tuple[int, Kind], Sample] = {}
        self.worst: dict[int, Sample] = {}
        self._largest = np.zeros(count)

    @np.errstate(all="ignore")
    def add(self, log: LogChunk, innovations: Matrix, status: NDArray[np.uint16]) -> None:
        """Take in the next steps."""
        if self.head is None or len(self.head) < HEAD_STEPS:
            self.head = LogChunk.join([self.head, log] if self.head else [log]).rows(0, HEAD_STEPS)
        self._log = LogChunk.join([self._log, log]) if self._log else log
        errors = np.nan_to_num(innovations / self._expected, nan=1e100).clip(-1e100, 1e100)
        self._errors = np.vstack([self._errors, errors])
        self._flags = np.vstack([self._flags, status[:, self._node]])
        self._judge(len(self._log) - self._after)

    def finish(self) -> None:
        """Judge the last steps."""
        self._judge(len(self._errors))

    @property
    def odd_head(self) -> Mask:
        """The odd samples among those of `head`."""
        return np.vstack(self._odd_steps)[:HEAD_STEPS]

    @property
    def came(self) -> Vector:
        """The share of each sensor's samples that the log has."""
        return np.asarray(self.samples * self._period / max(self.steps, 1))

    def _judge(self, end: int) -> None:
        log, new = self._log, slice(self.steps - self._start, end)
        if log is None or end <= new.start:
            return
        outside = (log.sensors < self._low) | (log.sensors > self._high)
        gated = self._gated_out(log.sensors, outside)
        used = ~(np.isnan(log.sensors) | outside | gated)
        errors = np.where(used, self._errors, np.nan)
        steps = self._start + np.arange(new.start, end)
        first = (self._used < 0) & used[new] & (np.cumsum(used[new], axis=0) == 1)
        settled = self._settled(used[new], steps) & (self._flags[new] & Status.SETTLING == 0)
        large = np.abs(errors[new]) > WILD
        y = np.where(used, log.sensors, np.nan)
        spike = spikes(y, errors, self._expected, (large | first) & self._slow, first, new.start)
        onset, disturbed = self._episodes(
            spike, onsets(errors, large & settled, new.start), large, steps
        )
        kinds: dict[Kind, Mask] = {"range": outside[new], "gate": gated[new]}
        kinds |= {"spike": spike, "onset": onset}
        for kind, where in kinds.items():
            for sensor in np.flatnonzero(where.any(axis=0)).tolist():
                sample = self._sample(log, new.start + int(where[:, sensor].argmax()), sensor)
                self.odd.setdefault((sensor, kind), sample).count += int(where[:, sensor].sum())
        if self.steps < HEAD_STEPS:
            self._odd_steps.append(np.logical_or.reduce(list(kinds.values())))
        judged = np.where(settled, errors[new], np.nan)
        self.settled.add(judged)
        if self.steps < HEAD_STEPS:
            self.early.add(judged[: HEAD_STEPS - self.steps])
        self.calm.add(np.where(disturbed[:, None], np.nan, judged))
        sizes = np.nan_to_num(np.abs(judged))
        rows = sizes.argmax(axis=0).tolist()
        for sensor in np.flatnonzero(sizes.max(axis=0) > self._largest).tolist():
            self.worst[sensor] = self._sample(log, new.start + rows[sensor], sensor)
        self._largest = np.maximum(self._largest, sizes.max(axis=0))
        self.samples += (~np.isnan(log.sensors[new])).sum(axis=0)
        keep = max(0, end - self._before)
        self.steps, self._start = self._start + end, self._start + keep
        self._log = log.rows(keep, len(log))
        self._errors, self._flags = self._errors[keep:], self._flags[keep:]

    def _sample(self, log: LogChunk, row: int, sensor: int) -> Sample:
        deviations = abs(float(self._errors[row, sensor]))
        value = float(log.sensors[row, sensor])
        return Sample(self._start + row, log.where(row, sensor), value, deviations)

    def _gated_out(self, y: Matrix, outside: Mask) -> Mask:
        """The flag is the node's. Of its sensors, one that it rejected has no innovation."""
        flagged = (self._flags & Status.SAMPLE_REJECTED != 0) & self.gated
        maybe = flagged & (self._errors == 0) & ~(np.isnan(y) | outside)
        if not maybe.any():
            return np.asarray(maybe)
        # In fixed point, so may a good sample. That one is close to the last that was used.
        starts = np.flatnonzero(np.diff(self._node, prepend=-1))
        sizes = np.diff(starts, append=len(self._node))
        rivals = np.repeat(np.add.reduceat(maybe | outside, starts, 1, np.int64), sizes, axis=1)
        last = np.maximum.accumulate((self._errors != 0) * np.arange(len(y))[:, None], axis=0)
        close = np.abs(y - np.take_along_axis(y, last, axis=0)) < 5 * self._expected
        return np.asarray(maybe & ~(close & (rivals > 1)))

    def _settled(self, used: Mask, steps: Indices) -> Mask:
        """The samples that came on their beat, and not soon after the start or a long gap."""
        last = np.maximum.accumulate(np.vstack([self._used, np.where(used, steps[:, None], -1)]))
        gaps, self._used = steps[:, None] - last[:-1], last[-1]
        again = np.where(used & (gaps > _LONG_GAP * self._period), steps[:, None] + self._settle, 0)
        until = np.maximum(np.maximum.accumulate(again), self._unsettled)
        self._unsettled = until[-1]
        return np.asarray(used & (gaps <= self._period) & (steps[:, None] >= until))

    def _episodes(self, spike: Mask, onset: Mask, large: Mask, steps: Indices) -> tuple[Mask, Mask]:
        """The onsets that are not the echo of an earlier one, and the steps that an echo lasts."""
        disturbed, length = steps < self._echo, int(self._settle.max())
        spiked, started = spike.sum(axis=1) > 0, onset.sum(axis=1) > 0
        fresh = np.zeros(len(steps), bool)
        for row in np.flatnonzero(spiked | large.any(axis=1)).tolist():
            fresh[row] = started[row] and not disturbed[row]
            if spiked[row] or started[row] or disturbed[row]:
                disturbed[row : row + length], self._echo = True, int(steps[row]) + length
        return onset & ~spike & fresh[:, None], disturbed


def _expected(build: Build) -> Vector:
    """The design's standard deviation of each innovation, with the rounding of its sample."""
    number = build.network.number
    counts = [
        signal.scale if number.fixed else abs(signal.offset) * float(np.finfo(number.dtype).eps)
        for program in build.network.nodes
        for signal in program.sensors
    ]
    spread = np.concatenate([node.innovation_std for node in build.design.figures.nodes])
    return np.asarray(np.hypot(spread, np.array(counts) / math.sqrt(6)))


def _limits(design: Design) -> tuple[Vector, Vector, Mask]:
    """Each sensor's valid range, and whether it has a gate."""
    ranges: list[Sequence[float]] = []
    gates: list[float] = []
    for node in design.problem.nodes:
        count = len(node.sensors)
        given = node.valid_range
        ranges += [(-math.inf, math.inf)] * count if given is None else given.tolist()
        gates += [math.inf] * count if node.gate is None else node.gate.tolist()
    low, high = np.transpose(ranges)
    return low, high, np.isfinite(gates)


def _settling(design: Design) -> Indices:
    """Each node's steps to settle. Without start-up gains: until an error has fallen to 1%."""
    radius = min(max(design.figures.spectral_radius, 0.5), 1 - 1e-9)
    fading = min(math.ceil(math.log(0.01) / math.log(radius)), HEAD_STEPS)
    steps = [f.recovery.settle_steps if f.recovery else fading for f in design.filters]
    return np.maximum(steps, BEFORE)
