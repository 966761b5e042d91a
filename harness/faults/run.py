"""Runs the plan, and judges whether the network came through each fault."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from numpy.typing import NDArray

from ...codegen.build import Build
from ...codegen.program.program import Status
from ...codegen.protocol.frames import Receipt
from ...codegen.sources import write_sources
from ...design.numerics.arrays import Matrix, Vector
from ...design.progress import Progress, silent
from ..engines.compiled import compiled_library
from ..signals import Signals
from .loops import SOURCE, EndlessPlant, FaultyNetwork, Response, open_network
from .plan import BLOCKS, CHECK_BLOCKS, Chunk, Event, Plan, draw_chunk, make_plan

NEAR = 0.5
"""A node is back when its RMS distance from its twin is within this share of its usual error."""
_RUNAWAY = 1000
_CHUNK_VALUES = 200_000
"""Steps times states, over all nodes, that are simulated at a time."""


@dataclass(frozen=True, eq=False)
class FaultResult:
    """All episodes of one fault. Errors are RMS over the network, as multiples of the twin's."""

    fault: str
    episodes: int
    recovered: int
    peak: float
    """At the worst time in the episode, averaged over the episodes."""
    after: float
    """At the ends of the episodes."""
    recovery_steps: int | None
    """From the fault's end until every node was back, at most. None if one never was."""
    receipts: dict[str, int]
    flags: dict[str, int]
    """Steps of any node with each status flag."""
    error: Vector
    """In the outputs' units, per block of the episode."""
    twin_error: Vector


@dataclass(frozen=True, eq=False)
class FaultRun:
    """What a fault run found."""

    plan: Plan
    usual_rms: float
    """The twin's, over the whole run."""
    faults: tuple[FaultResult, ...]
    flipped: int
    flipped_accepted: int
    non_finite: int
    """Output values."""

    @property
    def failure(self) -> str | None:
        """The first promise that was broken."""
        if self.flipped_accepted:
            return (
                f"{self.flipped_accepted} of {self.flipped} frames with a wrong bit were accepted"
            )
        if self.non_finite:
            return f"{self.non_finite} output values were not finite"
        for result in self.faults:
            if result.recovered < result.episodes:
                return (
                    "the error did not return to its usual level after "
                    f"{result.episodes - result.recovered} of {result.episodes} episodes of "
                    f'"{result.fault}"{self._advice(result)}'
                )
        return None

    def _advice(self, result: FaultResult) -> str:
        if self.plan.steps < self.plan.steps_needed:
            return f"; this design settles slowly, so try --steps {self.plan.steps_needed}"
        if not result.peak < _RUNAWAY:
            return (
                f"; it had grown {result.peak:.2g} times, so these gains are unstable under that "
                "fault; see the design's outages, or design for a higher network.loss"
            )
        return ""


class _Tally:
    """Mean squares per block and node, and counts per fault."""

    def __init__(self, plan: Plan, nodes: int) -> None:
        self.plan = plan
        self.error, self.twin_error, self.gap = np.zeros((3, plan.steps // plan.block + 1, nodes))
        self.receipts = np.zeros((len(plan.faults), len(Receipt)), np.int64)
        self.flags = np.zeros((len(plan.faults), len(Status)), np.int64)
        self.non_finite = 0

    def add(
        self,
        steps: NDArray[np.int64],
        chunk: Chunk,
        truth: Sequence[Matrix],
        struck: Response,
        twin: Response,
    ) -> None:
        blocks, starts = np.unique(steps // self.plan.block, return_index=True)
        for i, (z, calm) in enumerate(zip(struck.outputs, twin.outputs, strict=True)):
            # A node that is off gives no output, so it adds nothing to the fault's harm.
            z = np.where(chunk.events[:, [i]] == Event.OFF, calm, z)
            self.non_finite += int(np.count_nonzero(~np.isfinite(z)))
            for total, error in (
                (self.error, z - truth[i]),
                (self.twin_error, calm - truth[i]),
                (self.gap, z - calm),
            ):
                squares = np.einsum("ij,ij->i", error, error)
                total[blocks, i] += np.add.reduceat(squares, starts) / self.plan.block
        for place in np.unique(chunk.fault[chunk.fault >= 0]):
            rows = chunk.fault == place
            self.receipts[place] += struck.receipts[rows].sum(axis=0, dtype=np.int64)
            status = struck.status[rows]
            self.flags[place] += [np.count_nonzero(status & flag.value) for flag in Status]

    def judge(self, place: int) -> FaultResult:
        plan, fault = self.plan, self.plan.faults[place]
        error, twin, gap = (
            sums[: plan.episodes * BLOCKS].reshape(plan.episodes, BLOCKS, -1)[
                place :: len(plan.faults)
            ]
            for sums in (self.error, self.twin_error, self.gap)
        )
        near = NEAR**2 * self.twin_error.sum(axis=0) * plan.block / plan.steps
        recovered = (gap[:, -CHECK_BLOCKS:].mean(axis=1) <= near).all(axis=1)
        away = np.flatnonzero((gap > near).any(axis=(0, 2)))
        end = 0 if fault == "reboot" else plan.duration
        back = (int(away[-1]) + 1) * plan.block if away.size else 0
        return FaultResult(
            fault=fault,
            episodes=len(error),
            recovered=int(recovered.sum()),
            peak=_ratio(self.usual() + (error - twin).mean(axis=(0, 2)).max(), self.usual()),
            after=_ratio(error[:, -CHECK_BLOCKS:].mean(), twin[:, -CHECK_BLOCKS:].mean()),
            recovery_steps=max(0, back - end) if recovered.all() else None,
            receipts=_named(Receipt, self.receipts[place]),
            flags=_named(Status, self.flags[place]),
            error=np.sqrt(error.mean(axis=(0, 2))),
            twin_error=np.sqrt(twin.mean(axis=(0, 2))),
        )

    def usual(self) -> float:
        """The twin's mean square error."""
        return float(self.twin_error.mean(axis=1).sum() * self.plan.block / self.plan.steps)


def run_faults(
    build: Build,
    steps: int,
    *,
    faults: Sequence[str] = (),
    seed: int = 0,
    progress: Progress = silent,
) -> FaultRun:
    """Run the build's C under these faults, or under all, beside a twin on the same signals."""
    design, problem = build.design, build.design.problem
    plan, rng = make_plan(design, steps, faults), np.random.default_rng(seed)
    tally = _Tally(plan, len(problem.nodes))
    size = max(1000, _CHUNK_VALUES // sum(len(gains.A) for gains in design.filters))
    progress("compiling")
    with _in_c(build) as in_c, compiled_library(in_c, [SOURCE]) as library:
        networks = [open_network(build, library) for _ in range(2)]
        plant, (struck, twin) = EndlessPlant(build, networks[0], rng), map(FaultyNetwork, networks)
        for first in range(0, steps, size):
            progress(f"simulated {first:,} of {steps:,} steps")
            numbers = np.arange(first, min(first + size, steps))
            chunk = draw_chunk(plan, design, numbers, rng)
            with np.errstate(over="ignore", invalid="ignore"):
                run, moves = plant.advance(numbers)
                truth = [run.truth(problem, i) for i in range(len(problem.nodes))]
                tally.add(numbers, chunk, truth, *_respond(struck, twin, run.signals, chunk, moves))
    results = tuple(tally.judge(place) for place in range(len(plan.faults)))
    return FaultRun(plan, math.sqrt(tally.usual()), results, *struck.flips, tally.non_finite)


def _respond(
    struck: FaultyNetwork, twin: FaultyNetwork, signals: Signals, chunk: Chunk, moves: Matrix
) -> tuple[Response, Response]:
    """A restart can shift the polls for good. That is no harm, so the twin takes the same shift."""
    ends = np.cumsum([y.shape[1] for y in signals.y])[:-1]
    y = np.hsplit(np.where(chunk.stuck, np.nan, np.hstack(signals.y)), ends)
    faulty, marks = Signals(tuple(y), signals.u), chunk.rejoined
    clocks: list[list[int]] = []
    return (
        struck.run(faulty, chunk.events, moves, marks, lambda: clocks.append(struck.clocks())),
        twin.run(signals, chunk.calm, moves, marks, lambda: twin.set_clocks(clocks.pop(0))),
    )


@contextmanager
def _in_c(build: Build) -> Iterator[Build]:
    """The build itself, or for MicroPython its equal in C, which gives the same bits."""
    if build.language == "c":
        yield build
        return
    with TemporaryDirectory(prefix="estimesh-") as scratch:
        equal = replace(build, folder=Path(scratch), language="c")
        write_sources(equal)
        yield equal


def _ratio(square: float, usual: float) -> float:
    return math.sqrt(square / usual) if usual else 1.0


def _named(codes: type[Receipt] | type[Status], counts: NDArray[np.int64]) -> dict[str, int]:
    return {str(code.name).lower(): int(count) for code, count in zip(codes, counts, strict=True)}
