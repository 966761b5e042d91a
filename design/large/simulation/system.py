"""The plant and the network side by side, in the form in which an ensemble is stepped."""

import math
from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from ...model.extended import extend
from ...model.network import NodeFilter
from ...model.observers import blank_filters
from ...model.parts import parts
from ...model.problem import Problem
from ...model.sampling import sample_plant
from ...model.schedule import beats
from ...model.wiring import wire
from ...numerics.arrays import Indices, Operator, Vector, selection, spans
from ...numerics.periodic import Periodic

MOST_WORK = 1e9
"""Steps of one round times non-zeros: rounds grow no longer than this to suit a slow plant."""
MOST_STEPS = 16_384


class Surroundings:
    """What the nodes meet: the plant with its drifting inputs, on (extended state, unit noise)."""

    def __init__(self, problem: Problem) -> None:
        sampled = sample_plant(problem)
        self.problem, self.blank = problem, blank_filters(problem, sampled)
        plant = extend(problem, sampled)
        noise = np.concatenate([problem.noise_std(node) for node in problem.nodes])
        counts = [*plant.E.shape, len(noise)]
        x, w, v = (selection(np.arange(s.start, s.stop), sum(counts)) for s in spans(counts))
        self.size: int = counts[0]
        self.step, self.u, self.z = plant.A @ x + _thinned(plant.E) @ w, plant.U @ x, plant.H @ x
        self.y = plant.C @ x + plant.Dw @ w + _diagonal(noise) @ v
        beat = max(beats(problem), default=1)
        self.round = max(384, min(64, max(8, 4096 // beat)) * beat)
        """The steps of a short simulation, in which every sensor and link has many turns."""
        work = self.step.nnz + sum(len(part.keeps) ** 2 for part in parts(problem))
        self.longest_round = max(self.round, min(MOST_STEPS, int(MOST_WORK / work)))

    def probed(self, deviations: Vector) -> "Surroundings":
        """With one more noise on each extended state for which this is not zero."""
        other, more = copy(self), _diagonal(deviations)[:, np.flatnonzero(deviations)]
        other.step = sparse.hstack([self.step, more], format="csr")
        other.y, other.u, other.z = (
            sparse.hstack([matrix, sparse.csr_array((matrix.shape[0], more.shape[1]))], "csr")
            for matrix in (self.y, self.u, self.z)
        )
        return other

    @cached_property
    def movable(self) -> Indices:
        """The states that act on no held state. Errors stay the same if plant and nodes shift
        these alike, which keeps the numbers of an unstable plant small."""
        held = sorted({state for part in parts(self.problem) for state in part.held})
        if not held:
            return np.arange(self.size)
        distance = dijkstra(self.step[:, : self.size] != 0, indices=held, min_only=True)
        return np.flatnonzero(np.isinf(distance))


@dataclass(frozen=True, eq=False)
class Due:
    """The readings of one step. Those of sensors and links come first."""

    reading: Operator
    gain: Operator
    rows: Indices
    """The numbers of those of sensors and links."""
    channels: Indices
    """The sensors and links that are due."""
    channel_of: Indices
    """For each of `rows`, its place in `channels`."""


@dataclass(frozen=True, eq=False)
class Loop:
    """A network with its plant. The state is the network's, then the plant's; the inputs are unit
    noises; the outputs are the errors of all z."""

    system: Periodic
    correction: Operator
    """From what is added to every c, to the next x."""
    output: Operator
    """From the same, to every z."""
    network: int
    """The size of the network's state."""
    keeps: Indices
    """For each entry of every x, the place of its truth in the state."""
    movable: Indices
    sensors: int
    sources: int
    """Sensors and links."""
    places: Indices
    """Of each x's error and then each reading, when they are put in order node by node."""
    states: list[int]
    """Of each node."""
    lengths: list[int]
    """Of each node's error, v and all d together."""

    @cached_property
    def undisturbed(self) -> "Loop":
        """With no noise, and a plant that stays at rest."""
        size = self.system.size
        own = selection(np.arange(self.network), self.system.base.shape[1]).T @ selection(
            np.arange(self.network), size
        )
        system = replace(
            self.system, base=self.system.base @ own, reading=self.system.reading @ own
        )
        return replace(self, system=system)

    def schedule(self, first: int, steps: int) -> Iterator[Due]:
        """What is due on each of these steps."""
        system, known = self.system, dict[bytes, Due]()
        gain = system.gain.tocsc()
        for step in range(first, first + steps):
            due = step % system.every == system.phase
            if (key := due.tobytes()) not in known:
                active = np.flatnonzero(due[system.channel])
                rows = active[system.channel[active] < self.sources]
                channels = np.unique(system.channel[rows], return_inverse=True)
                known[key] = Due(system.reading[active], gain[:, active], rows, *channels)
            yield known[key]


def close_loop(around: Surroundings, filters: Sequence[NodeFilter]) -> Loop:
    """Feed the network's y and u from the plant, and round the values of short frames."""
    problem = around.problem
    wiring = wire(problem, filters, 1, ("y", "u", "sent", "c"), ("z",))
    net, lengths = wiring.system, wiring.lengths
    steps = np.concatenate([_rounding(own) for own in filters])
    rounding = _diagonal(steps / math.sqrt(12))[:, np.flatnonzero(steps)]
    fed = sparse.block_diag(
        [sparse.eye_array(net.size), _stacked([around.y, around.u]), rounding], format="csr"
    )

    fed.resize((net.base.shape[1], fed.shape[1]))
    corrected = net.base[:, net.size + wiring.inputs["c"].start :]

    def widened(matrix: Operator) -> Operator:
        shape = matrix.shape[0], fed.shape[1]
        return sparse.csr_array((matrix.data, matrix.indices + net.size, matrix.indptr), shape)

    base = net.base @ fed
    idle = sparse.csr_array((around.size, net.gain.shape[1]))
    system = Periodic(
        size=net.size + around.size,
        base=_stacked(
            [base[: net.size], widened(around.step), base[net.size :] - widened(around.z)]
        ),
        gain=_stacked([net.gain[: net.size], idle, net.gain[net.size :]]),
        reading=net.reading @ fed,
        channel=net.channel,
        every=net.every,
        phase=net.phase,
        chance=net.chance,
        period=net.period,
    )
    slots = [sum(len(link.T) for link in own.links) for own in filters]
    kinds = lengths["x"], lengths["v"], slots
    owner = np.concatenate([np.repeat(np.arange(len(filters)), counts) for counts in kinds])
    return Loop(
        system=system,
        correction=corrected[: sum(lengths["x"])],
        output=corrected[net.size :],
        network=net.size,
        keeps=net.size + np.concatenate([own.keeps for own in filters]),
        movable=net.size + around.movable,
        sensors=sum(lengths["v"]),
        sources=sum(lengths["v"]) + len(lengths["d"]),
        places=np.argsort(np.argsort(owner, kind="stable")),
        states=lengths["x"],
        lengths=np.sum(kinds, axis=0).tolist(),
    )


def _thinned(noise: Operator) -> Operator:
    """Without the entries that add less than 1e-8 to a state's variance. Sampling makes many."""
    thin, sizes = noise.copy(), np.sqrt((noise * noise).sum(axis=1))
    thin.data[np.abs(thin.data) < 1e-4 * np.repeat(sizes, np.diff(thin.indptr))] = 0.0
    thin.eliminate_zeros()
    return thin


def _rounding(own: NodeFilter) -> Vector:
    return np.zeros(len(own.T)) if own.value_scale is None else own.value_scale


def _stacked(blocks: Sequence[Operator]) -> Operator:
    return sparse.vstack([sparse.csr_array(block) for block in blocks], format="csr")


def _diagonal(values: Vector) -> Operator:
    return sparse.csr_array(sparse.diags_array(values, shape=(len(values),) * 2))
