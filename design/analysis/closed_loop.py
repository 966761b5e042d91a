"""Plant and filters as one linear system, driven by disturbance and sensor noise.

Its state holds each observer's error, the states of the other filters together with the plant's
if there are such, and every held slot. Known inputs and operating points cancel in an observer's
error, and are left out.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..errors import InputError
from ..model.conditioning import ScaledPlant
from ..model.network import NodeFilter
from ..model.problem import Problem
from ..model.schedule import polled_links, steps_per_poll
from ..numerics.arrays import Indices, Matrix, Vector

Operator: TypeAlias = Any
"""A NumPy array, or a SciPy sparse array where that is faster."""

MOST_STATES = 2048
MOST_DENSE_ENTRIES = 4_000_000
"""In the matrices of one cycle. Beyond it they are sparse, to save memory."""


@dataclass(frozen=True, eq=False)
class Poll:
    """A poll step maps the state s to (s⁺, z) by `lost`, plus `gain` times `difference` s for
    the frames that arrive. `together` marks the pairs of differences that share a frame."""

    lost: Operator
    gain: Operator
    difference: Operator
    together: Operator

    @cached_property
    def state_gain(self) -> Operator:
        """The rows of `gain` that lead to s⁺."""
        return self.gain[: self.lost.shape[1]]

    def mean(self, loss: float) -> Operator:
        """The expected map."""
        return self.lost + (1 - loss) * (self.gain @ self.difference)


@dataclass(frozen=True, eq=False)
class ClosedLoop:
    """With unit white ξ, the next state and all output errors are

        (s⁺, z) = drift s + disturbance ξ + sensor_gain v + slot_gain d

    for the innovations v = sensing s + sensor_noise ξ and the slots d. A slot is `difference` s
    when its frame arrives, zero when that is lost, and `stored` s between its polls.
    """

    drift: Operator
    disturbance: Matrix
    sensor_gain: Operator
    sensing: Operator
    sensor_noise: Matrix
    slot_gain: Operator
    difference: Operator
    stored: Operator
    slot_link: Indices
    """The link that each row of d belongs to."""
    schedule: Indices
    poll_every: int
    scale: Vector
    """Engineering units per unit of s."""
    states: tuple[slice, ...]
    """Where each node's error, or state, lies in s."""

    @property
    def size(self) -> int:
        """The length of s."""
        return len(self.scale)

    @cached_property
    def idle(self) -> Operator:
        """The map from s to (s⁺, z) on a step without a poll."""
        return self.drift + self.sensor_gain @ self.sensing + self.slot_gain @ self.stored

    @cached_property
    def noise(self) -> Matrix:
        """The map from ξ to (s⁺, z) on every step."""
        result: Matrix = self.disturbance + self.sensor_gain @ self.sensor_noise
        return result

    @cached_property
    def polls(self) -> tuple[Poll, ...]:
        """The poll steps of one cycle, in order."""
        rows = [np.flatnonzero(np.isin(self.slot_link, links)) for links in self.schedule]
        frames = self.slot_link[rows[0]]
        together = frames[:, None] == frames
        return tuple(
            Poll(self.idle - gain @ self.stored[polled], gain, self.difference[polled], together)
            for polled in rows
            for gain in [self.slot_gain[:, polled]]
        )

    def without_sensor(self, row: int) -> "ClosedLoop":
        """The same gains when a sensor misses every sample."""
        kept = np.arange(len(self.sensor_noise)) != row
        return replace(self, sensor_gain=_keep_columns(self.sensor_gain, kept))

    def without_link(self, link: int) -> "ClosedLoop":
        """The same gains when a link loses every frame."""
        return replace(self, slot_gain=_keep_columns(self.slot_gain, self.slot_link != link))


def _keep_columns(operator: Operator, kept: NDArray[np.bool_]) -> Operator:
    return operator @ sparse.diags_array(kept.astype(float))


def dense(operator: Operator) -> Matrix:
    """As a NumPy array."""
    result: Matrix = operator if isinstance(operator, np.ndarray) else operator.toarray()
    return result


def spans(sizes: Sequence[int], start: int = 0) -> tuple[slice, ...]:
    """Slices of the given sizes, one after another."""
    ends = start + np.cumsum(sizes, dtype=int)
    return tuple(slice(int(end - size), int(end)) for size, end in zip(sizes, ends, strict=True))


def close_loop(
    problem: Problem, plant: ScaledPlant, filters: Sequence[NodeFilter], polls: int
) -> ClosedLoop:
    """Join the filters and the plant, over a cycle of `polls` polls."""
    sampled, n = plant.sampled, len(plant.scale)
    links = [
        (i, j, link)
        for i, (node, own) in enumerate(zip(problem.nodes, filters, strict=True))
        for j, link in zip(node.listens_to, own.links, strict=True)
    ]
    truth = slice(0, 0 if all(own.observer for own in filters) else n)
    states = spans([len(own.A) for own in filters], truth.stop)
    held = spans([len(filters[i].A) * filters[i].hold for i, _, _ in links], states[-1].stop)
    slots = spans([len(filters[i].A) for i, _, _ in links])
    size = (states + held)[-1].stop
    if size > MOST_STATES:
        raise InputError(
            f"the filters and their held slots have {size:,} states together, beyond the limit of "
            f'{MOST_STATES:,}; use method = "auto", whose slots are not held'
        )
    outputs = spans([len(own.H) for own in filters], size)
    sensors = spans([len(own.C) for own in filters])
    rows, w, m = outputs[-1].stop, sampled.E.shape[1], sensors[-1].stop
    d = slots[-1].stop if slots else 0

    drift, disturbance = np.zeros((rows, size)), np.zeros((rows, w + m))
    sensor_gain, sensing, noise = np.zeros((rows, m)), np.zeros((m, size)), np.zeros((m, w + m))
    scale = np.ones(size)
    if truth.stop:
        drift[truth, truth], disturbance[truth, :w], scale[truth] = (
            sampled.A,
            sampled.E,
            plant.scale,
        )
    for i, (node, own) in enumerate(zip(problem.nodes, filters, strict=True)):
        x, z, v = states[i], outputs[i], sensors[i]
        drift[x, x], drift[z, x], sensing[v, x] = own.A, own.H, -own.C
        sensor_gain[x, v], sensor_gain[z, v] = own.A @ own.M + own.L, own.H @ own.M + own.D
        noise[v, :w] = sampled.Dw[i]
        noise[v, w + v.start : w + v.stop] = np.diag(problem.noise_std(node))
        if own.observer:
            disturbance[x, :w], scale[x] = -sampled.E, plant.scale
        else:
            drift[z, truth], sensing[v, truth] = -node.H, node.C

    slot_gain = sparse.lil_array((rows, d))
    difference, stored = sparse.lil_array((d, size)), sparse.lil_array((d, size))
    for (i, j, link), slot, store in zip(links, slots, held, strict=True):
        own, identity = filters[i], np.eye(len(link.K))
        slot_gain[states[i], slot] = own.A @ link.K + link.F
        slot_gain[outputs[i], slot] = own.H @ link.K
        difference[slot, states[j]], difference[slot, states[i]] = identity, -identity
        if own.observer != filters[j].observer:
            difference[slot, truth] = identity if filters[j].observer else -identity
        if own.hold:
            slot_gain[store, slot] = stored[slot, store] = identity
            scale[store] = scale[states[i]]

    per_unit = np.concatenate([1 / scale, np.ones(rows - size)])[:, None]
    schedule = polled_links(problem, polls)
    small = size <= 140 + 28 * n and len(schedule) * size**2 < MOST_DENSE_ENTRIES
    form = dense if small else sparse.csr_array
    return ClosedLoop(
        drift=form(per_unit * drift * scale),
        disturbance=per_unit * disturbance,
        sensor_gain=form(per_unit * sensor_gain),
        sensing=form(sensing * scale),
        sensor_noise=noise,
        slot_gain=form(slot_gain.tocsr() * per_unit),
        difference=form(difference.tocsr() * scale),
        stored=form(stored.tocsr() * scale),
        slot_link=np.repeat(np.arange(len(links)), [slot.stop - slot.start for slot in slots]),
        schedule=schedule,
        poll_every=steps_per_poll(problem),
        scale=scale,
        states=states,
    )
