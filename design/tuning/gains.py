"""What the tuner may change, as one vector, and the filters that it stands for."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..model.conditioning import ScaledPlant
from ..model.network import Link, NodeFilter
from ..model.problem import Problem
from ..model.radio import value_scale
from ..model.schedule import steps_per_poll
from ..numerics.arrays import Indices, Mask, Matrix, Vector, spans
from .model import Model


@dataclass(frozen=True, eq=False)
class Port:
    """Where one link lies in its listener's gains, and in its sender's T."""

    listener: int
    sender: int
    values: slice
    """Its columns of the listener's gain."""
    readings: slice
    """Its differences, among the listener's readings."""
    picks: Indices
    """Its rows of T."""
    shared: Indices
    """Its columns of T: the states that both keep."""


@dataclass(frozen=True, eq=False)
class Gains:
    """Per node, one matrix [M K₁ K₂ …], with [L F₁ F₂ …] below it once those may move. After
    them come the nodes' T, on the states that they share with any listener."""

    model: Model
    picks: tuple[Indices, ...]
    shapes: tuple[tuple[int, int], ...]
    flat: Vector
    free: Mask
    """The entries that may move."""

    def like(self, flat: Vector) -> "Gains":
        """Other values in the same layout."""
        other = replace(self, flat=flat)
        other.__dict__.update(ports=self.ports, _parts=self._parts)
        return other

    def split(self, flat: np.ndarray) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """Views of a vector in this layout: the nodes' gains, and their T."""
        views = [flat[part].reshape(s) for part, s in zip(self._parts, self.shapes, strict=True)]
        return views[: len(views) // 2], views[len(views) // 2 :]

    @cached_property
    def ports(self) -> tuple[Port, ...]:
        """One for each link."""
        ports, links = [], zip(self.model.open_loop.sender.tolist(), self.picks, strict=True)
        for i, own in enumerate(self.model.filters):
            column = reading = len(own.C)
            for link, (j, picks) in zip(own.links, links, strict=False):
                shared = np.array(link.picks, dtype=np.intp)
                values, readings = (
                    slice(column, column + len(picks)),
                    slice(reading, reading + len(shared)),
                )
                ports.append(Port(i, j, values, readings, picks, shared))
                column, reading = values.stop, readings.stop
        return tuple(ports)

    @cached_property
    def views(self) -> list[Matrix]:
        """Per node, from its readings to the signals that its gains act on."""
        gains, T = self.split(self.flat)
        views = [
            np.eye(g.shape[1], len(r)) for g, r in zip(gains, self.model.readings, strict=True)
        ]
        for port in self.ports:
            views[port.listener][port.values] = 0.0
            views[port.listener][port.values, port.readings] = T[port.sender][port.picks][
                :, port.shared
            ]
        return views

    @cached_property
    def feedback(self) -> list[Matrix]:
        """Per node, from its readings to its corrections."""
        return [g @ view for g, view in zip(self.split(self.flat)[0], self.views, strict=True)]

    @cached_property
    def _parts(self) -> tuple[slice, ...]:
        return spans([rows * columns for rows, columns in self.shapes])

    def with_predictor(self) -> "Gains":
        """The same gains, with L and F free to move."""
        (gains, T), (_, free) = self.split(self.flat), self.split(self.free)
        taller = [np.pad(gain, ((0, 2 * self.model.n - len(gain)), (0, 0))) for gain in gains]
        return assemble(self.model, taller, T, self.picks, free)


def assemble(
    model: Model,
    gains: Sequence[Matrix],
    T: Sequence[Matrix] | None = None,
    picks: Sequence[Indices] | None = None,
    free_in_T: Sequence[Mask] | None = None,
) -> Gains:
    """Without T, every node sends all that it shares."""
    filters = model.filters
    T = T or [np.eye(len(own.T)) for own in filters]
    if picks is None:
        picks = [np.array(link.picks, dtype=np.intp) for own in filters for link in own.links]
    free = []
    for own, gain in zip(filters, gains, strict=True):
        # A known input's copy is only sent, so there is nothing to correct.
        matters = np.resize(own.A.any(axis=0) | own.H.any(axis=0) | own.C.any(axis=0), model.n)
        matters &= np.arange(model.n) < len(own.A)
        free.append(np.broadcast_to(np.resize(matters, len(gain))[:, None], gain.shape))
    masks = [*free, *(free_in_T or [np.zeros(each.shape, bool) for each in T])]
    matrices = [*(gain * mask for gain, mask in zip(gains, free, strict=True)), *T]
    flat = np.concatenate([matrix.ravel() for matrix in matrices])
    movable = np.concatenate([mask.ravel() for mask in masks])
    return Gains(model, tuple(picks), tuple(m.shape for m in matrices), flat, movable)


def no_gains(model: Model) -> Gains:
    """All zero, for whole frames."""
    return assemble(model, [np.zeros((model.n, len(own))) for own in model.readings])


def to_filters(problem: Problem, plant: ScaledPlant, gains: Gains) -> tuple[NodeFilter, ...]:
    """In engineering units. Gains too small to have any effect become zero, and cost nothing."""
    model, short = gains.model, problem.frame_bytes is not None
    matrices, scaled_T = gains.split(np.where(np.abs(gains.flat) > 1e-14, gains.flat, 0.0))
    units = [plant.scale[list(own.keeps)] for own in model.filters]
    shared = [own.T @ unit for own, unit in zip(model.filters, units, strict=True)]
    # A value of a short frame has no unit, and one of a whole frame has its state's.
    values = [np.ones(len(T)) if short else unit for T, unit in zip(scaled_T, shared, strict=True)]
    T = [v[:, None] * rows / unit for v, rows, unit in zip(values, scaled_T, shared, strict=True)]
    filters, ports = [], iter(gains.ports)
    for i, (own, gain, unit) in enumerate(zip(model.filters, matrices, units, strict=True)):
        both = np.pad(gain, ((0, 2 * model.n - len(gain)), (0, 0))).reshape(2, model.n, -1)
        both, sensors = unit[:, None] * both[:, : len(unit)], len(own.C)
        links = []
        for link, port in zip(own.links, ports, strict=False):
            K, F = both[:, :, port.values] / values[port.sender][port.picks]
            expected = T[port.sender][port.picks][:, port.shared] @ link.T
            links.append(Link(K, F, expected, tuple(port.picks.tolist())))
        M, L = both[:, :, :sensors] / plant.sensor_scale[i][:sensors]
        own = replace(own, M=M, L=L, T=T[i] @ own.T, links=tuple(links))
        filters.append(replace(own, value_scale=value_scale(own)) if short else own)
    return tuple(filters)


def from_filters(
    problem: Problem, plant: ScaledPlant, model: Model, filters: Sequence[NodeFilter]
) -> Gains:
    """The inverse of `to_filters` for whole frames, roughly: a held slot's work is done in one
    step. A filter that is no observer has no such gains, and is left at zero."""
    gains = []
    for own, readings in zip(filters, model.readings, strict=True):
        both = np.zeros((2, model.n, len(readings)))
        if own.observer:
            steps = len(own.links) * steps_per_poll(problem) if own.hold else 1
            given = [(own.M, own.L), *((steps * link.K, steps * link.F) for link in own.links)]
            both[:, : len(own.A)] = np.concatenate(given, axis=2) * model.unit[readings]
            both[:, : len(own.A)] /= plant.scale[list(own.keeps), None]
        gains.append(both.reshape(2 * model.n, -1))
    predictor = any(gain[model.n :].any() for gain in gains)
    return assemble(model, gains if predictor else [gain[: model.n] for gain in gains])
