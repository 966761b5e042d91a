"""What any stretch of steps does to a covariance, where nothing is lost at random."""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from .arrays import Matrix, Operator, carry
from .intervals import Single
from .periodic import Periodic, Step, runs
from .repeats import repeat


@dataclass(frozen=True, eq=False)
class Passage:
    """P ↦ F P F' + W."""

    F: Operator
    W: Matrix

    @classmethod
    def of(cls, step: Step) -> "Passage":
        """One step."""
        return cls(step.A, Single(step).W)

    def then(self, later: "Passage") -> "Passage":
        """These steps, followed by later ones."""
        return Passage(later.F @ self.F, later.after(self.W))

    def after(self, P: Matrix) -> Matrix:
        """The covariance at the end, for P at the start."""
        return carry(self.F, P) + self.W


def between(system: Periodic, start: int, stop: int) -> Passage:
    """From step `start` to before `stop`, on the channels' own beats whatever the period."""
    live, size = system.chance > 0, system.size
    parts = (
        repeat(Passage.of(system.step(due & live)), count, Passage.then)
        for due, count in runs(np.where(live, system.every, 1), system.phase, start, stop)
    )
    return reduce(Passage.then, parts, Passage(np.eye(size), np.zeros((size, size))))
