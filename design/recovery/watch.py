"""The outputs' variances over time, and when they are within the stated error."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..numerics.arrays import Indices, Matrix, Vector, carry, dense, variances
from ..numerics.passages import between
from ..numerics.periodic import Periodic

LONGEST = 2**24
"""Steps that are followed at most."""
NODE_EXCESS = 3.0
"""Times the stated variance, on top of it: a node has settled below twice its stated RMS."""
OUTPUT_EXCESS = 8.0
"""The same for each single output, so that one in small units counts too."""


@dataclass(frozen=True, eq=False)
class Stated:
    """The variance of each output in steady state."""

    variance: Vector
    nodes: tuple[slice, ...]

    def excess(self, added: Vector) -> Vector:
        """Per node, above 1 if this much more variance puts it beyond its stated error."""
        firsts, per_node, per_output = self._limits
        pooled = np.add.reduceat(added, firsts) / per_node
        return np.maximum(pooled, np.maximum.reduceat(added / per_output, firsts))

    @cached_property
    def _limits(self) -> tuple[Indices, Vector, Vector]:
        stated, firsts = self.variance + 1e-290, np.array([node.start for node in self.nodes])
        return firsts, NODE_EXCESS * np.add.reduceat(stated, firsts), OUTPUT_EXCESS * stated


class Watch:
    """Looks at a system's first outputs on a few steps of the period, in ever rarer periods."""

    def __init__(self, system: Periodic, outputs: int) -> None:
        period, so_far, last = system.period, between(system, 0, 0), 0
        early = {2**k for k in range(period.bit_length() - 1)}
        self._steps = sorted({period * k // 8 for k in range(8)} | early)
        views, noise = [], []
        for step in self._steps:
            so_far, last = so_far.then(between(system, last, step)), step
            C, D = (dense(matrix[:outputs]) for matrix in (system.at(step).C, system.at(step).D))
            views.append(C @ so_far.F)
            noise.append(variances(C, so_far.W) + (D**2).sum(axis=1))
        self._views, self._noise = np.vstack(views), np.array(noise)
        self.whole, self.period = so_far.then(between(system, last, period)), period
        self._jumps = [self.whole]

    def follow(self, P: Matrix, *, noise: bool) -> Iterator[tuple[int, Vector, Matrix]]:
        """Steps from now, with the outputs' variances there and P at the start of that period."""
        periods = 0
        while periods * self.period < LONGEST and np.abs(P).max() < 1e100:
            seen = variances(self._views, P).reshape(self._noise.shape) + noise * self._noise
            for step, each in zip(self._steps, seen, strict=True):
                yield periods * self.period + step, each, P
            doublings = max(0, periods.bit_length() - 3)
            if doublings == len(self._jumps):
                self._jumps.append(self._jumps[-1].then(self._jumps[-1]))
            jump = self._jumps[doublings]
            P, periods = carry(jump.F, P) + noise * jump.W, periods + 2**doublings

    def settling(self, P: Matrix, stated: Stated) -> list[int]:
        """Per node, the steps after which what is left of P stays within its stated error."""
        steps, beyond = np.zeros(len(stated.nodes), int), np.zeros(len(stated.nodes), bool)
        for step, added, _ in self.follow(P, noise=False):
            steps[beyond] = step
            beyond = ~(stated.excess(added) <= 1)
            if step > 3 * steps.max() + 8 * self.period and not beyond.any():
                break
        return [int(each) for each in np.where(beyond, LONGEST, steps)]
