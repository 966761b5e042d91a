"""How long the whole network takes to settle, and how long its nodes can do without the radio."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from ...model.network import NodeFilter, Phase
from ...numerics.arrays import Indices, Matrix, Operator, Vector, spans
from ...recovery.plan import OWN_SHARE
from ...recovery.watch import LONGEST, Stated
from ..analysis import Estimate
from ..simulation.ensemble import MEMBERS, Batch, Simulation
from ..simulation.system import Due, Loop

MARGIN = 1.4
"""On each simulated variance: over twice its standard error."""

Tables = Sequence[Sequence[tuple[Phase, ...]]]
"""Per node, the phases of its sensors and then of its links."""


def settling(
    estimate: Estimate, tables: Tables, first: Vector, stated: Stated, most: int
) -> Indices:
    """Per node, the steps after which the first error stays within its stated one. Beyond what
    can be simulated, the error is taken to shrink as the slowest mode does."""
    horizon, beat = min(most, estimate.around.longest_round), int(estimate.loop.system.every.max())
    steps, excess = np.zeros(len(tables), np.intp), np.zeros(len(tables))
    start = _cold_start(estimate.loop.undisturbed, estimate.filters, tables, first, horizon)
    for k, (variance, starting) in enumerate(start):
        if k == 0:
            # An output that no noise reaches has a stated error of zero, which no start ever meets.
            stated = replace(stated, variance=np.maximum(stated.variance, 1e-12 * variance))
        latest = np.nan_to_num(stated.excess(MARGIN * variance), nan=1e300, posinf=1e300)
        excess = np.maximum(latest, excess * (k > horizon - beat))
        steps[latest > 1] = k + 1
        if k > 1.5 * steps.max() + 8 * beat and not starting:
            return steps
    more = np.log(np.maximum(excess, 1.0)) / -math.log(max(estimate.slowest.radius, 0.1)) / 2
    return np.where(excess > 1, np.minimum(horizon + np.ceil(more), LONGEST), steps).astype(np.intp)


def noise_settling(estimate: Estimate, tables: Tables, first: Vector, stated: Stated) -> Indices:
    """The same over the first round, with the noise that large gains let in. What the same noise
    does to a network that starts right, with its steady gains, is taken off."""
    loop, filters, horizon = estimate.loop, estimate.filters, estimate.around.round
    cold = _cold_start(loop, filters, tables, first, horizon)
    warm = _cold_start(loop, filters, [[()] * len(own) for own in tables], 0 * first, horizon)
    steps, noisy = (
        np.zeros(len(tables), np.intp),
        np.where(stated.variance > 0, stated.variance, np.inf),
    )
    for k, ((variance, starting), (usual, _)) in enumerate(zip(cold, warm, strict=True)):
        beyond = replace(stated, variance=noisy).excess(MARGIN * (variance - usual)) > 1
        steps[beyond] = k + 1
        if not (starting or beyond.any() or k < 2 * steps.max()):
            break
    return steps


def _cold_start(
    loop: Loop, filters: Sequence[NodeFilter], tables: Tables, first: Vector, steps: int
) -> Iterator[tuple[Vector, bool]]:
    """Step by step, each output's mean square error, and whether some phase has yet to end."""
    rng, keeps = np.random.default_rng(0), loop.keeps - loop.network
    state = np.zeros((loop.system.size, MEMBERS))
    state[: len(keeps)] = rng.normal(size=(len(first), MEMBERS))[keeps]
    state[: len(keeps)] += OWN_SHARE * rng.normal(size=(len(keeps), MEMBERS))
    state[: len(keeps)] *= first[keeps, None]
    simulation = Simulation(loop, 0.0, Batch(state, rng))
    change, (reading, channel, start, stop) = _changes(loop, filters, tables)
    for due in loop.schedule(0, steps):
        count, readings = simulation.used[channel] / MEMBERS, simulation.read(due)[1]
        now = np.flatnonzero((start <= count) & (count < stop) & np.isin(channel, due.channels))
        correction = change[:, now] @ readings[np.searchsorted(due.rows, reading[now])]
        errors = simulation.advance(due, correction if now.size else None)
        yield np.mean(errors**2, axis=1), bool((count < stop).any())


def _changes(loop: Loop, filters: Sequence[NodeFilter], tables: Tables) -> tuple[Operator, Indices]:
    """What each phase adds to its steady gain, in columns of their own; and for each column its
    reading, its channel, and the counts at which it starts and stops."""
    sensors = [
        (i, f.M[:, [k]], tables[i][k]) for i, f in enumerate(filters) for k in range(len(f.C))
    ]
    links = [
        (i, link.K, phases)
        for i, own in enumerate(filters)
        for link, phases in zip(own.links, tables[i][len(own.C) :], strict=True)
    ]
    states, reading = spans(loop.states), 0
    columns: list[tuple[int, int, int, int]] = []
    entries: list[tuple[float, int, int]] = []
    for channel, (i, steady, phases) in enumerate(sensors + links):
        for phase in phases:
            for k, column in enumerate((phase.gain - steady).T.tolist()):
                entries += [(x, row, len(columns)) for row, x in enumerate(column, states[i].start)]
                columns.append((reading + k, channel, phase.start, phase.stop or LONGEST))
        reading += steady.shape[1]
    values, rows, places = np.array(entries).reshape(-1, 3).T
    matrix = sparse.csc_array(
        (values, (rows.astype(np.intp), places.astype(np.intp))), (len(loop.keeps), len(columns))
    )
    return matrix, np.array(columns, dtype=np.intp).reshape(-1, 4).T


def radio_patience(estimate: Estimate, stated: Stated) -> Indices:
    """Per node, the steps without a frame that it is seen to bear, in one round at most.

    The same noise drives the network with and without its radio.
    """
    steps = estimate.around.round
    cut, whole = (
        np.mean(estimate.ensemble.run(_variances, estimate.loop, steps, loss)[1], axis=0)
        for loss in (1.0, 0.0)
    )
    beyond = np.array([~(stated.excess(added) <= 1) for added in cut - whole])
    return np.where(beyond.any(axis=0), beyond.argmax(axis=0), steps)


def _variances(simulation: Simulation, schedule: Sequence[Due]) -> Matrix:
    """Of each output (column) on each step."""
    found = []
    for due in schedule:
        simulation.read(due)
        found.append(np.mean(simulation.advance(due) ** 2, axis=1))
    return np.array(found)
