"""Judges whether the network came through each fault."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...codegen.program.program import Status
from ...codegen.protocol.frames import Receipt
from ...design.numerics.arrays import Matrix, Vector
from .events import Chunk, Power
from .loops import Response
from .plan import BLOCKS, CHECK_BLOCKS, Plan

NEAR = 0.5
"""A node is back when its RMS distance from its twin is within this share of its usual error."""
_RUNAWAY = 1000
SILENT = 10
"""So many times its stated RMS off, a node must raise a flag."""
_UNSOUND = 100
"""With the twin's error so many times the designed one, there is no usual level to return to."""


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
    silent_steps: int
    """Steps of any node on which it was SILENT times its stated RMS off, with no flag."""
    worst_unflagged: float
    """The largest error of a node on a step with no flag, as a multiple of its stated RMS."""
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
    designed_rms: float
    faults: tuple[FaultResult, ...]
    flipped: int
    flipped_accepted: int
    non_finite: int
    """Output values."""

    @property
    def silent_steps(self) -> int:
        """Under all faults together."""
        return sum(result.silent_steps for result in self.faults)

    @property
    def failure(self) -> str | None:
        """The first promise that was broken."""
        if self.flipped_accepted:
            return (
                f"{self.flipped_accepted} of {self.flipped} frames with a wrong bit were accepted"
            )
        if self.non_finite:
            return f"{self.non_finite} output values were not finite"
        if not self.usual_rms <= _UNSOUND * self.designed_rms:
            return (
                f"even without faults the RMS error is {self.usual_rms:.3g}, "
                f"where the design states {self.designed_rms:.3g}; run estimesh verify"
            )
        if "bit-flips" in self.plan.faults and not self.flipped:
            return f"no frame met with a wrong bit; try --steps {10 * self.plan.steps}"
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


class Tally:
    """Mean squares per block and node, and counts per fault."""

    def __init__(self, plan: Plan, stated: Sequence[float]) -> None:
        """`stated` is each node's RMS error by its design."""
        self.plan, self._stated, nodes = plan, stated, len(stated)
        self.silent, self.worst = np.zeros(len(plan.faults), np.int64), np.zeros(len(plan.faults))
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
        unflagged = np.zeros(struck.status.shape)
        for i, (z, calm) in enumerate(zip(struck.outputs, twin.outputs, strict=True)):
            # A node that is off gives no output, so it adds nothing to the fault's harm.
            off = chunk.struck.power[:, i] == Power.OFF
            z = np.where(off[:, None], calm, z)
            trusted = ~off & (struck.status[:, i] == 0)
            if self._stated[i] > 0:
                errors = np.linalg.norm(z - truth[i], axis=1) / self._stated[i]
                unflagged[:, i] = np.where(trusted, np.nan_to_num(errors, nan=np.inf), 0.0)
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
            self.silent[place] += np.count_nonzero(unflagged[rows] > SILENT)
            self.worst[place] = max(self.worst[place], unflagged[rows].max())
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
        back = (int(away[-1]) + 1) * plan.block if away.size else 0
        return FaultResult(
            fault=fault,
            episodes=len(error),
            recovered=int(recovered.sum()),
            peak=_ratio(self.usual() + (error - twin).mean(axis=(0, 2)).max(), self.usual()),
            after=_ratio(error[:, -CHECK_BLOCKS:].mean(), twin[:, -CHECK_BLOCKS:].mean()),
            recovery_steps=max(0, back - plan.lasts(fault)) if recovered.all() else None,
            silent_steps=int(self.silent[place]),
            worst_unflagged=float(self.worst[place]),
            receipts=_named(Receipt, self.receipts[place]),
            flags=_named(Status, self.flags[place]),
            error=np.sqrt(error.mean(axis=(0, 2))),
            twin_error=np.sqrt(twin.mean(axis=(0, 2))),
        )

    def usual(self) -> float:
        """The twin's mean square error."""
        return float(self.twin_error.mean(axis=1).sum() * self.plan.block / self.plan.steps)


def _ratio(square: float, usual: float) -> float:
    return math.sqrt(square / usual) if usual else 1.0


def _named(codes: type[Receipt] | type[Status], counts: NDArray[np.int64]) -> dict[str, int]:
    return {str(code.name).lower(): int(count) for code, count in zip(codes, counts, strict=True)}
