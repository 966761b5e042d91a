"""The largest output that bounded inputs can cause: the peak gain of a periodic system.

The least such bound is the sum of the impulse responses' magnitudes. They are added up as far
back as the work allows, and all that came before is bounded by an ellipsoid.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from ...design.numerics.arrays import Matrix, Operator, Stack, dense
from ...design.numerics.lyapunov import accumulate, squarings
from ...design.numerics.periodic import Periodic, Step
from ...design.numerics.repeats import repeat
from .reachable import Ellipsoid, Reachable

Runs = Sequence[tuple[Step, int]]
"""Steps, each with the number of times that it comes in a row."""

_SLACK = 1 + 1e-6
"""Covers the rounding of this analysis itself, and the powers that it leaves out."""
_MOST_ENTRIES = 8e6
_MOST_STEPWISE = 5e6
"""Steps times what each costs. Beyond it, runs of equal steps are taken at once."""


@dataclass(frozen=True, eq=False)
class Course:
    """From the state zero, the steps of `start`, and then `steady` from the top of its period."""

    steady: Periodic
    radius: float
    """About its spectral radius. The bound is tightest for that, and true for any."""
    start: Runs = ()
    cut: bool = False
    """True when the period is only the first piece of a longer cycle; the course ends with it."""


def peaks(course: Course, sizes: Matrix, work: float, at_start: Matrix | None = None) -> Matrix:
    """A bound on each output (row) at any step, for each cause (column); infinite if unstable.

    `sizes` has each input's largest magnitude, per cause, and `at_start` other ones for the steps
    of the start. `work` is in multiplications.
    """
    system, runs = course.steady, course.steady.runs
    first = runs[0][0]
    steps = system.period + sum(count for _, count in course.start)
    stepwise = steps * (system.size**2 + 2500) <= _MOST_STEPWISE

    def moves(runs: Runs, sizes: Matrix) -> list[_Move]:
        move = cache(partial(_Move, sizes=sizes))
        singly = [(step, count, stepwise or count <= 2) for step, count in runs]
        return [
            each
            for step, count, single in singly
            for each in ([move(step, 1)] * count if single else [move(step, count)])
        ]

    start = moves(course.start, sizes if at_start is None else at_start)
    period = moves(runs, sizes)
    rows = system.size + first.C.shape[0]
    cost = len(period) * (_cost(first.A) + _cost(first.C) + rows)
    width = int(min(work / cost, _MOST_ENTRIES / rows))
    decay = max(course.radius, 0.8 ** (len(runs) / 2 / system.period))
    decay = min(decay, steps / (steps + 1)) if course.cut else decay
    nothing = Reachable(np.zeros((system.size, 0)), sizes[:0])
    early, started = _follow(start + period * course.cut, nothing, decay, width)
    if course.cut:
        return _largest(start + period, early)
    own, entered = _follow(period, nothing, decay, width)
    past = _past(system, entered, started, decay, width) if course.radius < 1 else None
    if past is None:
        return np.full((first.C.shape[0], sizes.shape[1]), np.inf)
    for k, each in enumerate(period):
        own[k], past = own[k] + past.extent(each.C), past.mapped(each.A)
    return _largest(start + period, early + own)


class _Move:
    """One step, or a run of equal steps as one.

    A run is looser, as it keeps only each state's own bound, but costs no more than a step.
    """

    def __init__(self, step: Step, count: int, sizes: Matrix) -> None:
        self.count, self._step = count, step
        self._direct: list[Matrix] = [abs(step.D) @ sizes]
        self.A, self.C = repeat(step.A, count, lambda a, b: b @ a), step.C
        self.entering = Reachable(dense(step.B), sizes).trimmed()
        if count > 1:
            self.C, box, aged = np.eye(step.size), np.zeros(sizes.shape[1]), self.entering
            for _ in range(count):
                box = box + np.abs(aged.columns) @ aged.sizes
                self._direct.append(self._direct[-1] + aged.extent(step.C))
                aged = Reachable(step.A @ aged.columns, aged.sizes)
            self.entering = Reachable(self.C, box)

    def outputs(self, extent: Matrix) -> Matrix:
        """The bound on the outputs, from that on C s."""
        if self.count == 1:
            return extent + self._direct[0]
        C, result = self._step.C, self._direct[0]
        for direct in self._direct[:-1]:
            result, C = np.maximum(result, abs(C) @ extent + direct), C @ self._step.A
        return result


def _follow(
    moves: Sequence[_Move], states: Reachable, decay: float, width: int
) -> tuple[list[Matrix], Reachable]:
    """The extent of C s before each move, and the states after the last."""
    extents = []
    for move in moves:
        extents.append(states.extent(move.C))
        states = states.advanced(move.A, move.entering, max(decay**move.count, 1e-3), width)
    return extents, states


def _largest(moves: Sequence[_Move], extents: Sequence[Matrix]) -> Matrix:
    most: dict[_Move, Matrix] = {}
    for move, extent in zip(moves, extents, strict=True):
        most[move] = np.maximum(extent, most.get(move, 0.0))
    result: Matrix = np.max([move.outputs(extent) for move, extent in most.items()], axis=0)
    return np.where(np.isnan(result), np.inf, result * _SLACK)


@dataclass(frozen=True, eq=False)
class _Past:
    """The states at the top of any period. They come from the start and the periods since."""

    columns: Matrix
    """Age by age: those of one period's inputs, then those of the start's."""
    entered: Matrix
    started: Matrix
    """The sizes of both."""
    older: Ellipsoid

    def mapped(self, A: Operator) -> "_Past":
        return _Past(A @ self.columns, self.entered, self.started, self.older.mapped(A))

    def extent(self, C: Operator) -> Matrix:
        split, width = len(self.entered), len(self.entered) + len(self.started)
        result = self.older.extent(C)
        if not width:
            return result
        gains = C @ self.columns
        gains = np.abs(gains, out=gains).reshape(len(result), -1, width)
        added: Stack = gains[..., :split] @ self.entered
        since = added.cumsum(axis=1)
        if len(self.started):
            # When the start is j periods old, the periods of the j ages below have come since.
            since = np.maximum(since, since - added + gains[..., split:] @ self.started)
        most: Matrix = since.max(axis=1)
        return result + most


def _past(
    system: Periodic, entered: Reachable, started: Reachable, decay: float, width: int
) -> _Past | None:
    """None if the system is not stable. `entered` is what one period adds."""
    product, logarithm = system.over_period
    fading = max(decay**system.period, 1e-3)
    transition = dense(product) * math.exp(logarithm)
    powers = squarings(transition / math.sqrt(fading), 1e-12)
    if powers is None:
        return None
    columns, power = np.hstack([entered.columns, started.columns]), transition
    while 0 < 1.5 * columns.shape[1] <= width and np.abs(power).max() > 1e-5:
        columns, power = np.hstack([columns, power @ columns]), power @ power
    # Any s is Σ Φʲ (I − Φ) s, so what is left of the start is covered by an input in every period.
    source = entered.ellipsoid(power) + started.ellipsoid(power).mapped(
        np.eye(system.size) - transition
    )
    older = Ellipsoid(source.mass / (1 - fading), accumulate(powers, source.shape))
    return _Past(columns, entered.sizes, started.sizes, older)


def _cost(matrix: Operator) -> float:
    """Of a product with one column. A full matrix multiplies far faster, entry for entry."""
    return float(matrix.size / 8 if isinstance(matrix, np.ndarray) else matrix.nnz)
