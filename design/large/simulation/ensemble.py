"""Many simulated copies of one network, whose second moments stand in for its covariances.

The copies run in batches through joblib. Their number and seeds follow from the problem alone, and
their sums are added in order, so the result is the same on any backend.
"""

from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
from joblib import delayed

from ...numerics.arrays import Mask, Matrix
from ...numerics.threads import quietly
from ..workers import workers
from .system import Due, Loop

Result = TypeVar("Result")

MEMBERS = 64
MANY_NODES = 64
"""From here on half as many members do, as the nodes' errors average out too."""
BATCHES = 2
"""More and smaller ones would spend their time on the matrices' indices."""
RECENTRE_EVERY = 16


@dataclass(frozen=True, eq=False)
class Batch:
    """Some members: a column of the state each, and the source of their noise."""

    state: Matrix
    rng: np.random.Generator


class Simulation:
    """Steps one batch: `read`, then `advance`. Every matrix has a column per member."""

    def __init__(self, loop: Loop, loss: float, batch: Batch) -> None:
        self.loop, self.members = loop, batch.state.shape[1]
        self.used = np.zeros(loop.sources)
        """How often each sensor and link came, over all members."""
        self._loss, self._rng = loss, deepcopy(batch.rng)
        self._both = np.zeros((loop.system.base.shape[1], self.members))
        self._state, self._noise = np.vsplit(self._both, [loop.system.size])
        self._state[:] = batch.state
        self._moved, self._steps = np.flatnonzero(np.isin(loop.keeps, loop.movable)), 0

    def read(self, due: Due) -> tuple[Matrix, Matrix]:
        """The truth less every x, and the v and d that are due; zero where they are lost."""
        self._noise[:] = signs(self._rng, *self._noise.shape)
        self._readings = due.reading @ self._both
        came, sensed = self._arrivals(due), self._readings[: len(due.rows)]
        sensed *= came[due.channel_of]
        self.used[due.channels] += came.sum(axis=1)
        return self._state[self.loop.keeps] - self._state[: len(self.loop.keeps)], sensed

    def advance(self, due: Due, correction: Matrix | None = None) -> Matrix:
        """Finish the step, with this added to every c. Returns the errors of the outputs."""
        loop, state = self.loop, self._state
        result = loop.system.base @ self._both
        result += due.gain @ self._readings
        state[:], errors = result[: len(state)], result[len(state) :]
        if correction is not None:
            state[: len(correction)] += loop.correction @ correction
            errors += loop.output @ correction
        self._steps += 1
        if self._steps % RECENTRE_EVERY == 0:
            state[self._moved] -= state[loop.keeps[self._moved]]
            state[loop.movable] = 0.0
        return np.asarray(errors)

    def batch(self) -> Batch:
        """As it stands now."""
        return Batch(self._state.copy(), self._rng)

    def _arrivals(self, due: Due) -> Mask:
        chance = 1 - self._loss * (due.channels[:, None] >= self.loop.sensors)
        return self._rng.random((len(due.channels), self.members)) < chance


@dataclass(frozen=True, eq=False)
class Ensemble:
    """The members at one step."""

    batches: tuple[Batch, ...]
    step: int = 0

    @classmethod
    def at_rest(cls, loop: Loop, seed: int = 0) -> "Ensemble":
        """Plant and nodes at the operating point."""
        members = MEMBERS // 2 if len(loop.states) >= MANY_NODES else MEMBERS
        state = np.zeros((loop.system.size, members // BATCHES))
        rngs = np.random.default_rng(seed).spawn(BATCHES)
        return cls(tuple(Batch(state, rng) for rng in rngs))

    def moved(self, old: Loop, new: Loop) -> "Ensemble":
        """Into a network with other frames. The differences that were waiting are dropped."""
        kept = len(new.keeps)

        def resized(state: Matrix) -> Matrix:
            waiting = np.zeros((new.network - kept, state.shape[1]))
            return np.vstack([state[:kept], waiting, state[old.network :]])

        return replace(
            self, batches=tuple(replace(b, state=resized(b.state)) for b in self.batches)
        )

    def run(
        self,
        work: Callable[[Simulation, Sequence[Due]], Result],
        loop: Loop,
        steps: int,
        loss: float,
    ) -> tuple["Ensemble", tuple[Result, ...]]:
        """Let `work` take each batch through so many steps."""
        schedule = list(loop.schedule(self.step, steps))
        jobs = (delayed(_run)(work, loop, schedule, loss, batch) for batch in self.batches)
        batches, results = zip(*workers()(jobs), strict=True)
        return Ensemble(batches, self.step + steps), results


def signs(rng: np.random.Generator, rows: int, columns: int) -> Matrix:
    """Unit white noise. Second moments need no more than ±1, which is the cheapest to draw."""
    count = rows * columns
    bits = np.unpackbits(np.frombuffer(rng.bytes(-(-count // 8)), np.uint8), count=count)
    return (2 * bits.view(np.int8) - 1).reshape(rows, columns).astype(np.float64)


@quietly
def _run(
    work: Callable[[Simulation, Sequence[Due]], Result],
    loop: Loop,
    schedule: Sequence[Due],
    loss: float,
    batch: Batch,
) -> tuple[Batch, Result]:
    simulation = Simulation(loop, loss, batch)
    result = work(simulation, schedule)
    return simulation.batch(), result
