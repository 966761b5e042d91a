"""The size of one count of each fixed-point signal.

A signal's full scale always holds its declared range and six deviations of its error. Beyond that
it grows towards the swing of a start from anywhere in the ranges, for as long as the coarser count
costs next to nothing. q31 then adds the bits that its coefficients are too short to use.

Only operations that IEEE 754 defines exactly are used here, in a fixed order.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...design.errors import InputError
from ...design.model.network import Design
from ...design.model.problem import Node, Problem
from ...design.numerics.arrays import Matrix, Vector
from ..bounds.linear import linked_groups, ordered_product
from ..program.numbers import NumberFormat
from .transient import Transient, transient

_DEVIATIONS = 6
_MARGIN = 1.25
_MOST_SPARE = 16.0
"""q31's headroom on top of the swing."""
_BUDGET = 0.1
"""What headroom may add to an output's error, as a share of its RMS; that RMS grows by 0.5%."""
_DEAD_BAND = 0.02
"""The same share for q31, were each step to lose a whole count."""
_DRIFT = {16: 0.5, 32: 0.1}
"""The same share for the rounded prediction, were every signal at the worst end of its range."""


@dataclass(frozen=True, eq=False)
class Scales:
    """One node's scales, each a power of two. Nodes that exchange frames share `states`."""

    sensors: Vector
    inputs: Vector
    states: Vector
    outputs: Vector
    harmless_drift: Vector
    """Per state, the error that the prediction may make at every step."""


def require_ranges(problem: Problem, number: NumberFormat) -> None:
    """Refuse fixed point for a problem that does not say how large its signals get."""
    plant = problem.plant
    missing = ["plant.state_range"] * (plant.state_range is None)
    missing += ["plant.input_range"] * (bool(plant.inputs) and plant.input_range is None)
    if missing and number.fixed:
        raise InputError(
            f"{number.name} takes its scales from {' and '.join(missing)}, which the problem does "
            "not give; add each signal's largest distance from its operating point, or use f32"
        )


def input_range(problem: Problem) -> Vector:
    """The declared ranges of u; zero where there are none."""
    plant = problem.plant
    return np.zeros(len(plant.inputs)) if plant.input_range is None else plant.input_range


def sensor_range(problem: Problem, node: Node) -> Vector:
    """How far the node's sensors read, without noise, while the plant is within its ranges."""
    assert problem.plant.state_range is not None
    return _reach(node.C, problem.plant.state_range) + _reach(node.Du, input_range(problem))


def filter_range(design: Design, index: int) -> Vector:
    """The same for the node's own states."""
    ranges = design.filters[index].state_range
    assert ranges is not None
    return ranges


def choose_scales(design: Design, number: NumberFormat) -> tuple[Scales, ...]:
    """Scales from the declared ranges and the analysis."""
    problem = design.problem
    full: dict[int, tuple[Vector, ...]] = {}
    drift_gains: dict[int, Vector] = {}
    spare, counts = (1.0 if number.bits == 16 else _MOST_SPARE), 2.0 ** (number.bits - 1)
    with np.errstate(divide="ignore", over="ignore"):
        for group in linked_groups(problem):
            states, response = _full_states(design, group, number)
            for i in group:
                sensors = _full_sensors(design, i, response, number)
                outputs = _full_outputs(design, i, states, response, number)
                full[i] = sensors, states, outputs
                # In q15 a second prediction has a carry of its own, which a resonance amplifies
                # as much as the error that it mends. It pays against a constant error only.
                drift_gains[i] = response.bias_gain if number.bits == 16 else response.drift_gain
            tolerable = _DEAD_BAND * counts / (states * response.drift_gain).max()
            spare = float(_power_below(np.clip(tolerable, 1.0, spare)))
        inputs, count = _power_above(_MARGIN * input_range(problem)), spare / counts
        drift = _DRIFT[number.bits]
        return tuple(
            Scales(y * count, inputs * count, x * count, z * count, drift / drift_gains[i])
            for i, (y, x, z) in sorted(full.items())
        )


def _full_states(
    design: Design, group: Sequence[int], number: NumberFormat
) -> tuple[Vector, Transient]:
    ranges = np.max([filter_range(design, i) for i in group], axis=0)
    needed = ranges + _DEVIATIONS * np.max([design.figures.nodes[i].state_std for i in group], 0)
    ranges = np.where(ranges > 0, ranges, _power_above(needed))
    rms = [_output_rms(design, i, number) for i in group]
    response = transient(design, group, ranges, rms)
    cost = np.max(
        [_count_cost(design, *node, response) for node in zip(group, rms, strict=True)], 0
    )
    finest = _BUDGET / np.sqrt(len(ranges)) / cost
    return _full_scale(needed, needed + response.swing, finest, number), response


def _count_cost(design: Design, index: int, output_rms: Vector, response: Transient) -> Vector:
    """Roughly, what a count of one unit in each state adds to the outputs' errors, in their RMS."""
    problem, gains = design.problem, design.filters[index]
    n, noise_gain = len(gains.A), response.noise_gain[:, None]
    delta, H = gains.A - np.eye(n), gains.H / output_rms[:, None]
    paths = [
        np.abs(H).max(axis=0, keepdims=True, initial=0.0),
        gains.C / problem.noise_std(problem.nodes[index])[:, None],
        noise_gain * delta,
        # A larger count makes this state's coefficients larger, and the rest of their rows coarser.
        response.drift_gain[:, None] * delta * (0.2 * np.sqrt(n)),
    ]
    interval = np.sqrt(problem.poll_every * len(gains.links))
    for link in gains.links:
        weight = interval if gains.hold else 1 / interval
        paths += [noise_gain * (link.K + link.F) * weight, ordered_product(H, link.K) / interval]
    # A state is read without up to three carries, which leaves half a count RMS.
    cost: Vector = np.sqrt((np.vstack(paths) ** 2).sum(axis=0)) / 2
    return cost


def _full_sensors(design: Design, index: int, response: Transient, number: NumberFormat) -> Vector:
    problem, node = design.problem, design.problem.nodes[index]
    noise = _DEVIATIONS * design.figures.nodes[index].innovation_std
    needed = sensor_range(problem, node) + noise
    innovation = _reach(design.filters[index].C, response.swing) + noise
    return _full_scale(needed, np.maximum(needed, innovation), problem.noise_std(node) / 4, number)


def _full_outputs(
    design: Design, index: int, states: Vector, response: Transient, number: NumberFormat
) -> Vector:
    gains, rms = design.filters[index], _output_rms(design, index, number)
    needed = _output_range(design, index) + _DEVIATIONS * rms
    swing = _reach(gains.H, response.swing)
    swing += _reach(gains.D, sensor_range(design.problem, design.problem.nodes[index]))
    full = _full_scale(needed, needed + swing, rms / 8, number)
    # One state times a power of two is passed on as it is.
    single = (np.count_nonzero(gains.H, axis=1) == 1) & ~gains.D.any(axis=1)
    copied = _reach(gains.H, states)
    return np.where(single & (copied == _power_above(copied)), copied, full)


def _output_range(design: Design, index: int) -> Vector:
    assert design.problem.plant.state_range is not None
    return _reach(design.problem.nodes[index].H, design.problem.plant.state_range)


def _output_rms(design: Design, index: int, number: NumberFormat) -> Vector:
    """An output may be known exactly, so there is a floor: what the format can resolve, and what
    is negligible beside both the output's range and the network's error."""
    full = _power_above(_output_range(design, index))
    negligible = np.minimum(full * 2.0**-14, design.figures.rms.network / 64)
    floor = np.maximum(full * 2.0 ** (2 - number.bits), negligible)
    return np.maximum(design.figures.nodes[index].output_rms, floor)


def _full_scale(needed: Vector, wanted: Vector, q15_count: Vector, number: NumberFormat) -> Vector:
    """`q15_count` is the largest that q15 can afford. The coefficients of q31 have five bits
    more, and two of those go to accuracy."""
    affordable = q15_count * 2.0 ** (15 if number.bits == 16 else 18)
    chosen = _power_below(np.minimum(_power_above(_MARGIN * wanted), affordable))
    return np.maximum(_power_above(needed * (1 + 2.0**-10)), chosen)


def _reach(matrix: Matrix, ranges: Vector) -> Vector:
    return ordered_product(np.abs(matrix), ranges)


def _power_above(values: Vector) -> Vector:
    """The least power of two that is at least as large; 1 for zero."""
    fraction, exponent = np.frexp(values)
    powers: Vector = np.ldexp(1.0, exponent - (fraction == 0.5))
    return powers


def _power_below(values: Vector) -> Vector:
    return np.where(values > 0, np.ldexp(0.5, np.frexp(values)[1]), 0.0)
