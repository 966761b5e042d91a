"""The network as the tuner sees it: the closed loop of observers without gains, whose readings
(innovations and differences) the gains feed back as corrections to c and to x⁺.

Differences cover all that two nodes share. A short frame is then a gain of low rank, K T.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ..analysis.references import References
from ..model.closed_loop import ClosedLoop, conditioned, error_loop
from ..model.conditioning import ScaledPlant
from ..model.network import NodeFilter
from ..model.observers import blank_filters
from ..model.problem import Problem
from ..numerics.arrays import Indices, Matrix, Stack, Vector, block_diagonal, dense, spans
from ..numerics.periodic import Periodic

FRAME_NOISE = 0.03
"""Of the central filter's error, on each state of each frame."""
ROUNDING_NOISE = 2.0**-15
"""Of a state's range: about what rounding a short frame's values amounts to on that state."""
STATE_WEIGHT = 1e-3
"""The share of the cost that keeps every state's error small, whether or not an output needs it."""
OUTPUT_WEIGHT = 0.1
"""The share that treats all outputs alike, so that one in small units is not given up."""


@dataclass(frozen=True, eq=False)
class Model:
    """Errors are in the scaled plant's units, and sensors in those of their noise. Where nodes
    differ in size, stacks are padded to the largest."""

    filters: tuple[NodeFilter, ...]
    open_loop: ClosedLoop
    """Its outputs are the errors of c, and its last inputs the corrections."""
    readings: tuple[Indices, ...]
    """Per node: its sensors, then its links in turn."""
    unit: Vector
    """Of each of those readings."""
    output: tuple[Matrix, ...]
    """Per node, a square matrix that gives its error the length of its output's error."""
    weight: tuple[Matrix, ...]
    """What the cost counts: the same, with a little weight on every output and state."""
    frame_noise: float = 1.0
    """A factor on the noise in frames."""
    state_noise: float = 0.0
    """On every state, so that no mode hides from the search for stable gains."""

    @cached_property
    def n(self) -> int:
        """The most states of a node."""
        return max(len(own.A) for own in self.filters)

    @cached_property
    def loop(self) -> ClosedLoop:
        """With weighted outputs, and noise for its only inputs."""
        system, errors = self._weighted, self.open_loop.states[-1].stop
        values = sum(len(own.T) for own in self.filters)
        factors = np.ones(system.base.shape[1])
        factors[-2 * errors - values :] = self.frame_noise
        factors[-2 * errors :] = np.repeat([0.0, self.state_noise], errors)
        columns = sparse.diags_array(factors).tocsc()[:, np.flatnonzero(factors)].tocsr()
        system = replace(system, base=system.base @ columns, reading=system.reading @ columns)
        return replace(self.open_loop, system=system)

    @cached_property
    def rows(self) -> Indices:
        """Per node, its errors and then its outputs among the rows of (s⁺, outputs)."""
        states = [np.resize(np.arange(x.start, x.stop), self.n) for x in self.open_loop.states]
        return np.hstack([states, np.add(states, self.open_loop.system.size)])

    @cached_property
    def effect(self) -> Stack:
        """Per node, from its corrections to c and to x⁺, to those rows; zero in the padding."""
        base, errors = self._weighted.base, self.open_loop.states[-1].stop
        corrections = dense(base[:, -2 * errors :])
        effect = np.zeros((len(self.filters), 2 * self.n, 2 * self.n))
        for own, rows, target in zip(self.filters, self.rows, effect, strict=True):
            real, states = np.tile(np.arange(self.n) < len(own.A), 2), rows[: self.n]
            block = corrections[np.ix_(rows, np.append(states, states + errors))]
            target[:] = block * np.outer(real, real)
        return effect

    @cached_property
    def places(self) -> tuple[Indices, Indices]:
        """For each reading of the system, its node (or -1) and its place among that node's."""
        node, place = np.full((2, len(self.open_loop.system.channel)), -1)
        for i, own in enumerate(self.readings):
            node[own], place[own] = i, np.arange(len(own))
        return node, place

    def closed(self, feedback: Sequence[Matrix]) -> ClosedLoop:
        """Under each node's gains from its readings to its corrections."""
        system = self.loop.system
        blocks = [e[:, : len(gain)] @ gain for e, gain in zip(self.effect, feedback, strict=True)]
        values, (rows, columns) = np.hstack(blocks).ravel(), self._entries
        if isinstance(system.gain, np.ndarray):
            gain = system.gain.copy()
            np.add.at(gain, (rows, columns), values)
        else:
            gain = system.gain + sparse.csr_array((values, (rows, columns)), system.gain.shape)
        return replace(self.loop, system=replace(system, gain=gain))

    @cached_property
    def _entries(self) -> tuple[Indices, Indices]:
        columns = np.concatenate(self.readings)
        return self.rows[self.places[0][columns]].T.ravel(), np.tile(columns, 2 * self.n)

    @cached_property
    def _weighted(self) -> Periodic:
        system = self.open_loop.system
        rows = sparse.block_diag(
            [sparse.eye_array(system.size), block_diagonal(self.weight)], "csr"
        )
        return replace(system, base=rows @ system.base, gain=rows @ system.gain)


def build_model(problem: Problem, plant: ScaledPlant, best: References, period: int) -> Model:
    """The model over `period` steps, with the cost in units of `limit`."""
    filters = blank_filters(problem, plant.sampled)
    units = [plant.scale[list(own.keeps)] for own in filters]
    noise = FRAME_NOISE * plant.scale * np.sqrt(np.maximum(np.diag(best.central), 1e-4))
    if problem.frame_bytes is not None and problem.extended_range is not None:
        noise = np.hypot(noise, ROUNDING_NOISE * problem.extended_range)
    sent = np.concatenate([own.T @ noise[list(own.keeps)] for own in filters])
    probe = sparse.csr_array(np.diag(plant.probe * plant.scale)[:, plant.probe > 0])
    unfelt = sparse.csr_array((plant.extended.Dw.shape[0], probe.shape[1]))
    probed = replace(
        plant.extended,
        E=sparse.hstack([plant.extended.E, probe], format="csr"),
        Dw=sparse.hstack([plant.extended.Dw, unfelt], format="csr"),
    )
    loop = error_loop(problem, probed, filters, period, sent, outputs="c", corrections="cx")
    loop = conditioned(loop, plant, filters)

    sensors = [std[: len(own.C)] for own, std in zip(filters, plant.sensor_scale, strict=True)]
    slots = [
        np.concatenate([np.zeros(0), *(link.T @ unit for link in own.links)])
        for own, unit in zip(filters, units, strict=True)
    ]
    unit, states, system = np.concatenate(sensors + slots), np.concatenate(units), loop.system
    parts, places = spans([len(each) for each in sensors + slots]), np.arange(len(unit))
    per_reading = np.append(unit, np.ones(len(system.channel) - len(unit)))
    columns = np.append(np.ones(system.base.shape[1] - 2 * len(states)), np.tile(states, 2))
    system = replace(
        system,
        base=system.base @ sparse.diags_array(columns),
        gain=system.gain @ sparse.diags_array(per_reading),
        reading=sparse.diags_array(1 / per_reading) @ system.reading,
    ).weighted(np.append(np.ones(system.size), 1 / states))
    output, weight = _weights(plant, best, filters)
    return Model(
        filters=filters,
        open_loop=replace(loop, system=system),
        readings=tuple(
            np.append(places[v], places[d])
            for v, d in zip(parts, parts[len(filters) :], strict=False)
        ),
        unit=unit,
        output=output,
        weight=weight,
    )


def _weights(
    plant: ScaledPlant, best: References, filters: Sequence[NodeFilter]
) -> tuple[tuple[Matrix, ...], tuple[Matrix, ...]]:
    outputs, limits = [], []
    for own, P in zip(filters, best.limit, strict=True):
        outputs.append(own.H * plant.scale[list(own.keeps)])
        limits.append(P[np.ix_(own.keeps, own.keeps)])
    errors = [np.sum(H @ P * H, axis=1) for H, P in zip(outputs, limits, strict=True)]
    total = sum(map(np.sum, errors)) or sum(np.sum(H**2) for H in outputs) or 1.0
    count, states = sum(map(len, outputs)), sum(map(len, limits))
    plain, fuller = [], []
    for H, P, error in zip(outputs, limits, errors, strict=True):
        floor = 1e-2 * np.sum(H**2, axis=1) + 1e-300
        alike = OUTPUT_WEIGHT / count * (H.T / np.maximum(error, floor)) @ H
        every_state = STATE_WEIGHT / states * np.diag(1 / np.maximum(np.diag(P), 1.0))
        plain.append(_root(H.T @ H / total))
        fuller.append(_root((1 - OUTPUT_WEIGHT) * H.T @ H / total + alike + every_state))
    return tuple(plain), tuple(fuller)


def _root(cost: Matrix) -> Matrix:
    values, vectors = np.linalg.eigh(cost)
    result: Matrix = np.sqrt(np.maximum(values, 0.0))[:, None] * vectors.T
    return result
