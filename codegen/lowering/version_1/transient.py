"""How linked nodes recover from a wrong estimate: how far they swing, and how long it is felt."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ....design.model.network import Design, NodeFilter
from ....design.numerics.arrays import Matrix, Vector
from .stages import product, real_stages

_MOST_STEPS = 2048


class Transient(NamedTuple):
    """Per state: the largest error from a start anywhere in the ranges, and how far an error of
    one unit per step moves an output, in its RMS, if it is the worst, constant, or white."""

    swing: Vector
    drift_gain: Vector
    bias_gain: Vector
    noise_gain: Vector


def transient(
    design: Design, group: Sequence[int], ranges: Vector, output_rms: Sequence[Vector]
) -> Transient:
    """From two starts: every node wrong alike, and every other one."""
    n, rms = len(ranges), np.concatenate(output_rms)[:, None]
    size, matrix_at = _free_response(design, group, ranges)
    state = np.zeros((size, 2 * n))
    state[: len(group) * n, :n] = np.tile(np.eye(n), (len(group), 1))
    for place in range(0, len(group), 2):
        state[place * n : (place + 1) * n, n:] = np.eye(n)
    rows = matrix_at(0).shape[0]
    work = 3e8 * len(group) / len(design.filters) / (2 * n * (matrix_at(0).nnz + 4 * rows))
    largest, total, squares, signed, furthest = np.zeros(rows - len(rms)), *[0 * rms] * 4
    latest: list[Matrix] = []
    for step in range(int(np.clip(work, 32, _MOST_STEPS))):
        result = matrix_at(step) @ state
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
    last = np.max(latest, axis=0) if reach[:size].max() >= 1e-3 else 0 * total
    memory = 1 / max(1 - design.figures.spectral_radius, 1e-12)
    total, squares = total + last * memory, squares + last * last * memory / 2
    swing = np.maximum(largest[:size].reshape(-1, n).max(axis=0), 1.0) * ranges
    swing = np.maximum(swing, largest[size:].reshape(-1, n).max(axis=0))
    sums = (total, total * one_sided, np.sqrt(squares))
    return Transient(swing, *((each / rms).reshape(-1, n).max(axis=0) / ranges for each in sums))


def _free_response(
    design: Design, group: Sequence[int], unit: Vector
) -> tuple[int, Callable[[int], Any]]:
    """The length of the state (each x, then each held slot, in `unit`), and each step's map from
    it to the next state, each node's x + M v, each slot and each z."""
    n, every = len(unit), design.problem.poll_every
    heard = {i: design.problem.nodes[i].listens_to for i in group}
    slots = [(i, f"slot{slot}") for i in group for slot in range(len(heard[i]))]
    states = [(i, "x") for i in group] + [key for key in slots if design.filters[key[0]].hold]
    results = {i: _node_step(design.filters[i]) for i in group}
    reads = sorted([*states[: len(group)], *slots], key=lambda key: key[0])
    watched = [*((i, "correct") for i in group), *slots, *((i, "z") for i in group)]

    def rows(i: int, name: str) -> Any:
        own = sparse.csr_array(results[i][name])
        return own @ sparse.eye_array(own.shape[1], n * len(reads), k=n * reads.index((i, "x")))

    def vectors(weights: Matrix) -> Any:
        return sparse.kron(sparse.csr_array(weights), sparse.eye_array(n), format="csr")

    # The order of these sparse products sets the order of each row's sum, and so its last bit.
    local = sparse.vstack([rows(*key) for key in states + watched]).sorted_indices()
    size, units = n * len(states), np.tile(unit, len(states))
    local = sparse.diags_array(np.append(1 / units, np.ones(local.shape[0] - size))).tocsr() @ local
    is_state = np.array([[read == state for state in states] for read in reads], float)
    pick = vectors(is_state) @ sparse.diags_array(units)
    idle = local @ pick  # Shortened in place at the first step without a poll.

    @lru_cache(maxsize=64)
    def matrix(poll: int | None) -> Any:
        result, change = idle, np.zeros((len(reads), len(reads)))
        if poll is not None and slots:
            for i, slot in ((i, -poll % len(heard[i])) for i in group if heard[i]):
                ends = (heard[i][slot], "x"), (i, "x"), (i, f"slot{slot}")
                change[reads.index(ends[2]), list(map(reads.index, ends))] = 1, -1, -1
            result = result + local @ (vectors(change) @ pick)
        result.data = _shorten(result.data)
        return result

    period = every * _polls([len(each) or 1 for each in heard.values()])
    return size, lambda step: matrix(None if step % every else step % period // every)


def _node_step(gains: NodeFilter) -> dict[str, Matrix]:
    """The next x, the slots, x + M v and z, each as a matrix on x and the slots."""
    n, names = len(gains.A), ["x", *(f"slot{slot}" for slot in range(len(gains.links)))]
    vectors = {name: np.eye(n, n * len(names), n * k) for k, name in enumerate(names)}
    for stage in real_stages(gains):
        total = np.zeros((len(stage.shifts), n * len(names))) + vectors.get(stage.base or "", 0.0)
        for block in stage.blocks:
            source = f"slot{stage.slot}" if block.source == "slot" else block.source
            if source != "u":
                total += product(block.matrix, vectors[source])
        vectors[stage.target] = total
        if stage.name == "correct":
            vectors["correct"] = total
    return vectors


def _polls(degrees: Sequence[int]) -> int:
    """Of the cycle; a long one is cut where that breaks the fewest rounds."""
    if math.lcm(*degrees) <= _MOST_STEPS:
        return math.lcm(*degrees)
    lengths = np.arange(_MOST_STEPS // 2, _MOST_STEPS + 1)
    broken = np.minimum(lengths[:, None] % degrees, -lengths[:, None] % degrees)
    return int(lengths[np.argmin(broken.sum(axis=1) / lengths)])


def _shorten(values: Matrix) -> Matrix:
    """Rounded to 26 bits. Products of such are exact, so a fused multiply-add changes nothing."""
    stretched = values * (2.0**27 + 1)
    return stretched - (stretched - values)
