"""What an objective tells the search: its value, its gradient and a model of its curvature."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ..numerics.arrays import Stack, Vector, diagonal
from .model import Gains, Model


@dataclass(frozen=True, eq=False)
class Curvature:
    """Per node, the cost grows with a change G of its gains as tr(G' price G signal).

    `price` weighs its corrections. The signal is the innovations v and the slots d, and its second
    moments are means over the steps of the cycle, so a slot's shrink with its share of them.
    """

    price: Stack
    ee: Stack
    vv: Stack
    dd: Stack
    dv: Stack


@dataclass(frozen=True, eq=False)
class Slope:
    """The derivatives of a cost."""

    gradient: Gains
    curvature: Curvature


@dataclass(frozen=True, eq=False)
class Cost:
    """The derivatives take as long again as the value, so they wait until they are asked for."""

    value: float
    slope: Callable[[], Slope | None]


Objective: TypeAlias = Callable[[Gains], Cost | None]
"""None for gains that are not stable."""


def curvature_of(model: Model, price: Stack, ee: Stack, dd: Stack, de: Stack) -> Curvature:
    """From the price of (e⁺, z), and the second moments of the errors e and the slots d."""
    vv = model.C @ ee @ model.C.mT + model.Dw @ model.Dw.mT + np.eye(model.C.shape[1])
    dv = -de @ model.C[model.listener].mT
    return Curvature(model.effect.mT @ price @ model.effect, ee, vv, dd, dv)


def blend(main: Objective, other: Objective, share: float) -> Objective:
    """The weighted mean of two objectives, in which `other` has the given share."""

    def mixed(first: Stack, second: Stack) -> Stack:
        return first + share * (second - first)

    def objective(gains: Gains) -> Cost | None:
        second = other(gains)
        first = main(gains) if second else None
        if first is None or second is None:
            return None

        def slope() -> Slope | None:
            a, b = first.slope(), second.slope()
            if a is None or b is None:
                return None
            curvature = map(mixed, vars(a.curvature).values(), vars(b.curvature).values())
            gradient = mixed(a.gradient.flat(), b.gradient.flat())
            return Slope(gains.like(gradient), Curvature(*curvature))

        return Cost((1 - share) * first.value + share * second.value, slope)

    return objective


def newton_step(
    model: Model, slope: Slope, predictor: bool, damping: float
) -> Callable[[Vector], Vector]:
    """Division by the curvature: the step that would be best if each node changed alone.

    It makes the search blind to units, and to how slow or ill-conditioned the plant is. Without
    `predictor`, L and F stay as they are. `damping` holds back changes that cost little but are
    large beside the node's error, since those are what makes a network unstable.
    """
    listener, curvature = model.listener, slope.curvature
    n, price = len(model.A), curvature.price.copy()
    share = np.sum(price[:, :n, :n] * curvature.ee, axis=(1, 2), keepdims=True) / n
    if damping:
        held_back = damping * share * _inverse(curvature.ee)
        price[:, :n, :n] += held_back
        price[:, n:, n:] += held_back
    free, left = n * (2 if predictor else 1), np.zeros_like(price)
    left[:, :free, :free] = _inverse(2 * price[:, :free, :free])
    # A node's slots are never filled on the same step, so they meet only through its innovations.
    per_slot = _inverse(curvature.dd)
    explained = per_slot @ curvature.dv
    unexplained = curvature.vv.copy()
    np.subtract.at(unexplained, listener, curvature.dv.mT @ explained)
    per_sensor = _inverse(unexplained)

    def divide(flat: Vector) -> Vector:
        gradient = slope.gradient.like(flat)
        sensor = gradient.sensor.copy()
        np.subtract.at(sensor, listener, gradient.link @ explained)
        sensor = sensor @ per_sensor
        link = gradient.link @ per_slot - sensor[listener] @ explained.mT
        return Gains(left @ sensor, left[listener] @ link).flat()

    return divide


def _inverse(S: Stack) -> Stack:
    """Of a positive semidefinite stack, made just definite."""
    size = np.abs(diagonal(S))
    ridge = 1e-11 * size + np.where(size.any(axis=-1, keepdims=True), 1e-18 * size.max(), 1.0)
    return np.asarray(np.linalg.inv(S + ridge[..., None] * np.eye(S.shape[-1])), dtype=float)
