"""How the network recovers from wrong estimates: how far they swing, and how long that is felt.

One simulation serves all states that no node holds together, so its cost follows the links.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import count, islice

import numpy as np

from ...design.model.network import Design, NodeFilter
from ...design.model.schedule import linked_groups, steps_followed
from ...design.model.wiring import Wiring, wire
from ...design.numerics.arrays import Indices, Matrix, Vector
from ...design.numerics.periodic import Step
from .cold_start import acting, choices, stretches

_MOST_STEPS = 2048
_MOST_EVENTS = 64
_WORK, _WORK_PER_NODE = 3e8, 2e6
"""In multiplications."""
_WATCHED = ("c", "d", "z")


class SharedStates:
    """Numbers for the nodes' states, the same where linked nodes keep the same state."""

    def __init__(self, design: Design) -> None:
        group = {i: k for k, members in enumerate(linked_groups(design.problem)) for i in members}
        numbers: dict[tuple[int, int], int] = {}
        self.of_node: list[Indices] = []
        for i, gains in enumerate(design.filters):
            keys = [(group[i], k) for k in (gains.keeps if gains.observer else range(len(gains.A)))]
            self.of_node.append(np.array([numbers.setdefault(key, len(numbers)) for key in keys]))
        self.count = len(numbers)

    def largest(self, values: Sequence[Vector]) -> Vector:
        """From one vector per node, the largest entry for each shared state."""
        result = np.zeros(self.count)
        np.maximum.at(result, np.concatenate(self.of_node), np.concatenate(values))
        return result

    def colours(self) -> Indices:
        """Few numbers from 0, one per shared state, that differ within each node."""
        beside: list[list[Indices]] = [[] for _ in range(self.count)]
        for own in self.of_node:
            for state in own:
                beside[state].append(own)
        colours = np.full(self.count, -1)
        for state, others in enumerate(beside):
            taken = set(colours[np.concatenate(others)].tolist())
            colours[state] = next(colour for colour in count() if colour not in taken)
        return colours


@dataclass(frozen=True, eq=False)
class Transient:
    """Per shared state, from two starts: every node wrong alike, and every other one."""

    swing: Vector
    """The largest error or slot, with the steady gains, from a start anywhere in the ranges."""
    cold_swing: Vector
    """The same with the start-up gains, after all nodes start together; zero without those."""
    drift_gain: Vector
    """The most that an error of one unit at every step moves an output, in that output's RMS."""
    bias_gain: Vector
    """The same for a constant error. It is far less where the slow modes oscillate."""
    noise_gain: Vector
    """The same for white errors."""


def transient(
    design: Design, shared: SharedStates, ranges: Vector, output_rms: Sequence[Vector]
) -> Transient:
    """Simulate the free response. `output_rms` has one vector for each node."""
    problem, period = design.problem, steps_followed(design.problem, _MOST_EVENTS)

    def wired(filters: Sequence[NodeFilter]) -> Wiring:
        return wire(problem, filters, period, (), _WATCHED)

    steady, colours = wired(design.filters), shared.colours()
    states, width = np.concatenate(shared.of_node), int(colours.max()) + 1
    start = np.zeros((steady.system.size, 2, width))
    start[np.arange(len(states)), :, colours[states]] = ranges[states, None]
    start[np.flatnonzero(steady.owner % 2), 1] = 0.0
    cost = start[0].size * (steady.system.base.nnz + 4 * steady.system.base.shape[0])
    steps = int(np.clip((_WORK + _WORK_PER_NODE * len(problem.nodes)) / cost, 32, _MOST_STEPS))
    run = _Run(design, shared, steady, ranges)
    swing, sums = run.follow(start, map(steady.system.at, range(steps)))

    def from_cold() -> Iterator[Step]:
        for stretch in early:
            filters = map(acting, design.filters, choices(problem, design.filters, stretch.start))
            yield from map(wired([*filters]).system.at, stretch)
        yield from map(steady.system.at, range(early[-1].stop, steps))

    early = stretches(problem, design.filters)
    cold_swing = run.follow(start[:, :1], islice(from_cold(), steps))[0] if early else 0 * swing

    def per_state(values: Matrix) -> Vector:
        rows = np.split(values, np.cumsum(steady.lengths["z"])[:-1])
        worst = [
            (own / rms[:, None]).reshape(-1, width).max(axis=0)[colours[states]]
            for own, rms, states in zip(rows, output_rms, shared.of_node, strict=True)
        ]
        return shared.largest(worst) / ranges

    return Transient(swing, cold_swing, *map(per_state, sums))


class _Run:
    def __init__(
        self, design: Design, shared: SharedStates, wiring: Wiring, ranges: Vector
    ) -> None:
        self._outputs, self._ranges = wiring.outputs, ranges
        self._memory = 1 / max(1 - design.figures.spectral_radius, 1e-12)
        self._states = np.concatenate(shared.of_node)
        # A slot has the scale of the state that it compares, unless frames have their own scales.
        slots = [
            own[np.abs(link.T).argmax(axis=1)]
            for gains, own in zip(design.filters, shared.of_node, strict=True)
            for link in gains.links
            if gains.value_scale is None
        ]
        self._watched = np.concatenate([self._states, self._states, *slots])

    def follow(self, start: Matrix, steps: Iterator[Step]) -> tuple[Vector, list[Matrix]]:
        """The swing; and per output and start, the worst, the constant and the white sum."""
        n, width, z_rows = len(self._states), start.shape[2], self._outputs["z"]
        state, largest = start.reshape(len(start), -1), np.zeros(len(self._watched))
        total, squares, signed, furthest = np.zeros((4, z_rows.stop - z_rows.start, state.shape[1]))
        latest: list[Matrix] = []
        for step in steps:
            state, outputs = step.A @ state, step.C @ state
            watched = np.abs(np.vstack([state[:n], outputs[: len(largest) - n]]))
            now = (watched.reshape(-1, width) @ np.ones(width)).reshape(len(largest), -1)
            largest = np.maximum(largest, np.maximum(now[:, 0], now[:, -1]))
            z, signed = np.abs(outputs[z_rows]), signed + outputs[z_rows]
            total, squares = total + z, squares + z * z
            furthest, latest = np.maximum(furthest, np.abs(signed)), [*latest[-7:], z]
            if (now[:n] < 1e-3 * self._ranges[self._states, None]).all():
                latest = [0 * z]
                break
        one_sided = furthest / np.where(total > 0, total, 1.0)
        # The rest is taken to decay with the slowest mode.
        last = np.max(latest, axis=0)
        total, squares = total + last * self._memory, squares + last * last * self._memory / 2
        swing = self._ranges.copy()
        np.maximum.at(swing, self._watched, largest)
        return swing, [total, total * one_sided, np.sqrt(squares)]
