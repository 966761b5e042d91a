"""The second moments of each node's errors and readings, measured on an ensemble."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...numerics.arrays import Matrix, Vector, spans
from .ensemble import Ensemble, Simulation
from .system import Due, Loop

CHUNK = 16
"""Steps whose products are taken together."""


@dataclass(frozen=True, eq=False)
class Moments:
    """Means over the members and the steps of one run."""

    grams: list[Matrix]
    """Per node, of (e, v, every d) with itself. e is the truth less x; a reading counts as zero on
    the steps on which it is not due or is lost."""
    used: Vector
    """Per sensor and link, the share of the steps on which it came."""
    squares: Matrix
    """Of the error of each output (row), in each member (column)."""
    states: list[int]
    """Of each node."""

    @cached_property
    def error_std(self) -> list[Vector]:
        """Of each node's x, as a unit: 1 where it is zero or not finite."""
        variances = (np.diag(gram)[:n] for gram, n in zip(self.grams, self.states, strict=True))
        return [np.sqrt(np.where((each > 0) & (each < np.inf), each, 1.0)) for each in variances]


def measure(ensemble: Ensemble, loop: Loop, steps: int, loss: float) -> tuple[Ensemble, Moments]:
    """The ensemble after so many steps, and what was seen on the way."""
    ensemble, seen = ensemble.run(_measure, loop, steps, loss)
    return ensemble, Moments(
        grams=[np.mean(own, axis=0) for own in zip(*(each.grams for each in seen), strict=True)],
        used=np.mean([each.used for each in seen], axis=0),
        squares=np.hstack([each.squares for each in seen]),
        states=loop.states,
    )


def _measure(simulation: Simulation, schedule: Sequence[Due]) -> Moments:
    loop, members, kept = simulation.loop, simulation.members, len(simulation.loop.keeps)
    grams = [np.zeros((length, length)) for length in loop.lengths]
    squares = np.zeros((loop.output.shape[0], members))
    for first in range(0, len(schedule), CHUNK):
        chunk = schedule[first : first + CHUNK]
        record = np.zeros((len(loop.places), len(chunk), members))
        for k, due in enumerate(chunk):
            errors, readings = simulation.read(due)
            record[loop.places[:kept], k], record[loop.places[kept + due.rows], k] = (
                errors,
                readings,
            )
            squares += simulation.advance(due) ** 2
        table = record.reshape(len(record), -1)
        for gram, rows in zip(grams, spans(loop.lengths), strict=True):
            gram += table[rows] @ table[rows].T
    count = len(schedule) * members
    grams = [gram / count for gram in grams]
    return Moments(grams, simulation.used / count, squares / len(schedule), loop.states)
