"""What an objective tells the search: its value, its gradient and a model of its curvature."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ...numerics.arrays import Matrix, Stack, Vector, dense
from ...numerics.periodic import Step
from ..gains import Gains
from ..model import Model


@dataclass(frozen=True, eq=False)
class Moments:
    """Second moments of each node's error e and readings m, as means over all steps. A reading
    counts as zero where it is not due or is lost."""

    ee: Stack
    mm: Matrix
    """A row per reading of the system, against all readings of the same node."""
    me: Matrix
    """The same against that node's error."""

    def signal(self, model: Model, node: int) -> Matrix:
        """E[m m'] of one node."""
        readings = model.readings[node]
        return self.mm[readings, : len(readings)]


@dataclass(frozen=True, eq=False)
class Slope:
    """The derivatives of a cost. With a change G in a node's feedback, the cost grows by about
    tr(G' gradient) + tr(G' hessian G E[m m'])."""

    gradient: Matrix
    """A row per reading of the system, and a column per correction of its node."""
    hessian: Stack
    moments: Moments


@dataclass(frozen=True, eq=False)
class Cost:
    """The derivatives take as long again as the value, so they wait until they are asked for."""

    value: float
    slope: Callable[[], Slope | None]


Objective: TypeAlias = Callable[[Gains], Cost | None]
"""None for gains that are not stable."""


@dataclass(frozen=True, eq=False)
class StepSlope:
    """A cost's derivatives in one kind of step, summed over the `count` times that it comes."""

    step: Step
    in_gain: Matrix
    """The gradient in `step.gain`."""
    P: Matrix
    count: float
    hessian: Matrix
    """Of the cost in (s⁺, outputs). Only each node's own block is used."""


def second_moments(model: Model, sums: Iterable[tuple[Step, Matrix, float]]) -> Moments:
    """From each kind of step, with the sum of the covariances before it and its count."""
    (nodes, places), states = model.places, model.rows[:, : model.n]
    ee = np.zeros((len(states), model.n, model.n))
    mm = np.zeros((len(nodes), max(map(len, model.readings))))
    me, steps = np.zeros((len(nodes), model.n)), 0.0
    for step, P, count in sums:
        own = np.flatnonzero(nodes[step.active] >= 0)
        active, chance, channel = step.active[own], step.chance[own], step.channel[own]
        R, N = step.reading[own][:, : step.size], step.reading[own][:, step.size :]
        with_state, node = R @ P, nodes[active]
        a, b = np.nonzero(node[:, None] == node)
        moments = (R @ with_state.T + count * (N @ dense(N).T))[a, b]
        both = chance[a] * np.where(channel[a] == channel[b], 1.0, chance[b])
        mm[active[a], places[active[b]]] += both * moments
        me[active] += chance[:, None] * np.take_along_axis(with_state, states[node], axis=1)
        ee += P[states[:, :, None], states[:, None]]
        steps += count
    return Moments(ee / steps, mm / steps, me / steps)


def slope_of(model: Model, parts: Sequence[StepSlope], factors: Vector) -> Slope:
    """The chain rule to the nodes' feedback. `factors` are the scenario's, on (s⁺, outputs)."""
    nodes, rows, steps = model.places[0], model.rows, sum(part.count for part in parts)
    gradient, hessian = np.zeros((len(nodes), 2 * model.n)), 0 * model.effect
    for part in parts:
        own = np.flatnonzero(nodes[part.step.active] >= 0)
        active = part.step.active[own]
        gradient[active] += part.in_gain[rows[nodes[active]], own[:, None]]
        hessian += part.hessian[rows[:, :, None], rows[:, None]]
    effect = factors[rows][:, :, None] * model.effect
    for readings, own_effect in zip(model.readings, effect, strict=True):
        gradient[readings] = gradient[readings] @ own_effect
    moments = second_moments(model, ((part.step, part.P, part.count) for part in parts))
    return Slope(gradient / steps, effect.mT @ hessian @ effect / steps, moments)


def blend(main: Objective, other: Objective, share: float) -> Objective:
    """The weighted mean of two objectives, in which `other` has the given share."""

    def objective(gains: Gains) -> Cost | None:
        second = other(gains)
        first = main(gains) if second else None
        if first is None or second is None:
            return None
        value = (1 - share) * first.value + share * second.value
        return Cost(value, lambda: _mixed([first, second], [1 - share, share], [1 - share, share]))

    return objective


def penalised(main: Objective, others: Sequence[Objective], power: float) -> Objective:
    """`main` times each of the others to this power. So their own sizes do not matter."""

    def objective(gains: Gains) -> Cost | None:
        costs = []
        for each in (*others, main):
            if (cost := each(gains)) is None:
                return None
            costs.append(cost)
        values = [max(cost.value, 1e-300) for cost in costs]
        powers = [*[power] * len(others), 1.0]
        value = math.prod(v**p for v, p in zip(values, powers, strict=True))
        shares = [value * p / v for v, p in zip(values, powers, strict=True)]
        return Cost(value, lambda: _mixed(costs, shares, [s * values[-1] / value for s in shares]))

    return objective


def _mixed(
    costs: Sequence[Cost], shares: Sequence[float], weights: Sequence[float]
) -> Slope | None:
    """The gradient is exact. The curvature's two factors are mixed each by itself."""
    slopes = [slope for cost in costs if (slope := cost.slope())]
    if len(slopes) < len(costs):
        return None

    def mix(arrays: Iterable[Stack], factors: Sequence[float]) -> Stack:
        result: Stack = np.tensordot(factors, np.array(list(arrays)), 1)
        return result

    parts = zip(*(vars(slope.moments).values() for slope in slopes), strict=True)
    return Slope(
        mix((slope.gradient for slope in slopes), shares),
        mix((slope.hessian for slope in slopes), shares),
        Moments(*(mix(arrays, weights) for arrays in parts)),
    )
