"""The size of one count of each fixed-point signal.

A signal's full scale always holds its declared range and six deviations of its error, and a
state's holds a cold start from half the ranges. Beyond that it grows towards the swing of a start
from anywhere in the ranges, for as long as the coarser count costs next to nothing. q31 then adds
the bits that its coefficients are too short to use.
"""

from dataclasses import dataclass

import numpy as np

from ...design.model.network import Design
from ...design.model.problem import Node, Problem
from ...design.numerics.arrays import Indices, Vector
from ...design.numerics.threads import quietly
from ..program.numbers import NumberFormat
from .ranges import filter_range, input_range, output_range, reach, sensor_range
from .transient import SharedStates, Transient, transient

_DEVIATIONS = 6
_MARGIN = 1.25
_MOST_SPARE = 32.0
"""q31's headroom on top of the swing."""
_BUDGET = 0.1
"""What headroom may add to an output's error, as a share of its RMS; that RMS grows by 0.5%."""
_DEAD_BAND = 0.02
"""The same share for q31, were each step to lose a whole count."""
_DRIFT = {16: 0.5, 32: 0.1}
"""The same share for the rounded prediction, were every signal at the worst end of its range."""
_FINER_SLOTS = {16: 1.0, 32: 2.0**-14}
"""A slot's count over that of the 16-bit value that it is the difference from."""
_TIE = 1 + 2.0**-30
"""Round numbers put values right at a power of two, where their last bit must not decide."""


@dataclass(frozen=True, eq=False)
class Scales:
    """One node's scales, each a power of two. Linked nodes give a state the same scale."""

    sensors: Vector
    inputs: Vector
    """Of those that the node knows."""
    states: Vector
    outputs: Vector
    values: Vector
    """Of what it sends."""
    slots: tuple[Vector, ...]
    """Per link."""
    harmless_drift: Vector
    """Per state, the error that the prediction may make at every step."""
    drift_gain: Vector
    noise_gain: Vector
    """Per state, as in `Transient`."""


@quietly
def choose_scales(design: Design, number: NumberFormat) -> tuple[Scales, ...]:
    """From the declared ranges and the analysis."""
    problem, shared = design.problem, SharedStates(design)
    rms = [_output_rms(design, i, number) for i in range(len(problem.nodes))]
    states, response = _full_states(design, shared, rms, number)
    counts, most = 2.0 ** (number.bits - 1), 1.0 if number.bits == 16 else _MOST_SPARE
    tolerable = _DEAD_BAND * counts / (states * response.drift_gain).max()
    count = float(_power_below(np.clip(tolerable, 1.0, most))) / counts
    inputs = _power_above(_MARGIN * input_range(problem))
    values = [
        reach(gains.T, states[own]) * count if gains.value_scale is None else gains.value_scale
        for gains, own in zip(design.filters, shared.of_node, strict=True)
    ]
    finer = 1.0 if problem.frame_bytes is None else _FINER_SLOTS[number.bits]
    return tuple(
        Scales(
            sensors=_full_sensors(design, i, response.swing[own], number) * count,
            inputs=inputs[list(node.inputs)] * count,
            states=states[own] * count,
            outputs=_full_outputs(design, i, states[own], response.swing[own], rms[i], number)
            * count,
            values=values[i],
            slots=tuple(
                values[j][list(link.picks)] * finer
                for j, link in zip(node.listens_to, design.filters[i].links, strict=True)
            ),
            harmless_drift=_harmless_drift(design, i, states[own] * count, response, own, number),
            drift_gain=response.drift_gain[own],
            noise_gain=response.noise_gain[own],
        )
        for i, (node, own) in enumerate(zip(problem.nodes, shared.of_node, strict=True))
    )


def _full_states(
    design: Design, shared: SharedStates, rms: list[Vector], number: NumberFormat
) -> tuple[Vector, Transient]:
    ranges = shared.largest([filter_range(design, i) for i in range(len(rms))])
    needed = ranges + _DEVIATIONS * shared.largest([own.state_std for own in design.figures.nodes])
    ranges = np.where(ranges > 0, ranges, _power_above(needed))
    response = transient(design, shared, ranges, rms)
    costs = [_count_cost(design, i, rms[i], response, own) for i, own in enumerate(shared.of_node)]
    wanted = needed + np.maximum(response.swing, response.cold_swing)
    needed = np.maximum(needed, (ranges + response.cold_swing) / 2)
    return _full_scale(needed, wanted, _BUDGET / shared.largest(costs), number), response


def _count_cost(
    design: Design, index: int, output_rms: Vector, response: Transient, own: Indices
) -> Vector:
    """Roughly, what a count of one unit in each state adds to the outputs' errors, in their RMS,
    were the node's other states to add as much."""
    problem, gains = design.problem, design.filters[index]
    n, noise_gain = len(gains.A), response.noise_gain[own, None]
    delta, H = gains.A - np.eye(n), gains.H / output_rms[:, None]
    paths = [
        np.abs(H).max(axis=0, keepdims=True, initial=0.0),
        gains.C / problem.noise_std(problem.nodes[index])[:, None],
        noise_gain * delta,
        # A larger count makes this state's coefficients larger, and the rest of their rows coarser.
        response.drift_gain[own, None] * delta * (0.2 * np.sqrt(n)),
    ]
    interval = np.sqrt(problem.poll_every * len(gains.links))
    for link in gains.links:
        weight = interval if gains.hold else 1 / interval
        paths += [noise_gain * (link.K + link.F) @ link.T * weight, H @ link.K @ link.T / interval]
    # A state is read without up to three carries, which leaves half a count RMS.
    cost: Vector = np.sqrt(n * (np.vstack(paths) ** 2).sum(axis=0)) / 2
    return cost


def _harmless_drift(
    design: Design,
    index: int,
    count: Vector,
    response: Transient,
    own: Indices,
    number: NumberFormat,
) -> Vector:
    if number.bits == 32:
        return _DRIFT[32] / response.drift_gain[own]
    # In q15 a second prediction has a carry of its own, which a resonance amplifies as much as
    # the error that it mends. It pays against a constant error only.
    delta = design.filters[index].A - np.eye(len(count))
    misread = count / 2 * reach(delta.T, response.drift_gain[own]) / np.sqrt(3)
    result: Vector = np.maximum(_DRIFT[16], misread) / response.bias_gain[own]
    return result


def _full_sensors(design: Design, index: int, swing: Vector, number: NumberFormat) -> Vector:
    """A sample that clips is still beyond the gate, and beyond `valid_range` if that is cheap."""
    problem, node = design.problem, design.problem.nodes[index]
    spread, finest = design.figures.nodes[index].innovation_std, problem.noise_std(node) / 4
    gate = 0.0 if node.gate is None else np.where(np.isfinite(node.gate), node.gate, 0.0)
    needed = sensor_range(problem, node) + _DEVIATIONS * spread
    wanted = np.maximum(needed, reach(design.filters[index].C, swing) + _DEVIATIONS * spread)
    full = _full_scale(needed, wanted, finest, number)
    for limit in (needed + gate * spread, _valid_reach(problem, node)):
        beyond = _power_above(limit * (1 + 2.0**-10))
        full = np.where(
            np.isfinite(limit) & (beyond <= finest * 2.0**15), np.maximum(full, beyond), full
        )
    return full


def _valid_reach(problem: Problem, node: Node) -> Vector:
    """How far from the operating point a sample may be used."""
    if node.valid_range is None:
        return np.full(len(node.sensors), np.inf)
    plant = problem.plant
    rest = node.C @ plant.operating_point + node.Du @ plant.input_operating_point + node.offset
    result: Vector = np.abs(node.valid_range - rest[:, None]).max(axis=1)
    return result


def _full_outputs(
    design: Design, index: int, states: Vector, swing: Vector, rms: Vector, number: NumberFormat
) -> Vector:
    problem, node, gains = design.problem, design.problem.nodes[index], design.filters[index]
    needed = output_range(problem, node) + _DEVIATIONS * rms
    wanted = needed + reach(gains.H, swing) + reach(gains.D, sensor_range(problem, node))
    # One state times a power of two is passed on as it is.
    single = np.count_nonzero(gains.H, axis=1) == 1
    single &= ~gains.D.any(axis=1) & ~gains.Hu.any(axis=1)
    copied = reach(gains.H, states)
    full = _full_scale(needed, wanted, rms / 8, number)
    return np.where(single & (copied == _power_above(copied)), copied, full)


def _output_rms(design: Design, index: int, number: NumberFormat) -> Vector:
    """An output may be known exactly, so there is a floor: what the format can resolve, and what
    is negligible beside both the output's range and the network's error."""
    full = _power_above(output_range(design.problem, design.problem.nodes[index]))
    negligible = np.minimum(full * 2.0**-14, design.figures.rms.network / 64)
    floor = np.maximum(full * 2.0 ** (2 - number.bits), negligible)
    return np.maximum(design.figures.nodes[index].output_rms, floor)


def _full_scale(needed: Vector, wanted: Vector, q15_count: Vector, number: NumberFormat) -> Vector:
    """`q15_count` is the largest that q15 can afford. The coefficients of q31 have five bits
    more, and two of those go to accuracy."""
    affordable = q15_count * 2.0 ** (15 if number.bits == 16 else 18)
    chosen = _power_below(np.minimum(_power_above(_MARGIN * wanted), affordable))
    return np.maximum(_power_above(needed * (1 + 2.0**-10)), chosen)


def _power_above(values: Vector) -> Vector:
    """The least power of two that is at least as large, but for `_TIE`; 1 for zero."""
    powers: Vector = np.ldexp(1.0, np.frexp(values / _TIE)[1])
    return powers


def _power_below(values: Vector) -> Vector:
    return np.where(values > 0, np.ldexp(0.5, np.frexp(values * _TIE)[1]), 0.0)
