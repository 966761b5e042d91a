"""Stability and exact second moments of the closed loop, when frames are lost independently."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from ..analysis.closed_loop import ClosedLoop, Operator, Poll, dense
from . import lyapunov
from .arrays import Matrix, Vector, symmetric
from .repeats import binary_plan, repeat

Scaled: TypeAlias = tuple[Matrix, float]
"""A matrix and the logarithm of a factor taken out of it, so that long products stay in range."""


@dataclass(frozen=True, eq=False)
class Moments:
    """Means over the polling cycle."""

    state: Matrix
    """Covariance of the loop's state, before a step."""
    output: Vector
    """Variance of each output error."""


def spectral_radius(loop: ClosedLoop) -> float:
    """The factor by which the slowest error shrinks per step, with no frame lost."""

    def then(first: Scaled, second: tuple[Operator, float]) -> Scaled:
        product = second[0] @ first[0]
        size = float(np.abs(product).max()) or 1.0
        return product / size, first[1] + second[1] + math.log(size)

    size = loop.size
    total = idle = (np.eye(size), 0.0)
    if loop.poll_every > 1:
        idle = repeat((dense(loop.idle[:size]), 0.0), loop.poll_every - 1, then)
    for poll in loop.polls:
        total = then(total, (poll.mean(0.0)[:size], 0.0))
        if loop.poll_every > 1:
            total = then(total, idle)
    if not np.isfinite(total[0]).all():
        return math.inf
    largest = float(np.abs(np.linalg.eigvals(total[0])).max())
    if largest == 0:
        return 0.0
    radius = math.exp((math.log(largest) + total[1]) / (len(loop.polls) * loop.poll_every))
    return 1.0 if abs(radius - 1) < 1e-11 else radius


class Cycle:
    """One polling cycle at a given loss rate, as a map on covariances."""

    def __init__(self, loop: ClosedLoop, loss: float) -> None:
        self.loop, size = loop, loop.size
        # Where no gain acts on a frame, its loss changes nothing.
        self.spread = loss * (1 - loss) * bool(abs(loop.slot_gain).sum())
        self.means = [poll.mean(loss) for poll in loop.polls]
        self.steps = [mean[:size] for mean in self.means]
        self.W = loop.noise[:size] @ loop.noise[:size].T
        self.idle = loop.idle[:size]
        self.rest, self.rest_noise = self._idle_stretch(self.W)
        transition = np.eye(size)
        for step in self.steps:
            transition = step @ transition
            if loop.poll_every > 1:
                transition = self.rest @ transition
        self.powers = lyapunov.squarings(transition, 0.03 if self.spread else 1e-8)

    def is_stable(self) -> bool:
        """In mean square."""
        if self.powers is None:
            return False
        return not self.spread or self._whitened.contracts()

    def moments(self, tolerance: float) -> Moments | None:
        """None when the loop is not stable in mean square."""
        if self.powers is None or not self.is_stable():
            return None
        loop, size = self.loop, self.loop.size
        W = self._sweep(np.zeros((size, size)), driven=True)
        P = (
            self._whitened.solve(W, tolerance)
            if self.spread
            else lyapunov.accumulate(self.powers, W)
        )
        if P is None:
            return None
        before, after, output = np.zeros_like(P), np.zeros_like(P), np.zeros(len(loop.noise) - size)
        for poll, mean, step in zip(loop.polls, self.means, self.steps, strict=True):
            output += variances(mean[size:], P)
            if self.spread:
                output += variances(poll.gain[size:], self._spread(poll, P))
            before += P
            P = self._poll(poll, step, P) + self.W
            if loop.poll_every > 1:
                after += P
                P = _carry(self.rest, P) + self.rest_noise
        polls = len(loop.polls)
        idle = self._idle_sum(after / polls)
        output = (output / polls + variances(loop.idle[size:], idle)) / loop.poll_every
        output += np.sum(loop.noise[size:] ** 2, axis=1)
        state = symmetric(before / polls + idle) / loop.poll_every
        finite = np.isfinite(output).all() and np.isfinite(state).all()
        return Moments(state, np.maximum(output, 0.0)) if finite else None

    @cached_property
    def _whitened(self) -> lyapunov.Whitened:
        return lyapunov.Whitened(self._sweep, self.powers or [], np.eye(self.loop.size))

    def _spread(self, poll: Poll, P: Matrix) -> Matrix:
        result: Matrix = self.spread * poll.together * _carry(poll.difference, P)
        return result

    def _poll(self, poll: Poll, step: Operator, P: Matrix) -> Matrix:
        result = _carry(step, P)
        if self.spread:
            result += _carry(poll.state_gain, self._spread(poll, P))
        return result

    def _sweep(self, P: Matrix, driven: bool = False) -> Matrix:
        for poll, step in zip(self.loop.polls, self.steps, strict=True):
            P = self._poll(poll, step, P)
            if driven:
                P += self.W
            if self.loop.poll_every > 1:
                P = _carry(self.rest, P)
                if driven:
                    P += self.rest_noise
        return P

    def _idle_stretch(self, W: Matrix) -> tuple[Operator, Matrix]:
        """The transition from after one poll to before the next, and what W builds up in it."""

        def then(a: tuple[Operator, Matrix], b: tuple[Operator, Matrix]) -> tuple[Operator, Matrix]:
            return b[0] @ a[0], _carry(b[0], a[1]) + b[1]

        return repeat((self.idle, W), max(1, self.loop.poll_every - 1), then)

    def _idle_sum(self, P: Matrix) -> Matrix:
        """The sum of the covariances before each idle step, the first of which is P."""
        if self.loop.poll_every == 1:
            return np.zeros_like(P)
        transition, built, total, count = self.idle, self.W, P, 1
        for double in binary_plan(self.loop.poll_every - 1):
            more = (transition, built, total, count) if double else (self.idle, self.W, P, 1)
            total = total + _carry(transition, more[2]) + more[3] * built
            built = built + _carry(transition, more[1])
            transition, count = transition @ more[0], count + more[3]
        return total


def _carry(A: Operator, P: Matrix) -> Matrix:
    """A P A' for a symmetric P."""
    result: Matrix = A @ (A @ P).T
    return result


def variances(C: Operator, P: Matrix) -> Vector:
    """The diagonal of C P C'."""
    result: Vector = np.sum((C @ P) * dense(C), axis=1)
    return result
