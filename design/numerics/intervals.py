"""What some steps of a periodic system do to a covariance P, and what their outputs cost."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .arrays import Matrix, Operator, carry, dense
from .periodic import Step
from .repeats import Repeats


@dataclass(eq=False)
class Interval:
    """Steps without loss: P ↦ F P F' + W, at the cost tr(Z P) + c. Or the gradient in each."""

    F: Operator
    W: Matrix
    Z: Matrix
    c: float

    def then(self, later: "Interval") -> "Interval":
        """These steps, followed by later ones."""
        return Interval(
            later.F @ self.F,
            carry(later.F, self.W) + later.W,
            self.Z + carry(self.F.T, later.Z),
            self.c + later.c + float(np.vdot(later.Z, self.W)),
        )

    def split(self, first: "Interval", later: "Interval") -> tuple["Interval", "Interval"]:
        """From the gradient in first.then(later), those in first and in later."""
        return (
            Interval(
                later.F.T @ self.F + 2 * later.Z @ (first.F @ self.Z),
                carry(later.F.T, self.W) + self.c * later.Z,
                self.Z,
                self.c,
            ),
            Interval(
                (first.F @ self.F.T).T + 2 * self.W @ (later.F @ first.W),
                self.W,
                carry(first.F, self.Z) + self.c * first.W,
                self.c,
            ),
        )

    def __add__(self, other: "Interval") -> "Interval":
        return Interval(self.F + other.F, self.W + other.W, self.Z + other.Z, self.c + other.c)


class Single:
    """One step, whose readings may be lost."""

    count = 1

    def __init__(self, step: Step) -> None:
        self.step, self.F = step, step.A

    def forward(self, P: Matrix) -> Matrix:
        """P after it, without the inputs' share."""
        after = carry(self.F, P)
        if scatter := self.step.scatter:
            after += carry(scatter.to_state, scatter.spread(P, 0))
        return after

    def backward(self, X: Matrix) -> Matrix:
        """The adjoint of `forward`."""
        before = carry(self.F.T, X)
        if scatter := self.step.scatter:
            before += carry(scatter.R.T, scatter.of(carry(scatter.to_state.T, X)))
        return before

    @property
    def W(self) -> Matrix:
        """What the inputs add to P."""
        W = _square(self.step.B)
        if scatter := self.step.scatter:
            W += carry(scatter.to_state, scatter.of(_square(scatter.N)))
        return W

    @cached_property
    def Z(self) -> Matrix:
        """The outputs' mean square is tr(Z P) + c."""
        Z = _square(self.step.C.T)
        if scatter := self.step.scatter:
            Z += carry(scatter.R.T, scatter.of(_square(scatter.to_output.T)))
        return Z

    @cached_property
    def c(self) -> float:
        """See `Z`."""
        c = float((self.step.D**2).sum())
        if scatter := self.step.scatter:
            c += float(np.vdot(scatter.of(_square(scatter.N)), _square(scatter.to_output.T)))
        return c

    def sum(self, P: Matrix, _times: int) -> Matrix:
        """The sum of P before each of its steps."""
        return P

    def per_step(self, slope: Interval) -> Interval:
        """From a gradient in the whole, that in its step."""
        return slope


class Run:
    """The same step without loss, many times in a row, at the cost of a few doublings."""

    def __init__(self, step: Step, count: int) -> None:
        self.step, self.count, one = step, count, Single(step)
        self._repeats = Repeats(Interval(one.F, one.W, one.Z, one.c), count, Interval.then)
        whole = self._repeats.result
        self.F, self.W, self.Z, self.c = whole.F, whole.W, whole.Z, whole.c

    def forward(self, P: Matrix) -> Matrix:
        """P after it, without the inputs' share."""
        return carry(self.F, P)

    def backward(self, X: Matrix) -> Matrix:
        """The adjoint of `forward`."""
        return carry(self.F.T, X)

    def sum(self, P: Matrix, times: int) -> Matrix:
        """The sum of P before each step of so many runs, whose first ones add up to P."""
        return self.per_step(Interval(0 * P, 0 * P, P, times)).Z

    def per_step(self, slope: Interval) -> Interval:
        """From a gradient in the whole, that in its step."""
        return self._repeats.gradient(slope, Interval.split)


def _square(root: Operator) -> Matrix:
    result: Matrix = root @ dense(root).T
    return result
