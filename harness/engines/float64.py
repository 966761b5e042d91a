"""A plain float64 matrix simulation of a Design, as a check on everything else.

On purpose, it shares no code with the Program or with the analysis.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ...design.model.network import Design, NodeFilter
from ...design.model.problem import Node, Problem
from ...design.numerics.arrays import Matrix, Vector
from ..signals import Signals, by_node, compact

_MOST_COUNTS = 2**15 - 1
"""Of a value in a short frame."""


@dataclass(frozen=True, eq=False)
class Float64Trace:
    """Some steps of the simulation. Each tuple has a matrix per node, with a row per step."""

    outputs: tuple[Matrix, ...]
    """In absolute units."""
    innovations: tuple[Matrix, ...]
    """Of every sample that came, rejected or not; NaN where none did."""


class Float64Network:
    """All nodes as one system, with their vectors laid end to end. It starts at step 0."""

    def __init__(self, design: Design) -> None:
        self._problem = problem = design.problem
        filters, nodes = design.filters, problem.nodes
        self._y0, self._z0 = (
            np.concatenate([point(problem, node) for node in nodes])
            for point in (sensor_point, output_point)
        )
        self._known = np.concatenate([np.array(node.inputs, np.intp) for node in nodes])
        self._A, self._B, self._C, self._Du, self._H, self._Hu, self._M, self._L, self._D = (
            block_diagonal(getattr(f, name) for f in filters)
            for name in ("A", "B", "C", "Du", "H", "Hu", "M", "L", "D")
        )
        self._K, self._F = (
            block_diagonal(
                np.hstack([f.A[:, :0], *(getattr(link, name) for link in f.links)]) for f in filters
            )
            for name in "KF"
        )
        self._radio = _Radio(problem, filters)
        self._x: Vector = np.zeros(sum(len(f.A) for f in filters))
        self._u: Vector = np.zeros(len(problem.plant.inputs))
        self._step = 0

    def run(self, signals: Signals, delivered: NDArray[np.bool_]) -> tuple[Matrix, ...]:
        """The outputs of `trace`."""
        return self.trace(signals, delivered).outputs

    def trace(self, signals: Signals, delivered: NDArray[np.bool_]) -> Float64Trace:
        """Go on for one step per row.

        `delivered[k, i]` says whether the frame that node i polls at step k reaches it in time.
        """
        problem, radio, x = self._problem, self._radio, self._x
        inputs = hold_inputs(self._u, signals.u - problem.plant.input_operating_point)
        u = inputs[:, self._known]
        y = np.hstack(signals.y) - self._y0 - u @ self._Du.T
        pushes, seen = u @ self._B.T, np.isfinite(y)
        corrected, innovations = np.empty((len(u), len(x))), np.empty_like(y)
        with np.errstate(over="ignore", invalid="ignore"):
            for k in range(len(u)):
                v = innovations[k] = np.where(seen[k], y[k] - self._C @ x, 0.0)
                d = radio.exchange(self._step + k, x, delivered[k])
                c = corrected[k] = x + self._M @ v + self._K @ d
                x = self._A @ c + pushes[k] + self._L @ v + self._F @ d
            z = corrected @ self._H.T + innovations @ self._D.T + u @ self._Hu.T + self._z0
        self._x, self._step = x, self._step + len(u)
        self._u = inputs[-1] if len(u) else self._u
        sensors = [len(node.sensors) for node in problem.nodes]
        return Float64Trace(
            by_node(z, [len(node.outputs) for node in problem.nodes]),
            by_node(np.where(seen, innovations, np.nan), sensors),
        )


class _Radio:
    """Every link's difference, with one entry for each value that the link compares."""

    def __init__(self, problem: Problem, filters: Sequence[NodeFilter]) -> None:
        self._problem = problem
        self._send = block_diagonal(f.T for f in filters)
        self._expect = block_diagonal(
            np.vstack([f.A[:0], *(link.T for link in f.links)]) for f in filters
        )
        scales = [f.value_scale for f in filters if f.value_scale is not None]
        self._scale = np.concatenate(scales) if scales else None
        first = np.cumsum([0, *(len(f.T) for f in filters)])
        entries = [
            (i, place, len(node.listens_to), first[j] + pick, f.hold)
            for i, (node, f) in enumerate(zip(problem.nodes, filters, strict=True))
            for place, (j, link) in enumerate(zip(node.listens_to, f.links, strict=True))
            for pick in link.picks
        ]
        table = np.array(entries, np.intp).reshape(-1, 5).T
        self._listener, self._place, self._degree, self._value, self._hold = table
        self._polled = np.zeros(len(entries), bool)
        self._in_flight, self._acting = np.zeros((2, len(entries)))

    def exchange(self, step: int, x: Vector, delivered: NDArray[np.bool_]) -> Vector:
        """The differences that act at this step."""
        poll, age = divmod(step, self._problem.poll_every)
        if age == 0:
            sent = self._send @ x
            if self._scale is not None:
                sent = short_values(sent, self._scale)
            self._polled = -poll % self._degree == self._place
            difference = sent[self._value] - self._expect @ x
            self._in_flight = np.where(delivered[self._listener], difference, 0.0)
        self._acting = np.where(self._hold, self._acting, 0.0)
        if age == self._problem.latency - 1:
            self._acting = np.where(self._polled, self._in_flight, self._acting)
        return self._acting


def short_values(values: Matrix, scale: Vector) -> Matrix:
    """Values as a short frame carries them: the nearest 16-bit multiples of their scales."""
    return np.clip(np.floor(values / scale + 0.5), -_MOST_COUNTS - 1, _MOST_COUNTS) * scale


def sensor_point(problem: Problem, node: Node) -> Vector:
    """What the node's sensors read at the operating point."""
    plant = problem.plant
    point: Vector = node.C @ plant.operating_point + node.Du @ plant.input_operating_point
    return point + node.offset


def output_point(problem: Problem, node: Node) -> Vector:
    """Its outputs at the operating point."""
    plant = problem.plant
    point: Vector = node.H @ plant.operating_point + node.Hu @ plant.input_operating_point
    return point + node.output_offset


def hold_inputs(before: Vector, u: Matrix) -> Matrix:
    """Each missed input replaced by the last one that was given."""
    u = np.vstack([before, u])
    last = np.maximum.accumulate(np.isfinite(u) * np.arange(len(u))[:, None], axis=0)
    return np.take_along_axis(u, last, axis=0)[1:]


def block_diagonal(blocks: Iterable[Matrix]) -> Any:
    """One matrix for all nodes, which is sparse where that is faster."""
    return compact(sparse.block_diag([sparse.coo_array(block) for block in blocks], format="csr"))
