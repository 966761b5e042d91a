"""The errors of a network, or of one node, as a system whose gains can be exchanged."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from ..model.closed_loop import conditioned, error_loop, rounding_noise
from ..model.conditioning import ScaledPlant
from ..model.network import NodeFilter
from ..model.problem import Problem
from ..model.schedule import steps_followed
from ..model.wiring import wire
from ..numerics.arrays import Indices, Matrix, Operator, Vector, dense, spans, square_root
from ..numerics.periodic import Periodic

EVENTS = 24
"""Polls and slow samples that stand for a longer cycle."""
FRAME_NOISE = 0.03
"""Of a state's typical error, so that no gain relies on the last digits of a frame."""


@dataclass(frozen=True, eq=False)
class Feed:
    """One sensor or link."""

    node: int
    """Among the course's nodes."""
    channel: int
    readings: Indices
    steady: Matrix
    """Its M or K."""
    link: bool


@dataclass(frozen=True, eq=False)
class Course:
    """The system's inputs are noise, and its outputs the errors of z and then of c. Its state is
    in units of `scale`; all else is in engineering units."""

    system: Periodic
    effect: Operator
    """From corrections to c, to (s⁺, outputs)."""
    filters: tuple[NodeFilter, ...]
    scale: Vector
    feeds: tuple[Feed, ...]
    """In the order of the channels: all sensors, then all links."""
    states: tuple[slice, ...]
    """Each node's share of s, and of the corrections."""
    outputs: tuple[slice, ...]
    errors: int
    """The entries of s that are the nodes'. The plant's follow."""

    def of(self, node: int) -> list[Feed]:
        """Its sensors, then its links."""
        return [feed for feed in self.feeds if feed.node == node]

    def under(
        self, gains: Mapping[Feed, Matrix], start: int = 0, dead: Sequence[Feed] = ()
    ) -> Periodic:
        """The system from step `start` on, with these gains in place of their feeds' own."""
        system = self.system
        gain, chance = system.gain, system.chance.copy()
        chance[[feed.channel for feed in dead]] = 0.0
        if gains:
            given, kept = np.zeros((self.effect.shape[1], gain.shape[1])), np.ones(gain.shape[1])
            for feed, matrix in gains.items():
                given[self.states[feed.node], feed.readings], kept[feed.readings] = matrix, 0.0
            if isinstance(gain, np.ndarray):
                gain = gain * kept + self.effect @ given
            else:
                gain = gain @ sparse.diags_array(kept) + self.effect @ sparse.csr_array(given)
        phase = (system.phase - start) % system.every
        return replace(system, gain=gain, chance=chance, phase=phase)

    def uses(self, feed: Feed, start: int, stop: int) -> range:
        """The steps between these on which it acts."""
        every, phase = (int(a[feed.channel]) for a in (self.system.every, self.system.phase))
        return range(start + (phase - start) % every, stop, every)

    def covariance(self, errors: Matrix) -> Matrix:
        """Of s, from that of all nodes' errors in engineering units."""
        unit = self.scale[: len(errors)]
        return np.pad(errors / np.outer(unit, unit), (0, self.system.size - len(errors)))


def network_course(
    problem: Problem, plant: ScaledPlant, filters: Sequence[NodeFilter]
) -> tuple[Course, Matrix]:
    """The whole network, and the map from the plant's state to s while nodes are at rest."""
    typical = [
        np.abs(own.T) @ plant.scale[list(own.keeps)] if own.observer else np.zeros(len(own.T))
        for own in filters
    ]
    noise = np.hypot(rounding_noise(filters), FRAME_NOISE * np.concatenate(typical))
    period = steps_followed(problem, EVENTS)
    loop = error_loop(
        problem, plant.extended, filters, period, noise, outputs="zc", corrections="c"
    )
    loop = conditioned(loop, plant, filters)
    errors = int(np.count_nonzero(loop.owner[: loop.system.size] >= 0))
    return _course(loop.system, filters, loop.scale, errors), dense(loop.start)


def node_course(
    problem: Problem,
    filters: Sequence[NodeFilter],
    covariances: Sequence[Matrix],
    index: int,
    disturbance: Matrix,
) -> Course:
    """One observer, whose neighbours' errors are white noise of their steady covariances.

    `disturbance` is the covariance that a step adds to the states that it keeps.
    """
    node, own = problem.nodes[index], filters[index]
    heard = [
        (filters[j].T[list(link.picks)], covariances[j])
        for j, link in zip(node.listens_to, own.links, strict=True)
    ]
    # It listens to itself and sends zeros, so the differences are its own error and the noise.
    alone = replace(problem, nodes=(replace(node, listens_to=(0,) * len(heard)),))
    values = max((max(link.picks, default=0) for link in own.links), default=0) + 1
    mute = replace(own, T=np.zeros((values, len(own.A))))
    wiring = wire(alone, [mute], steps_followed(alone, EVENTS), ("y", "d", "x", "c"), "zc")
    system, unit = wiring.system.densified(), np.sqrt(np.abs(np.diag(covariances[index])))
    scale = np.append(np.where(unit > 0, unit, 1.0), np.ones(system.size - len(unit)))
    columns = block_diag(
        np.diag(scale),
        np.diag(problem.noise_std(node)),
        *(T @ square_root(P) for T, P in heard),
        square_root(disturbance),
        np.eye(len(unit)),
    )
    rows = np.diag(np.append(1 / scale, np.ones(system.base.shape[0] - system.size)))
    return _course(system.transformed(rows, columns, system.size), [own], scale, system.size)


def _course(system: Periodic, filters: Sequence[NodeFilter], scale: Vector, errors: int) -> Course:
    """From a system whose last inputs are the corrections."""
    states = spans([len(own.A) for own in filters])
    noises = system.base.shape[1] - states[-1].stop
    gains = [(i, f.M[:, [k]], False) for i, f in enumerate(filters) for k in range(len(f.C))]
    gains += [(i, link.K, True) for i, own in enumerate(filters) for link in own.links]
    readings = spans([gain.shape[1] for _, gain, _ in gains])
    return Course(
        system=replace(system, base=system.base[:, :noises], reading=system.reading[:, :noises]),
        effect=system.base[:, noises:],
        filters=tuple(filters),
        scale=scale,
        feeds=tuple(
            Feed(node, channel, np.arange(part.start, part.stop), gain, link)
            for channel, ((node, gain, link), part) in enumerate(zip(gains, readings, strict=True))
        ),
        states=states,
        outputs=spans([len(own.H) for own in filters]),
        errors=errors,
    )
