"""A plain float64 matrix simulation of a Design, as a check on everything else.

On purpose, it shares no arithmetic and no choice of gains with the Program or with the analysis.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ...codegen.program.program import Status
from ...codegen.protocol.graph import relays
from ...design.model.network import Design
from ...design.model.problem import Node, Problem
from ...design.numerics.arrays import Mask, Matrix, Vector
from ..signals import Signals, by_node, compact
from .float64_health import DOUBT, NodeHealth

MOST_COUNTS = 2**15 - 1
"""Of a value in a short frame."""
_MISSED, _REJECTED = int(Status.SAMPLE_MISSED), int(Status.SAMPLE_REJECTED)
_POLL_MISSED, _SETTLING = int(Status.POLL_MISSED), int(Status.SETTLING)


@dataclass(frozen=True, eq=False)
class Float64Trace:
    """Some steps of the simulation. Each tuple has a matrix per node, with a row per step."""

    outputs: tuple[Matrix, ...]
    """In absolute units."""
    status: NDArray[np.uint16]
    """Per step and node: the flags of samples, inputs, missed polls and settling."""
    innovations: tuple[Matrix, ...]
    """Zero where no sample was used."""


class Float64Network:
    """All nodes as one system, with their vectors laid end to end. It starts cold at step 0."""

    def __init__(self, design: Design) -> None:
        self._design, self._problem = design, design.problem
        filters, nodes = design.filters, design.problem.nodes
        self._y0, self._z0 = (
            np.concatenate([point(design.problem, node) for node in nodes])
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
        self._valid = np.vstack([valid_range(node) for node in nodes]).T
        self._sensors = [(i, k) for i, node in enumerate(nodes) for k in range(len(node.sensors))]
        self._states = _spans([len(f.A) for f in filters])
        self._health = [NodeHealth(design, i) for i in range(len(nodes))]
        self._radio = _Radio(design, self._health)
        self._x: Vector = np.zeros(self._states[-1].stop)
        self._u: Vector = np.zeros(len(design.problem.plant.inputs))
        self._step = 0

    def reboot(self, index: int) -> None:
        """The node starts again before the next step, and knows at once that it is late."""
        self._x[self._states[index]] = 0.0
        self._health[index] = NodeHealth(self._design, index)
        self._health[index].take_over(self._step)
        self._radio.forget(index)

    def run(self, signals: Signals, delivered: NDArray[np.bool_]) -> tuple[Matrix, ...]:
        """The outputs of `trace`."""
        return self.trace(signals, delivered).outputs

    @np.errstate(over="ignore", invalid="ignore")
    def trace(self, signals: Signals, delivered: NDArray[np.bool_]) -> Float64Trace:
        """Go on for one step per row.

        `delivered[k, i]` says whether the frame that node i polls at step k reaches it in time.
        """
        problem, x, given = self._problem, self._x, np.hstack(signals.y)
        inputs = hold_inputs(self._u, signals.u - problem.plant.input_operating_point)
        u, came = inputs[:, self._known], np.isfinite(given)
        y, pushes = given - self._y0 - u @ self._Du.T, u @ self._B.T
        valid = came & (self._valid[0] <= given) & (given <= self._valid[1])
        corrected, status = np.empty((len(u), len(x))), np.zeros(delivered.shape, np.uint16)
        innovations, steady = np.empty_like(y), np.empty_like(y)
        for k in range(len(u)):
            c, flags = x.copy(), [0] * len(self._health)
            d = self._radio.exchange(self._step, x, delivered[k], c, flags)
            innovations[k] = y[k] - self._C @ x
            v = steady[k] = self._sample(innovations[k], came[k], valid[k], c, flags)
            c = corrected[k] = c + self._M @ v + self._K @ d
            x = self._A @ c + pushes[k] + self._L @ v + self._F @ d
            status[k] = [
                flag | _SETTLING * health.settling(self._step)
                for flag, health in zip(flags, self._health, strict=True)
            ]
            self._step += 1
        z = corrected @ self._H.T + steady @ self._D.T + u @ self._Hu.T + self._z0
        self._x, self._u = x, inputs[-1] if len(u) else self._u
        for i, node in enumerate(problem.nodes):
            held = ~np.isfinite(signals.u[:, list(node.inputs)]).all(axis=1)
            status[held, i] |= np.uint16(Status.INPUT_HELD)
        outputs = by_node(z, [len(node.outputs) for node in problem.nodes])
        sensors = [len(node.sensors) for node in problem.nodes]
        return Float64Trace(outputs, status, by_node(innovations, sensors))

    def _sample(self, v: Vector, came: Mask, valid: Mask, c: Vector, flags: list[int]) -> Vector:
        """The innovations for the steady gains. Those that are not used become zero in `v`, and
        other gains act on `c`."""
        steady, step = np.zeros(len(v)), self._step
        for at, (value, usable) in enumerate(zip(v.tolist(), valid.tolist(), strict=True)):
            i, sensor = self._sensors[at]
            if not usable:
                overdue, v[at] = self._health[i].overdue(step, sensor), 0.0
                flags[i] |= _REJECTED if came[at] else _MISSED * overdue
                continue
            used, phase = self._health[i].sample(step, sensor, abs(value).__gt__)
            if phase:
                c[self._states[i]] += phase.gain[:, 0] * value
            elif used:
                steady[at] = value
            else:
                flags[i], v[at] = flags[i] | _REJECTED, 0.0
        return steady


class _Radio:
    """Every link's difference, with one entry for each value that the link compares."""

    def __init__(self, design: Design, health: Sequence[NodeHealth]) -> None:
        self._problem, self._health, filters = design.problem, health, design.filters
        self._heard = heard = [node.listens_to for node in design.problem.nodes]
        self._send = block_diagonal(f.T for f in filters)
        self._expect = block_diagonal(
            np.vstack([f.A[:0], *(link.T for link in f.links)]) for f in filters
        )
        scales = [f.value_scale for f in filters if f.value_scale is not None]
        self._scale = np.concatenate(scales) if scales else None
        self._values = _spans([len(f.T) for f in filters])
        self._states = _spans([len(f.A) for f in filters])
        links = [
            (i, j, filters[i].links[k]) for i, own in enumerate(heard) for k, j in enumerate(own)
        ]
        picked = [self._values[j].start + pick for _, j, link in links for pick in link.picks]
        self._picked = np.array(picked, np.intp)
        self._held = np.array([filters[i].hold for i, _, link in links for _ in link.picks], bool)
        slots, passed = iter(_spans([len(link.picks) for _, _, link in links])), relays(heard)
        self._slots = [[next(slots) for _ in own] for own in heard]
        self._relays = [[passed[i, j] for j in own] for i, own in enumerate(heard)]
        self._taken, self._acting = np.zeros((2, len(self._picked)))
        self._polls: dict[int, tuple[int, int | None]] = {}
        """By listener, the slot that awaits its turn and the mark of its frame."""

    def forget(self, index: int) -> None:
        """Empty the node's slots."""
        self._polls.pop(index, None)
        for entries in self._slots[index]:
            self._acting[entries] = 0.0

    def exchange(
        self, step: int, x: Vector, delivered: Mask, c: Vector, flags: list[int]
    ) -> Vector:
        """The differences for the steady gains at this step. Other gains act on `c`."""
        poll, age = divmod(step, self._problem.poll_every)
        if age == 0:
            self._poll(step, poll, x, delivered)
        self._acting = np.where(self._held, self._acting, 0.0)
        for i, (slot, mark) in self._polls.items() if age == self._problem.latency - 1 else ():
            (used, phase), entries = self._health[i].frame(step, slot, mark), self._slots[i][slot]
            self._acting[entries] = self._taken[entries] if used and not phase else 0.0
            if phase:
                c[self._states[i]] += phase.gain @ self._taken[entries]
            flags[i] |= _POLL_MISSED * (mark is None)
        return self._acting

    def _poll(self, step: int, poll: int, x: Vector, delivered: Mask) -> None:
        sent = self._send @ x
        marks = [own.mark(step, by) for own, by in zip(self._health, self._relays, strict=True)]
        if self._scale is not None:
            counts = sent / self._scale
            if (clipped := np.abs(counts) > MOST_COUNTS).any():
                ends = zip(marks, self._values, strict=True)
                marks = [max(mark, DOUBT) if clipped[own].any() else mark for mark, own in ends]
            sent = np.clip(np.floor(counts + 0.5), -MOST_COUNTS, MOST_COUNTS) * self._scale
        self._taken = sent[self._picked] - self._expect @ x
        self._polls = {
            i: (-poll % len(own), marks[own[-poll % len(own)]] if delivered[i] else None)
            for i, own in enumerate(self._heard)
            if own
        }


def _spans(lengths: Sequence[int]) -> list[slice]:
    return [slice(*ends) for ends in pairwise(accumulate(lengths, initial=0))]


def valid_range(node: Node) -> Matrix:
    """Per sensor, the lowest and the highest sample that is used."""
    everything = np.tile([-np.inf, np.inf], (len(node.sensors), 1))
    return everything if node.valid_range is None else node.valid_range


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
