"""A sparse linear system in which some feedback paths act on some steps only, and may fail.

Sensors and links are such paths. So the matrices are as large as the network has links, whatever
the length of its cycle.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from .arrays import Indices, Mask, Matrix, Operator, Vector, carry, dense, fastest
from .repeats import repeat


@dataclass(frozen=True, eq=False)
class Periodic:
    """(s⁺, outputs) = (base + gain · diag(θ) · reading) (s, inputs).

    Each row of `reading` belongs to a channel. A channel is due on the steps whose remainder by
    `every` is `phase`. Then its θ is 1 with the probability `chance`, and otherwise it is 0.
    """

    size: int
    """Of s."""
    base: Operator
    gain: Operator
    reading: Operator
    channel: Indices
    every: Indices
    phase: Indices
    chance: Vector
    period: int
    """The steps that are followed, and then repeated. It may be a piece of a longer cycle."""

    @cached_property
    def runs(self) -> tuple[tuple["Step", int], ...]:
        """The period as steps, each with the number of times that it comes in a row."""
        live = self.chance > 0
        found = runs(np.where(live, self.every, 1), self.phase, 0, self.period)
        return tuple((self.step(due & live), count) for due, count in found)

    def at(self, step: int) -> "Step":
        """The step with this number."""
        return self.step((step % self.period % self.every == self.phase) & (self.chance > 0))

    def step(self, due: Mask) -> "Step":
        """The step on which these channels are due."""
        key = due.tobytes()
        if key not in self._steps:
            self._steps[key] = Step(self, due)
        return self._steps[key]

    @cached_property
    def _steps(self) -> dict[bytes, "Step"]:
        return {}

    def transformed(self, rows: Operator, columns: Operator, size: int) -> "Periodic":
        """The system whose every matrix is rows · matrix · columns, with a state of `size`."""
        return replace(
            self,
            size=size,
            base=rows @ self.base @ columns,
            gain=rows @ self.gain,
            reading=self.reading @ columns,
        )

    def weighted(self, rows: Vector) -> "Periodic":
        """With a factor on each entry of (s⁺, outputs)."""
        base, gain = (_scaled_rows(rows, matrix) for matrix in (self.base, self.gain))
        return replace(self, base=base, gain=gain)

    def densified(self) -> "Periodic":
        """With NumPy arrays, which are faster for a small system."""
        base, gain, reading = map(dense, (self.base, self.gain, self.reading))
        return replace(self, base=base, gain=gain, reading=reading)

    @cached_property
    def over_period(self) -> tuple[Matrix, float]:
        """The mean map of s over one period, and the logarithm of a factor taken out of it."""

        def then(
            first: tuple[Operator, float], later: tuple[Operator, float]
        ) -> tuple[Operator, float]:
            product = later[0] @ first[0]
            entries = product if isinstance(product, np.ndarray) else product.data
            largest = float(np.abs(entries).max(initial=0.0)) or 1.0
            entries /= largest
            return product, first[1] + later[1] + math.log(largest)

        total = np.eye(self.size), 0.0
        powers = {run: repeat((run[0].A, 0.0), run[1], then) for run in set(self.runs)}
        for run in self.runs:
            total = then(total, powers[run])
        return total

    @cached_property
    def spectral_radius(self) -> float:
        """The factor by which the slowest mode of the mean shrinks per step."""
        product, logarithm = self.over_period
        if not np.isfinite(product).all():
            return math.inf
        largest = float(np.abs(np.linalg.eigvals(product)).max())
        radius = math.exp((math.log(largest) + logarithm) / self.period) if largest else 0.0
        return 1.0 if abs(radius - 1) < 1e-11 else radius


class Step:
    """The mean of one step, (s⁺, outputs) = [[A, B], [C, D]] (s, inputs), and what loss adds."""

    def __init__(self, system: Periodic, due: Mask) -> None:
        size = self.size = system.size
        self.active = np.flatnonzero(due[system.channel])
        """The readings that are due."""
        self.channel = system.channel[self.active]
        self.chance = system.chance[self.channel]
        self.gain, self.reading = system.gain[:, self.active], system.reading[self.active]
        self._matrix = system.base + self.gain @ _scaled_rows(self.chance, self.reading)
        self.A = fastest(self._matrix[:size, :size])
        self.lossy = np.flatnonzero(self.chance < 1)
        """Among the active readings, those that may fail."""

    @cached_property
    def B(self) -> Operator:
        """Like C and D, it is cut out when asked for: stability needs A alone."""
        return fastest(self._matrix[: self.size, self.size :])

    @cached_property
    def C(self) -> Operator:
        """From s to the outputs."""
        return fastest(self._matrix[self.size :, : self.size])

    @cached_property
    def D(self) -> Operator:
        """From the inputs to the outputs."""
        return fastest(self._matrix[self.size :, self.size :])

    @cached_property
    def scatter(self) -> "Scatter | None":
        """None if no gain acts on a reading that may fail."""
        if not self.lossy.size or not abs(gain := self.gain[:, self.lossy]).sum():
            return None
        reading, size = self.reading[self.lossy], self.size
        chance = self.chance[self.lossy]
        to_state, to_output = fastest(gain[:size]), fastest(gain[size:])
        R, N = fastest(reading[:, :size]), fastest(reading[:, size:])
        return Scatter(to_state, to_output, R, N, self.channel[self.lossy], chance * (1 - chance))


@dataclass(frozen=True, eq=False)
class Scatter:
    """The readings m = R s + N inputs that may fail, and their gains to s⁺ and to the outputs."""

    to_state: Operator
    to_output: Operator
    R: Operator
    N: Operator
    channel: Indices
    variance: Vector
    """Of each one's θ."""

    def of(self, moments: Matrix) -> Matrix:
        """From E[m m'], the covariance of θ m about its mean."""
        result: Matrix = moments * (self.channel[:, None] == self.channel)
        result *= self.variance
        return result

    def spread(self, P: Matrix, count: float) -> Matrix:
        """That covariance for the state's covariance P, with the inputs of `count` steps."""
        moments = carry(self.R, P)
        return self.of(moments + count * (self.N @ dense(self.N).T) if count else moments)


def runs(every: Indices, phase: Indices, start: int, stop: int) -> Iterator[tuple[Mask, int]]:
    """Which channels are due from step `start` to before `stop`, with equal steps in one run."""
    beats = {(int(e), int(p)) for e, p in zip(every, phase, strict=True) if e > 1}
    events = {t for e, p in beats for t in range(start + (p - start) % e, stop, e)}
    edges = sorted({start, stop} | events | {t + 1 for t in events})
    for first, end in pairwise(edges):
        yield first % every == phase, end - first


def _scaled_rows(factors: Vector, matrix: Operator) -> Operator:
    if isinstance(matrix, np.ndarray):
        return factors[:, None] * matrix
    if (factors == 1).all():
        return matrix
    scaled = matrix.tocsr(copy=True)
    scaled.data *= np.repeat(factors, np.diff(scaled.indptr))
    scaled.eliminate_zeros()
    return scaled
