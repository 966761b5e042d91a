"""Each step of a node against one float64 step of the Design from the very same state.

Errors cannot add up or die away in one step, so the tolerance is a few roundings, whatever is
missed or lost. It comes from the Design and the format alone: the Program's own coefficients have
no say in it. Of the Program, only the meaning of its counts is used.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...codegen.program.numbers import to_real
from ...codegen.program.program import NetworkProgram, Program, Status, VectorName
from ...design.model.network import Design
from ...design.numerics.arrays import Matrix, Vector
from ..engines.float64 import hold_inputs
from ..engines.node import Reply
from ..signals import Signals

_EPSILON = float(np.finfo(float).eps)


@dataclass(frozen=True, eq=False)
class Trace:
    """A run of the whole network. `replies[k + 1][i]` is node i's to step k."""

    signals: Signals
    delivered: NDArray[np.bool_]
    first_step: int
    replies: Sequence[Sequence[Reply]]


@dataclass(frozen=True, eq=False)
class Expected:
    """A vector at every step, measured from its operating point, and how far a node may be off."""

    vector: VectorName
    value: Matrix
    tolerance: Matrix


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


class _Arithmetic:
    """Float64 sums, with the most that the node's format may round each by."""

    def __init__(self, program: Program, steps: int) -> None:
        self._program, self._number = program, program.number
        self.epsilon = _EPSILON if self._number.fixed else float(np.finfo(self._number.dtype).eps)
        self.may_saturate = np.zeros(steps, bool)

    def count(self, vector: VectorName) -> Vector:
        """Zero in a float format."""
        scales: Vector = np.array([signal.scale for signal in self._program.signals(vector)])
        return scales if self._number.fixed else 0 * scales

    def exact(self, vector: VectorName, value: Matrix) -> Expected:
        return Expected(vector, value, np.zeros_like(value))

    def taken(self, vector: VectorName, value: Matrix, offset_size: Vector) -> Expected:
        """A value that crossed the node's interface, in absolute units."""
        tolerance = self.count(vector) / 2 + 2 * self.epsilon * (np.abs(value) + offset_size)
        return Expected(vector, value, tolerance)

    def add(
        self, base: Expected, *products: tuple[Matrix, Expected], carry: bool = False
    ) -> Expected:
        """base + Σ matrix × source, where each row's coefficients share one exponent."""
        value = base.value + sum(source.value @ matrix.T for matrix, source in products)
        gains = np.abs(np.hstack([matrix for matrix, _ in products]))
        spread = np.hstack([source.tolerance for _, source in products])
        sizes = np.abs(np.hstack([source.value for _, source in products])) + spread
        terms = np.count_nonzero(gains, axis=1)
        total = np.abs(base.value) + base.tolerance + sizes @ gains.T
        tolerance = base.tolerance + spread @ gains.T + (terms + 2) * self.epsilon * total
        if self._number.fixed:
            count = self.count(base.vector)
            counts = np.concatenate([self.count(source.vector) for _, source in products])
            share, least = (
                (2.0**-14, 2.0**-29) if self._number.bits == 16 else (2.0**-18.9, 2.0**-32)
            )
            grain = np.maximum(share * (gains @ counts), least * count)
            tolerance += grain * ((sizes / counts) @ (gains > 0).T)
            tolerance += 0.0 if carry else (terms > 0) * count / 2
        else:
            tolerance += np.finfo(self._number.dtype).tiny * ((1 + sizes) @ (gains > 0).T)
        return self.stored(Expected(base.vector, value, tolerance))

    def stored(self, result: Expected) -> Expected:
        """Note the steps at which the result may not fit."""
        if self._number.fixed:
            counts = (np.abs(result.value) + result.tolerance) / self.count(result.vector)
            self.may_saturate |= (counts > 0.99 * self._number.highest).any(axis=1)
        return result


def check_steps(design: Design, network: NetworkProgram, trace: Trace, index: int) -> StepCheck:
    """Node `index`, at every step but those at which it has saturated with reason."""
    program, gains = network.nodes[index], design.filters[index]
    node, plant = design.problem.nodes[index], design.problem.plant
    x0, u0, steps = plant.operating_point, plant.input_operating_point, len(trace.delivered)
    arithmetic, carry = _Arithmetic(program, steps), network.number.name == "q15"
    replies = [replies[index] for replies in trace.replies]
    states, carries = _memory(program, replies, "x"), _carries(program, replies)
    x = arithmetic.exact("x", states[:-1])
    digits = len(x0) + len(u0)

    y = trace.signals.y[index] - (node.C @ x0 + node.Du @ u0)
    seen, y0_size = np.isfinite(y), digits * (abs(node.C) @ abs(x0) + abs(node.Du) @ abs(u0))
    sample = arithmetic.taken("innovation", np.where(seen, y, 0.0), y0_size)
    u = arithmetic.taken("u", hold_inputs(0 * u0, trace.signals.u - u0), abs(u0))
    measured = arithmetic.add(sample, (-gains.C, x), (-node.Du, u))
    measured = Expected("innovation", measured.value * seen, measured.tolerance * seen)
    v = arithmetic.exact("innovation", _memory(program, replies, "innovation")[1:])

    slots = [
        arithmetic.stored(Expected("slot", d, arithmetic.epsilon * np.abs(d)))
        for d in _slots(design, network, trace, index)
    ]
    corrected = arithmetic.add(x, (gains.M, v), carry=carry)
    for link, slot in zip(gains.links, slots, strict=True):
        corrected = arithmetic.add(corrected, (link.K, slot), carry=carry)
    # The carries keep up to a count each from what the products see.
    withheld = carry * (1 + (len(slots) if gains.hold else bool(slots))) * arithmetic.count("x")
    c = Expected("corrected", corrected.value, corrected.tolerance + withheld)

    z = to_real(network.number, program.outputs, np.array([r.outputs for r in replies[1:]]))
    z = z - node.H @ x0
    rounded = 2 * arithmetic.epsilon * (np.abs(z) + digits * (abs(node.H) @ abs(x0)))
    output = arithmetic.add(Expected("z", 0 * z, rounded), (gains.H, c), (gains.D, v))

    delta = gains.A - np.eye(len(gains.A))
    following = arithmetic.add(corrected, (delta, c), (gains.B, u), carry=carry)
    # The prediction may be rounded in two parts.
    again = (not carry) * arithmetic.count("x") / 2
    following = Expected("x", following.value, following.tolerance + again)
    following = arithmetic.add(following, (gains.L, v), carry=carry)
    for link, slot in zip(gains.links, slots, strict=True):
        following = arithmetic.add(following, (link.F, slot), carry=carry)

    saturated = np.array([reply.status & Status.SATURATED for reply in replies[1:]], bool)
    judged = ~(np.logical_or.accumulate(saturated) & arithmetic.may_saturate)
    pairs: list[tuple[Expected, Matrix, Vector | float]] = [
        (measured, v.value, 0.0),
        (output, z, node.H @ x0),
        (following, states[1:] + np.diff(carries, axis=0), gains.operating_point),
    ]
    faults = [_fault(program, judged, *pair) for pair in pairs]
    return StepCheck(
        {wanted.vector: wanted.tolerance.max(axis=0) for wanted, _, _ in pairs},
        min(filter(None, faults), key=lambda fault: fault.step, default=None),
        int(np.count_nonzero(judged & np.isfinite(following.tolerance).all(axis=1))),
    )


def _memory(program: Program, replies: Sequence[Reply], vector: VectorName) -> Matrix:
    scales = np.array([signal.scale for signal in program.signals(vector)])
    values: Matrix = np.array([reply.memory.get(vector, ()) for reply in replies], float) * scales
    return values


def _carries(program: Program, replies: Sequence[Reply]) -> Matrix:
    """The fractions of x that wait in the carries."""
    total = np.zeros((len(replies), len(program.states)))
    for stage in program.stages:
        if stage.carry:
            kept = np.array([reply.memory[f"carry_{stage.name}"] for reply in replies], float)
            total += np.ldexp(kept, -np.array(stage.shifts))
    return total * [signal.scale for signal in program.states]


def _slots(design: Design, network: NetworkProgram, trace: Trace, index: int) -> list[Matrix]:
    """What each slot should hold at every step, from the states that the nodes had."""
    senders, steps = design.problem.nodes[index].listens_to, np.arange(len(trace.delivered))
    poll, rest = np.divmod(trace.first_step + steps, design.problem.poll_every)
    own, *others = (
        _memory(network.nodes[i], [replies[i] for replies in trace.replies[:-1]], "x")
        for i in (index, *senders)
    )
    slots = []
    for place, other in enumerate(others):
        polled = (rest == 0) & (-poll % len(senders) == place)
        slot = (other - own) * (polled & trace.delivered[:, index])[:, None]
        latest = np.maximum.accumulate(steps * polled)
        slots.append(slot[latest] if design.filters[index].hold else slot)
    return slots


def _fault(
    program: Program,
    judged: NDArray[np.bool_],
    wanted: Expected,
    got: Matrix,
    offset: Vector | float,
) -> Fault | None:
    beyond = np.argwhere(~(np.abs(got - wanted.value) <= wanted.tolerance) & judged[:, None])
    if not len(beyond):
        return None
    at = step, entry = tuple(beyond[0].tolist())
    kind = {"z": "output", "x": "next state"}.get(wanted.vector, wanted.vector)
    name = program.signals(wanted.vector)[entry].name
    values = ((got + offset)[at], (wanted.value + offset)[at], wanted.tolerance[at])
    return Fault(step, program.name, f'{kind} "{name}"', *map(float, values))
