"""The network as the tuner sees it: observers whose slots act once, one block row per node.

Each node's step maps its error e to the next one and to its weighted output error, (e⁺, z).
Gains are stacked the same way: M over L for the sensors, K over F for a link.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..analysis.references import References
from ..model.conditioning import ScaledPlant
from ..model.network import Link, NodeFilter
from ..model.observers import observer_filter
from ..model.problem import Problem
from ..model.schedule import link_ends, polled_links, steps_per_poll
from ..numerics.arrays import Indices, Matrix, Stack, Vector, diagonal

FRAME_NOISE = 0.03
"""Of the central filter's error, on each state of each frame."""
STATE_WEIGHT = 1e-3
"""The share of the cost that keeps every state's error small, whether or not an output needs it."""


@dataclass(frozen=True, eq=False)
class Gains:
    """Stacks per node and per link. The last link is a spare, which nodes without one poll."""

    sensor: Stack
    link: Stack

    def flat(self) -> Vector:
        """As one vector."""
        return np.concatenate([self.sensor.ravel(), self.link.ravel()])

    def like(self, flat: Vector) -> "Gains":
        """The inverse of `flat`, with these shapes."""
        cut = self.sensor.size
        return Gains(flat[:cut].reshape(self.sensor.shape), flat[cut:].reshape(self.link.shape))


@dataclass(frozen=True, eq=False)
class Model:
    """The scaled plant and the schedule. Sensors are padded with blind ones to the same number."""

    A: Matrix
    E: Matrix
    C: Stack
    Dw: Stack
    output: Stack
    """Per node, a square matrix that gives its error the length of its output's error."""
    weight: Stack
    """The same, with a little weight on every state."""
    frame_noise: Vector
    """Variance per state."""
    listener: Indices
    links: Indices
    """The link that each node (column) reads at each poll (row)."""
    senders: Indices
    """The other end of the same links; the node itself for the spare."""
    period: int
    shrink: float = 1.0
    """A factor on every step, below 1 only while stable gains are looked for."""

    @property
    def size(self) -> int:
        """The length of all errors together."""
        return len(self.C) * len(self.A)

    @cached_property
    def effect(self) -> Stack:
        """Per node, from a correction of the estimate and one of the prediction to (e⁺, z)."""
        n = len(self.A)
        effect = np.zeros((len(self.C), 2 * n, 2 * n))
        effect[:, :n, :n], effect[:, :n, n:], effect[:, n:, :n] = self.A, np.eye(n), self.weight
        effect[:, :n] *= self.shrink
        return effect

    def no_gains(self) -> Gains:
        """All zero."""
        count, sensors, n = self.C.shape
        return Gains(np.zeros((count, 2 * n, sensors)), np.zeros((len(self.listener), 2 * n, n)))


@dataclass(frozen=True, eq=False)
class Step:
    """(e⁺, z) = own e + disturbance ξ + sensor ν + link d, or the cost's gradient in each."""

    own: Stack
    disturbance: Stack
    sensor: Stack
    link: Stack


def build_model(problem: Problem, plant: ScaledPlant, best: References, polls: int) -> Model:
    """The model over `polls` polls, with the cost in units of `limit`."""
    count, n = len(problem.nodes), len(plant.A)
    cost = np.array([H.T @ H for H in plant.H])
    cost /= float(np.sum(cost * best.limit)) or float(np.trace(cost.sum(axis=0))) or 1.0
    error = np.maximum(diagonal(best.limit), 1.0)
    every_state = STATE_WEIGHT / (count * n) * np.eye(n) / error[:, None]
    E = np.hstack([plant.E, np.diag(plant.probe)[:, plant.probe > 0]])
    sensors = max(1, *(len(C) for C in plant.C))
    listener, sender = link_ends(problem)
    links = polled_links(problem, polls)
    return Model(
        A=plant.A,
        E=E,
        C=_padded(plant.C, sensors, n),
        Dw=_padded(plant.Dw, sensors, E.shape[1]),
        output=_root(cost),
        weight=_root(cost + every_state),
        frame_noise=FRAME_NOISE**2 * np.maximum(np.diag(best.central), 1e-4),
        listener=np.append(listener, 0),
        links=np.where(links < 0, len(listener), links),
        senders=np.where(links < 0, np.arange(count), np.append(sender, 0)[links]),
        period=steps_per_poll(problem),
    )


def _padded(matrices: Sequence[Matrix], rows: int, columns: int) -> Stack:
    stack = np.zeros((len(matrices), rows, columns))
    for target, matrix in zip(stack, matrices, strict=True):
        target[: len(matrix), : matrix.shape[1]] = matrix
    return stack


def _root(cost: Stack) -> Stack:
    values, vectors = np.linalg.eigh(cost)
    result: Stack = np.sqrt(np.maximum(values, 0.0))[:, :, None] * vectors.mT
    return result


def step_of(model: Model, gains: Gains) -> Step:
    """What the gains do to the errors."""
    n = len(model.A)
    sensor = model.effect @ gains.sensor
    disturbance = sensor @ model.Dw
    disturbance[:, :n] -= model.E
    own = model.effect[:, :, :n] - sensor @ model.C
    return Step(own, disturbance, sensor, model.effect[model.listener] @ gains.link)


def gradient_in_gains(model: Model, slope: Step) -> Gains:
    """The chain rule through `step_of`."""
    sensor = slope.sensor + slope.disturbance @ model.Dw.mT - slope.own @ model.C.mT
    link = model.effect[model.listener].mT @ slope.link
    link[-1] = 0
    return Gains(model.effect.mT @ sensor, link)


def to_filters(problem: Problem, plant: ScaledPlant, gains: Gains) -> tuple[NodeFilter, ...]:
    """In engineering units. Gains too small to have any effect become zero, and cost nothing."""
    n, rows = len(plant.A), np.tile(plant.scale, 2)[:, None]
    links = iter(rows * _cleaned(gains.link) / plant.scale)
    filters = []
    for i, (node, std) in enumerate(zip(problem.nodes, plant.sensor_scale, strict=True)):
        sensor = rows * _cleaned(gains.sensor[i, :, : len(std)]) / std
        own = [
            Link.whole(link[:n], link[n:]) for _, link in zip(node.listens_to, links, strict=False)
        ]
        filters.append(
            observer_filter(problem, plant.sampled, i, M=sensor[:n], L=sensor[n:], links=own)
        )
    return tuple(filters)


def _cleaned(gain: Stack) -> Stack:
    return np.where(np.abs(gain) > 1e-14, gain, 0.0)


def from_filters(model: Model, plant: ScaledPlant, filters: Sequence[NodeFilter]) -> Gains:
    """The inverse of `to_filters`, roughly: a held slot's work is done in one step.

    A filter that is no observer has no such gains, and is left at zero.
    """
    gains = model.no_gains()
    rows = np.tile(plant.scale, 2)[:, None]
    for i, (own, std) in enumerate(zip(filters, plant.sensor_scale, strict=True)):
        if not own.observer:
            continue
        gains.sensor[i, :, : len(std)] = np.vstack([own.M, own.L]) * std / rows
        steps = len(own.links) * model.period if own.hold else 1
        for place, link in zip(np.flatnonzero(model.listener == i), own.links, strict=False):
            gains.link[place] = steps * np.vstack([link.K, link.F]) * plant.scale / rows
    return gains
