"""How linked nodes recover from a wrong estimate: how far they swing, and how long it is felt.

The scales follow from these figures, so they are the same on every machine, to the last bit.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ...design.model.network import Design
from ...design.numerics.arrays import Matrix, Vector
from ..bounds.linear import LinearNetwork
from ..bounds.periodic import Sparse
from .stages import real_stages

_MOST_STEPS = 2048
_WORK = 3e8
"""Multiplications for a whole network."""


@dataclass(frozen=True, eq=False)
class Transient:
    """Measured over two starts: every node wrong alike, as at power-up, and every other one."""

    swing: Vector
    """Per state, the largest error or slot when the start is anywhere in the ranges."""
    drift_gain: Vector
    """Per state: the most that an error of one unit at every step moves an output, in its RMS."""
    bias_gain: Vector
    """The same for a constant error. It is far less where the slow modes oscillate."""
    noise_gain: Vector
    """The same for white errors."""


def transient(
    design: Design, group: Sequence[int], ranges: Vector, output_rms: Sequence[Vector]
) -> Transient:
    """Simulate the group's free response. `output_rms` has one vector for each of its nodes."""
    nodes, n = design.problem.nodes, len(ranges)
    stages = {i: real_stages(nodes[i], design.filters[i]) for i in group}
    network = LinearNetwork(design, stages, ranges)
    watched = [(i, "correct") for i in group]
    watched += [(i, f"slot{slot}") for i in group for slot in range(len(nodes[i].listens_to))]
    system = network.system([*watched, *((i, "z") for i in group)], [], _MOST_STEPS)
    size, rms = system.size, np.concatenate(output_rms)[:, None]

    @lru_cache(maxsize=64)
    def matrix(poll: int | None) -> Sparse:
        result = system.matrix(poll)
        result.data = _shorten(result.data)
        return result

    state = np.zeros((size, 2 * n))
    state[: len(group) * n, :n] = np.tile(np.eye(n), (len(group), 1))
    for place in range(0, len(group), 2):
        state[place * n : (place + 1) * n, n:] = np.eye(n)
    work = _WORK * len(group) / len(nodes) / (2 * n * (matrix(0).nnz + 4 * matrix(0).shape[0]))
    largest, total, squares = np.zeros(size + n * len(watched)), 0 * rms, 0 * rms
    signed, furthest = 0 * rms, 0 * rms
    latest: list[Matrix] = []
    for step in range(int(np.clip(work, 32, _MOST_STEPS))):
        poll, rest = divmod(step % system.period, system.poll_every)
        result = matrix(None if rest else poll) @ state
        signed = signed + result[len(largest) :]
        furthest = np.maximum(furthest, np.abs(signed))
        state, result = _shorten(result[:size]), np.abs(result)
        reach = result[: len(largest)].reshape(-1, 2, n).sum(axis=2).max(axis=1)
        z = result[len(largest) :]
        largest, total, squares = np.maximum(largest, reach), total + z, squares + z * z
        latest = [*latest[-7:], z]
        if reach[:size].max() < 1e-3:
            break
    one_sided = furthest / np.where(total > 0, total, 1.0)
    # The rest is taken to decay with the slowest mode.
    last = np.max(latest, axis=0) if reach[:size].max() >= 1e-3 else 0 * total
    memory = 1 / max(1 - design.figures.spectral_radius, 1e-12)
    total, squares = total + last * memory, squares + last * last * memory / 2

    def per_state(values: Matrix) -> Vector:
        gain: Vector = (values / rms).reshape(-1, n).max(axis=0, initial=0.0) / ranges
        return gain

    swing = np.maximum(largest[:size].reshape(-1, n).max(axis=0), 1.0) * ranges
    swing = np.maximum(swing, largest[size:].reshape(-1, n).max(axis=0))
    return Transient(swing, *map(per_state, (total, total * one_sided, np.sqrt(squares))))


def _shorten(values: Matrix) -> Matrix:
    """Rounded to 26 bits. Products of such are exact, so a fused multiply-add changes nothing."""
    stretched = values * (2.0**27 + 1)
    return stretched - (stretched - values)
