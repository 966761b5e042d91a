"""The size of one count of each fixed-point signal."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from ....design.model.network import Design
from ....design.numerics.arrays import Matrix, Vector
from .stages import product
from .transient import Transient, transient


def choose_scales(design: Design, bits: int, inputs: Vector) -> list[dict[str, Vector]]:
    """Per node, the counts of y, u, x and z, and the prediction's "harmless" error per step.

    `inputs` is the range of u.
    """
    nodes = design.problem.nodes
    hears = np.array([[j in node.listens_to for j in range(len(nodes))] for node in nodes])
    groups, labels = connected_components(hears, directed=False)
    full: list[dict[str, Vector]] = [{"u": _above(1.25 * inputs)} for _ in nodes]
    harmless, spare, counts = {}, (1.0 if bits == 16 else 16.0), 2.0 ** (bits - 1)
    for label in range(groups):
        group = np.flatnonzero(labels == label).tolist()
        states, response = _states(design, group, bits)
        for i in group:
            full[i] |= _ports(design, i, states, response, bits, inputs)
            harmless[i] = 0.5 / response.bias_gain if bits == 16 else 0.1 / response.drift_gain
        tolerable = 0.02 * counts / (states * response.drift_gain).max()
        spare = float(_below(np.clip(tolerable, 1.0, spare)))
    return [
        {name: sizes * (spare / counts) for name, sizes in own.items()} | {"harmless": harmless[i]}
        for i, own in enumerate(full)
    ]


def _states(design: Design, group: list[int], bits: int) -> tuple[Vector, Transient]:
    ranges = np.max(np.array([design.filters[i].state_range for i in group]), axis=0)
    needed = ranges + 6 * np.max([design.figures.nodes[i].state_std for i in group], axis=0)
    ranges = np.where(ranges > 0, ranges, _above(needed))
    rms = [_output_rms(design, i, bits) for i in group]
    response = transient(design, group, ranges, rms)
    cost = np.max([_cost(design, *node, response) for node in zip(group, rms, strict=True)], 0)
    return _full(needed, needed + response.swing, 0.1 / np.sqrt(len(ranges)) / cost, bits), response


def _cost(design: Design, index: int, output_rms: Vector, response: Transient) -> Vector:
    """What a count of one unit in each state adds to the outputs' errors, in their RMS."""
    problem, gains = design.problem, design.filters[index]
    n, noise_gain = len(gains.A), response.noise_gain[:, None]
    delta, H = gains.A - np.eye(n), gains.H / output_rms[:, None]
    paths = [np.abs(H).max(axis=0), gains.C / problem.noise_std(problem.nodes[index])[:, None]]
    paths += [noise_gain * delta, response.drift_gain[:, None] * delta * (0.2 * np.sqrt(n))]
    interval = np.sqrt(problem.poll_every * len(gains.links))
    for link in gains.links:
        weight = interval if gains.hold else 1 / interval
        paths += [noise_gain * (link.K + link.F) * weight, product(H, link.K) / interval]
    cost: Vector = np.sqrt((np.vstack(paths) ** 2).sum(axis=0)) / 2
    return cost


def _ports(
    design: Design, index: int, states: Vector, response: Transient, bits: int, inputs: Vector
) -> dict[str, Vector]:
    """The full scales of a node's y, x and z."""
    problem, node, gains = design.problem, design.problem.nodes[index], design.filters[index]
    ranges = np.asarray(problem.plant.state_range)
    readings = _reach(node.C, ranges) + _reach(node.Du, inputs)
    noise, rms = 6 * design.figures.nodes[index].innovation_std, _output_rms(design, index, bits)
    wanted = np.maximum(readings + noise, _reach(gains.C, response.swing) + noise)
    y = _full(readings + noise, wanted, problem.noise_std(node) / 4, bits)
    needed = _reach(node.H, ranges) + 6 * rms
    swing = _reach(gains.H, response.swing) + _reach(gains.D, readings)
    copied = _reach(gains.H, states)
    single = (np.count_nonzero(gains.H, axis=1) == 1) & ~gains.D.any(axis=1)
    z = _full(needed, needed + swing, rms / 8, bits)
    return {"y": y, "x": states, "z": np.where(single & (copied == _above(copied)), copied, z)}


def _output_rms(design: Design, index: int, bits: int) -> Vector:
    problem = design.problem
    full = _above(_reach(problem.nodes[index].H, np.asarray(problem.plant.state_range)))
    negligible = np.minimum(full * 2.0**-14, design.figures.rms.network / 64)
    floor = np.maximum(full * 2.0 ** (2 - bits), negligible)
    return np.maximum(design.figures.nodes[index].output_rms, floor)


def _full(needed: Vector, wanted: Vector, q15_count: Vector, bits: int) -> Vector:
    affordable = q15_count * 2.0 ** (15 if bits == 16 else 18)
    chosen = _below(np.minimum(_above(1.25 * wanted), affordable))
    return np.maximum(_above(needed * (1 + 2.0**-10)), chosen)


def _reach(matrix: Matrix, ranges: Vector) -> Vector:
    return product(np.abs(matrix), ranges)


def _above(values: Vector) -> Vector:
    fraction, exponent = np.frexp(values)
    return np.asarray(np.ldexp(1.0, exponent - (fraction == 0.5)))


def _below(values: Vector) -> Vector:
    return np.where(values > 0, np.ldexp(0.5, np.frexp(values)[1]), 0.0)
