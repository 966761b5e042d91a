"""Each step of a node against one float64 step of the Design from the very same state.

Errors cannot add up or die away in one step, so the tolerance is a few roundings, whatever is
missed or lost.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...codegen.program.numbers import to_real
from ...codegen.program.program import NetworkProgram, Program, Status, VectorName
from ...codegen.protocol.frames import unpack
from ...design.model.network import Design
from ...design.numerics.arrays import Indices, Mask, Matrix, Operator, Vector
from ..engines.float64 import MOST_COUNTS, hold_inputs, output_point, sensor_point, valid_range
from ..engines.float64_health import NodeHealth
from .tolerance import Expected, Sums, scales
from .traces import Trace

_KINDS = {"innovation": "innovation", "z": "output", "x": "next state", "values": "value sent"}


@dataclass(frozen=True)
class Fault:
    """A value that is further from float64 than rounding explains."""

    step: int
    node: str
    signal: str
    got: float
    wanted: float
    bound: float


@dataclass(frozen=True, eq=False)
class StepCheck:
    """The largest tolerance for each vector, and the first value beyond its own."""

    tolerances: dict[VectorName, Vector]
    fault: Fault | None
    steps: int
    """Those that were compared."""


class _Sent(NamedTuple):
    """What a node's frame says before each step."""

    values: Matrix
    marks: list[int]


def check_steps(design: Design, network: NetworkProgram, trace: Trace) -> list[StepCheck]:
    """Each node, at every step but those at which it has saturated with reason."""
    sent = [_sent(design, network, trace, i) for i in range(len(network.nodes))]
    return [_NodeRun(design, p, trace, i).check(sent) for i, p in enumerate(network.nodes)]


def _sent(design: Design, network: NetworkProgram, trace: Trace, index: int) -> _Sent:
    program, gains = network.nodes[index], design.filters[index]
    frames = [unpack(program, own[index].frame) for own in trace.replies[:-1]]
    raw = np.array([frame.values for frame in frames], float)
    scale = scales(program, "values") if gains.value_scale is None else gains.value_scale
    return _Sent(raw[:, : len(gains.T)] * scale, [frame.mark for frame in frames])


class _Choices:
    """Which gain meets each sample and frame of a run, as the Design has it."""

    def __init__(
        self, design: Design, program: Program, trace: Trace, v: Expected, sent: Sequence[_Sent]
    ) -> None:
        problem, index, steps = design.problem, program.schedule.node, len(trace.delivered)
        node, gains, health = problem.nodes[index], design.filters[index], NodeHealth(design, index)
        self._number, self._v, self._gate = program.number, v, node.gate if trace.guarded else None
        self.sure = steps
        """The steps before one at which rounding decides whether a sample is used."""
        self.used, self.steady = np.zeros((2, *v.value.shape), bool)
        self.sensor_gains = np.zeros((steps, *gains.M.shape))
        self.link_gains = [np.zeros((steps, *link.K.shape)) for link in gains.links]
        self.polled = np.full((len(gains.links), steps), -1)
        """By slot and step, the step of the poll whose frame acts; -1 for none."""
        self.plain = np.zeros(self.polled.shape, bool)
        """Whether it meets the steady gains."""
        y, valid = trace.signals.y[index], np.isfinite(trace.signals.y[index])
        if trace.guarded:
            low, high = valid_range(node).T
            close = np.minimum(abs(y - low), abs(y - high)) <= v.tolerance + self._slack(0.0)
            self.sure = min([steps, *np.flatnonzero(close.any(axis=1)).tolist()])
            valid &= (low <= y) & (y <= high)
        if trace.seeded:
            health.seed()
        for k in range(steps):
            for sensor in range(len(node.sensors)):
                if not valid[k, sensor]:
                    health.overdue(k, sensor)
                    continue
                used, phase = health.sample(k, sensor, partial(self._exceeds, k, sensor))
                self.used[k, sensor], self.steady[k, sensor] = used, used and not phase
                self.sensor_gains[k, :, sensor] = phase.gain[:, 0] if phase else 0.0
            poll, age = divmod(trace.first_step + k, problem.poll_every)
            if gains.links and age == problem.latency - 1:
                slot, arrived = -poll % len(gains.links), trace.delivered[k - age, index]
                mark = sent[node.listens_to[slot]].marks[k - age]
                used, phase = health.frame(k, slot, mark if arrived else None)
                lasts = slice(k, None if gains.hold else k + 1)
                self.polled[slot, lasts], self.plain[slot, lasts] = -1, used and not phase
                self.polled[slot, k if phase else lasts] = k - age if used else -1
                self.link_gains[slot][k] = phase.gain if phase else 0.0
            health.settling(k)

    def _slack(self, deviations: Vector | float) -> Vector:
        """What a fixed-point limit may allow for rounding."""
        return self._number.fixed * (deviations / 2 + 1) * self._v.count

    def _exceeds(self, step: int, sensor: int, gate: float) -> bool:
        if self._gate is None:
            return False
        size, error = abs(self._v.value[step, sensor]), self._v.tolerance[step, sensor]
        full = self._v.count[sensor] * (self._number.highest - 1) if self._number.fixed else np.inf
        slack = self._slack(float(self._gate[sensor]))[sensor] + 1e-6 * gate
        if size + error >= min(gate, full) * (1 - 1e-6) and size - error <= gate + slack:
            self.sure = min(self.sure, step)
        return bool(size > gate)


class _NodeRun:
    """One node in a trace."""

    def __init__(self, design: Design, program: Program, trace: Trace, index: int) -> None:
        self._design, self._program, self._trace, self._index = design, program, trace, index
        self._node, self._gains = design.problem.nodes[index], design.filters[index]
        self._replies = [replies[index] for replies in trace.replies]
        self._sums = Sums(program, len(trace.delivered))
        self._carried = {stage.name: stage.carry for stage in program.stages}

    def check(self, sent: Sequence[_Sent]) -> StepCheck:
        """`sent` has every node's frames."""
        problem, node, gains, sums = self._design.problem, self._node, self._gains, self._sums
        states, known, signals = self._memory("x"), list(node.inputs), self._trace.signals
        x, u0 = sums.exact("x", states[:-1]), problem.plant.input_operating_point[known]
        u = sums.taken("u", hold_inputs(0 * u0, signals.u[:, known] - u0), abs(u0))

        y = signals.y[self._index] - sensor_point(problem, node)
        sample = sums.taken("y", np.nan_to_num(y), self._offset_size(node.C, node.Du, node.offset))
        measured = sums.add(sample, (-gains.C, x), (-gains.Du, u))
        choices = _Choices(self._design, self._program, self._trace, measured, sent)
        reported = sums.exact("innovation", self._memory("innovation")[1:])
        v = reported.only(choices.steady)

        corrected, slots = x, []
        for k in np.flatnonzero(choices.sensor_gains.any(axis=(0, 1))):
            own = choices.sensor_gains * (np.arange(len(node.sensors)) == k)
            corrected = sums.add(corrected, (own, reported))
        for slot, j in enumerate(node.listens_to):
            d = self._difference(slot, x, sent[j].values, choices.polled[slot])
            slots.append(d.only(choices.plain[slot][:, None]))
            if choices.link_gains[slot].any():
                corrected = sums.add(corrected, (choices.link_gains[slot], d))
        corrected = self._stage("correct", corrected, (gains.M, v))
        for slot, (link, d) in enumerate(zip(gains.links, slots, strict=True)):
            corrected = self._stage(f"fuse{slot}", corrected, (link.K, d))
        # The carries keep up to a count each from what the products see.
        fused = sum(self._carried.get(f"fuse{slot}", False) for slot in range(len(slots)))
        withheld = self._carried.get("correct", False) + (fused if gains.hold else bool(fused))
        c = corrected.widened(withheld * x.count)

        z0, raw = output_point(problem, node), np.array([r.outputs for r in self._replies[1:]])
        z = to_real(self._program.number, self._program.outputs, raw) - z0
        digits = np.abs(z) + self._offset_size(node.H, node.Hu, node.output_offset)
        output = sums.exact("z", 0 * z).widened(2 * sums.epsilon * digits)
        output = sums.add(output, (gains.H, c), (gains.D, v), (gains.Hu, u))

        delta = gains.A - np.eye(len(gains.A))
        following = self._stage("predict", corrected, (delta, c), (gains.B, u))
        if not self._carried.get("predict_rest", True):
            following = following.widened(x.count / 2)
        following = self._stage("steer", following, (gains.L, v))
        for slot, (link, d) in enumerate(zip(gains.links, slots, strict=True)):
            following = self._stage(f"follow{slot}", following, (link.F, d))

        saturated = np.array([reply.status & Status.SATURATED for reply in self._replies[1:]], bool)
        judged = ~(np.logical_or.accumulate(saturated) & sums.may_saturate)
        judged[choices.sure :] = False
        pairs: dict[VectorName, tuple[Expected, Matrix, Vector | float]] = {
            "innovation": (measured.only(choices.used), reported.value, 0.0),
            "z": (output, z, z0),
            "x": (following, states[1:] + np.diff(self._carries(), axis=0), gains.operating_point),
        }
        tolerances = {name: wanted.tolerance.max(axis=0) for name, (wanted, _, _) in pairs.items()}
        pairs["values"] = (self._values(x), sent[self._index].values, 0.0)
        faults = [self._fault(name, judged, *pair) for name, pair in pairs.items()]
        return StepCheck(
            tolerances,
            min(filter(None, faults), key=lambda fault: fault.step, default=None),
            int(np.count_nonzero(judged & np.isfinite(following.tolerance).all(axis=1))),
        )

    def _stage(self, name: str, base: Expected, *products: tuple[Matrix, Expected]) -> Expected:
        if not any(matrix.any() for matrix, _ in products):
            return base
        return self._sums.add(base, *products, carry=self._carried.get(name, False))

    def _offset_size(self, on_states: Operator, on_inputs: Operator, offset: Vector) -> Vector:
        """What a sum at the operating point may lose, in last digits."""
        plant, terms = self._design.problem.plant, sum(self._gains.B.shape) + 1
        x0, u0 = abs(plant.operating_point), abs(plant.input_operating_point)
        size: Vector = terms * (abs(on_states) @ x0 + abs(on_inputs) @ u0 + abs(offset))
        return size

    def _difference(self, slot: int, x: Expected, sent: Matrix, polled: Indices) -> Expected:
        link, sums = self._gains.links[slot], self._sums
        heard = sums.exact("slot", sent[polled][:, list(link.picks)], slot)
        then, acts = replace(x, value=x.value[polled]), polled[:, None] >= 0
        # The product is stored by itself first, and can saturate there.
        expected = sums.add(replace(heard, value=0 * heard.value), (link.T, then.only(acts)))
        d = replace(expected, value=heard.value - expected.value).only(acts)
        return sums.stored(d.widened(sums.epsilon * np.abs(d.value)))

    def _values(self, x: Expected) -> Expected:
        T, scale = self._gains.T, self._gains.value_scale
        values = self._sums.exact("values", x.value @ T.T)
        if scale is None:
            return values
        values = self._sums.add(Expected(scale, 0 * values.value, values.tolerance), (T, x))
        rounding = 0.0 if self._program.number.fixed else 0.5 + 2 * MOST_COUNTS * self._sums.epsilon
        clipped = np.clip(values.value, -MOST_COUNTS * scale, MOST_COUNTS * scale)
        return replace(values, value=clipped).widened(rounding * scale)

    def _memory(self, vector: VectorName) -> Matrix:
        raw = np.array([reply.memory.get(vector, ()) for reply in self._replies], float)
        values: Matrix = raw * scales(self._program, vector)
        return values

    def _carries(self) -> Matrix:
        """The fractions of x that wait in the carries."""
        total = np.zeros((len(self._replies), len(self._program.states)))
        for stage in self._program.stages:
            if stage.carry:
                kept = [reply.memory[f"carry_{stage.name}"] for reply in self._replies]
                total += np.ldexp(np.array(kept, float), -np.array(stage.shifts))
        return total * scales(self._program, "x")

    def _fault(
        self, name: VectorName, judged: Mask, wanted: Expected, got: Matrix, offset: Vector | float
    ) -> Fault | None:
        beyond = np.argwhere(~(np.abs(got - wanted.value) <= wanted.tolerance) & judged[:, None])
        if not len(beyond):
            return None
        at = step, entry = tuple(beyond[0].tolist())
        signal = f'{_KINDS[name]} "{self._program.signals(name)[entry].name}"'
        values = ((got + offset)[at], (wanted.value + offset)[at], wanted.tolerance[at])
        return Fault(step, self._program.name, signal, *map(float, values))
