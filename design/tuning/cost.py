"""What an objective tells the search: its value, its gradient and a model of its curvature."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ..arrays import Stack, diagonal
from .model import Gains, Model


@dataclass(frozen=True, eq=False)
class Curvature:
    """Per node, the cost grows with a change G of its gains as tr(G' price G signal).

    `price` weighs its (e⁺, z). The signal is the innovations v and the slots d, and its second
    moments are means over the steps of the cycle, so a slot's shrink with its share of them.
    """

    price: Stack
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
    """The derivatives take as long again as the value, so they are left until they are asked for."""

    value: float
    slope: Callable[[], Slope | None]


Objective: TypeAlias = Callable[[Gains], Cost | None]
"""None for gains that are not stable."""


def newton_step(model: Model, curvature: Curvature, predictor: bool) -> Callable[[Gains], Gains]:
    """Division by the curvature: the step that would be best if each node changed alone.

    It makes the search blind to units, and to how slow or ill-conditioned the plant is. Without
    `predictor`, L and F stay as they are.
    """
    listener = model.listener
    free = model.effect if predictor else model.effect[:, :, : len(model.A)]
    left = np.zeros_like(model.effect)
    left[:, : free.shape[2], : free.shape[2]] = _inverse(2 * free.mT @ curvature.price @ free)
    # A node's slots are never filled on the same step, so they meet only through its innovations.
    per_slot = _inverse(curvature.dd)
    explained = per_slot @ curvature.dv
    unexplained = curvature.vv.copy()
    np.subtract.at(unexplained, listener, curvature.dv.mT @ explained)
    per_sensor = _inverse(unexplained)

    def divide(gradient: Gains) -> Gains:
        sensor = gradient.sensor.copy()
        np.subtract.at(sensor, listener, gradient.link @ explained)
        sensor = sensor @ per_sensor
        link = gradient.link @ per_slot - sensor[listener] @ explained.mT
        return Gains(left @ sensor, left[listener] @ link)

    return divide


def _inverse(S: Stack) -> Stack:
    """Of a positive semidefinite stack, made just definite."""
    size = np.abs(diagonal(S))
    ridge = 1e-11 * size + np.where(size.any(axis=-1, keepdims=True), 1e-18 * size.max(), 1.0)
    return np.asarray(np.linalg.inv(S + ridge[..., None] * np.eye(S.shape[-1])), dtype=float)
