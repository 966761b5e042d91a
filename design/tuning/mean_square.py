"""The H2 objective: the mean squared output error when frames are lost and noisy.

The covariance P of the errors runs forwards through the cycle and the price X of an error runs
backwards. The gradient in any step's matrix A is 2 X⁺ A P.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import numpy as np

from ..numerics import lyapunov
from ..numerics.arrays import Matrix, Stack, is_positive_definite, symmetric
from ..numerics.repeats import Repeats
from . import blocks
from .blocks import Pairing
from .cost import Cost, Slope, curvature_of
from .model import Gains, Model, Step, gradient_in_gains, step_of

Path: TypeAlias = list[tuple[Matrix, Matrix]]
"""Two matrices for each poll of a cycle."""

TOLERANCE = 1e-4
"""Of each Lyapunov solve, beside the change since the last one."""


@dataclass(eq=False)
class Quiet:
    """Steps without a poll: P ↦ F P F' + W, at the cost tr(Z P) + c. Or the gradient in each.

    F and Z have a block per node, while the disturbance fills W.
    """

    F: Stack
    W: Matrix
    Z: Stack
    c: float

    def then(self, later: "Quiet") -> "Quiet":
        """These steps, followed by later ones."""
        return Quiet(
            later.F @ self.F,
            blocks.carry(later.F, self.W) + later.W,
            self.Z + self.F.mT @ later.Z @ self.F,
            self.c + later.c + float(np.vdot(later.Z, blocks.on_diagonal(self.W, len(self.F)))),
        )

    def split(self, first: "Quiet", later: "Quiet") -> tuple["Quiet", "Quiet"]:
        """From the gradient in first.then(later), those in first and in later."""
        count = len(self.F)
        W = blocks.carry(later.F.mT, self.W)
        blocks.on_diagonal(W, count)[...] += self.c * later.Z
        through_W = blocks.paired(self.W, blocks.times(later.F, first.W).T, count)
        Z = first.F @ self.Z @ first.F.mT + self.c * blocks.on_diagonal(first.W, count)
        return (
            Quiet(later.F.mT @ self.F + 2 * later.Z @ first.F @ self.Z, W, self.Z, self.c),
            Quiet(self.F @ first.F.mT + 2 * through_W, self.W, Z, self.c),
        )

    def __add__(self, other: "Quiet") -> "Quiet":
        return Quiet(self.F + other.F, self.W + other.W, self.Z + other.Z, self.c + other.c)


class Cycle:
    """One polling cycle under given gains."""

    def __init__(self, model: Model, polls: list[Pairing], gains: Gains, loss: float) -> None:
        self.model, self.polls, self.count = model, polls, len(model.C)
        self.arrives, self.spread = 1 - loss, loss * (1 - loss)
        self.step = step = step_of(model, gains)
        n = len(model.A)
        self.output = step.own[:, n:]
        disturbance = step.disturbance[:, :n].reshape(model.size, -1)
        W = disturbance @ disturbance.T
        blocks.on_diagonal(W, self.count)[...] += step.sensor[:, :n] @ step.sensor[:, :n].mT
        c = float(np.sum(step.disturbance[:, n:] ** 2) + np.sum(step.sensor[:, n:] ** 2))
        self.one = Quiet(step.own[:, :n], W, self.output.mT @ self.output, c)
        self.repeats = Repeats(self.one, max(1, model.period - 1), Quiet.then)
        self.rest = self.repeats.result if model.period > 1 else None
        self.gain = step.link[model.links, :n]
        self.output_gain = step.link[model.links, n:]
        self.other = self.arrives * self.gain
        self.own = self.one.F - self.other

    def transition(self) -> Matrix:
        """The mean of the errors' map over the cycle."""
        product = np.eye(self.model.size)
        for t, poll in enumerate(self.polls):
            product = poll.times(self.own[t], self.other[t], product)
            if self.rest:
                product = blocks.times(self.rest.F, product)
        return product

    def poll(self, t: int, P: Matrix, driven: bool) -> Matrix:
        """The covariance after poll step t."""
        poll, own, other, gain = self.polls[t], self.own[t], self.other[t], self.gain[t]
        after = poll.times(own, other, np.ascontiguousarray(poll.times(own, other, P).T))
        scatter = self.spread * poll.differences(P)[0]
        if driven:
            scatter += self.arrives * np.diag(self.model.frame_noise)
            after += self.one.W
        blocks.on_diagonal(after, self.count)[...] += gain @ scatter @ gain.mT
        return after

    def forward(self, P: Matrix, path: Path | None = None) -> Matrix:
        """P one cycle later. With `path`, noise acts, and P around each poll step is recorded."""
        for t in range(len(self.polls)):
            after = self.poll(t, P, path is not None)
            if path is not None:
                path.append((P, after))
            P = after
            if self.rest:
                P = blocks.carry(self.rest.F, P)
                if path is not None:
                    P += self.rest.W
        return P

    def backward(self, X: Matrix, path: Path | None = None) -> Matrix:
        """X one cycle earlier. With `path`, errors cost, and X around each rest is recorded."""
        for t in reversed(range(len(self.polls))):
            poll, own, other, gain = self.polls[t], self.own[t], self.other[t], self.gain[t]
            later = X
            if self.rest:
                X = blocks.carry(self.rest.F.mT, X)
                if path is not None:
                    blocks.on_diagonal(X, self.count)[...] += self.rest.Z
            if path is not None:
                path.append((X, later))
            on_slot = self.spread * gain.mT @ blocks.on_diagonal(X, self.count) @ gain
            X = np.ascontiguousarray(poll.transposed_times(own, other, X).T)
            X = poll.transposed_times(own, other, X)
            if path is None:
                poll.add_form(X, on_slot)
            else:
                heard = self.arrives * self.output_gain[t].mT
                poll.add_form(X, on_slot + heard @ self.output_gain[t], heard @ self.output)
                blocks.on_diagonal(X, self.count)[...] += self.one.Z
        return X

    def value(self, path: Path) -> float:
        """The mean cost per step along a recorded path."""
        total = 0.0
        for poll, gain, (P, after) in zip(self.polls, self.output_gain, path, strict=True):
            dd, de = poll.differences(P)
            heard = gain @ (dd + np.diag(self.model.frame_noise)) + 2 * self.output @ de.mT
            total += self.arrives * float(np.vdot(gain, heard)) + self.one.c
            total += float(np.vdot(self.one.Z, blocks.on_diagonal(P, self.count)))
            if self.rest:
                total += float(np.vdot(self.rest.Z, blocks.on_diagonal(after, self.count)))
                total += self.rest.c
        return total / (len(path) * self.model.period)

    def second_moments(self, path: Path) -> tuple[Stack, Stack, Stack]:
        """E[e e'] per node, and E[d d'] and E[d e'] per link, as means over all steps."""
        n, steps = len(self.model.A), len(path) * self.model.period
        dd, de = np.zeros((2, len(self.step.link), n, n))
        for poll, links, (P, _) in zip(self.polls, self.model.links, path, strict=True):
            slots = poll.differences(P)
            dd[links] += self.arrives * (slots[0] + np.diag(self.model.frame_noise))
            de[links] += self.arrives * slots[1]
        ee, after = np.sum([[blocks.on_diagonal(P, self.count) for P in pair] for pair in path], 0)
        if self.rest:
            tail = Quiet(0 * ee, 0 * self.one.W, after, len(path))
            ee += self.repeats.gradient(tail, Quiet.split).Z
        return ee / steps, dd / steps, de / steps

    def slope(self, covariances: Path, prices: Path) -> Slope:
        """The derivatives of `value`, from both recorded paths in the order of time."""
        model, step, count, n = self.model, self.step, self.count, len(self.model.A)
        zero = Quiet(0 * self.one.F, 0 * self.one.W, 0 * self.one.Z, 0.0)
        one, rest = zero + zero, zero + zero
        link, output = np.zeros_like(step.link), np.zeros_like(self.output)
        all_dd, all_de = np.zeros((2, len(link), n, n))
        for t, ((P, after), (X, later)) in enumerate(zip(covariances, prices, strict=True)):
            poll, links = self.polls[t], model.links[t]
            carried = blocks.rows(poll.times(self.own[t], self.other[t], P).T, count)
            mine = blocks.rows(X, count) @ carried.mT
            theirs = blocks.rows(X, count) @ carried[poll.senders].mT
            dd, de = poll.differences(P)
            heard = self.arrives * (dd + np.diag(model.frame_noise))
            scatter = heard - self.arrives**2 * dd
            link[links, :n] += 2 * self.arrives * (theirs - mine)
            link[links, :n] += 2 * blocks.on_diagonal(X, count) @ self.gain[t] @ scatter
            link[links, n:] += 2 * (
                self.arrives * self.output @ de.mT + self.output_gain[t] @ heard
            )
            output += 2 * self.arrives * self.output_gain[t] @ de
            all_dd[links] += heard
            all_de[links] += self.arrives * de
            one += Quiet(2 * mine, X, blocks.on_diagonal(P, count), 1.0)
            if self.rest:
                F = 2 * blocks.paired(later, blocks.times(self.rest.F, after).T, count)
                rest += Quiet(F, later, blocks.on_diagonal(after, count), 1.0)
        if self.rest:
            one += self.repeats.gradient(rest, Quiet.split)

        steps, price = one.c, np.zeros_like(model.effect)
        price[:, :n, :n], price[:, n:, n:] = blocks.on_diagonal(one.W, count) / steps, np.eye(n)
        disturbance = 2 * step.disturbance
        shared = one.W @ disturbance[:, :n].reshape(model.size, -1) / steps
        disturbance[:, :n] = shared.reshape(disturbance[:, :n].shape)
        own = np.concatenate([one.F, output + 2 * self.output @ one.Z], axis=1)
        slope = Step(own / steps, disturbance, 2 * price @ step.sensor, link / steps)
        curvature = curvature_of(model, price, one.Z / steps, all_dd / steps, all_de / steps)
        return Slope(gradient_in_gains(model, slope), curvature)


class MeanSquare:
    """The objective at one loss rate. Each solve starts from the solution before it."""

    def __init__(self, model: Model, loss: float) -> None:
        self.model, self.loss = model, loss
        self.polls = [Pairing(senders) for senders in model.senders]
        self._P, self._X = np.zeros((2, model.size, model.size))

    def __call__(self, gains: Gains) -> Cost | None:
        cycle = Cycle(self.model, self.polls, gains, self.loss)
        powers = lyapunov.squarings(cycle.transition(), 0.1 if self.loss else 1e-3)
        if powers is None:
            return None
        found = _periodic(cycle.forward, powers, self._P)
        if found is None:
            return None
        P, covariances = found

        def slope() -> Slope | None:
            found = _periodic(cycle.backward, [power.T for power in powers], self._X)
            if found is None:
                return None
            self._P, (self._X, prices) = P, found
            return cycle.slope(covariances, prices[::-1])

        value = cycle.value(covariances)
        return Cost(value, slope) if value >= 0 else None


def _periodic(
    sweep: Callable[..., Matrix], powers: list[Matrix], guess: Matrix
) -> tuple[Matrix, Path] | None:
    """The matrix that a driven sweep brings back, and its path. Only a stable one's is positive."""
    change = sweep(guess, []) - guess
    size, known = float(np.linalg.norm(change)), float(np.linalg.norm(guess))
    tolerance = max(TOLERANCE * size, 1e-13 * known) if known else 1e-3 * TOLERANCE * size
    correction = lyapunov.solve(sweep, partial(lyapunov.accumulate, powers), change, tolerance)
    if correction is None:
        return None
    solution = symmetric(guess + correction)
    sizes = np.abs(np.diag(solution))
    slack = 1e-4 * sizes + 1e-10 * sizes.max() + 10 * tolerance + 1e-300
    if not is_positive_definite(solution + np.diag(slack)):
        return None
    path: Path = []
    sweep(solution, path)
    return solution, path
