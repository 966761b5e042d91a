"""The known-answer test that ships with every node.

The device draws pseudo-random signals, steps the node and hashes all that comes out. So its flash
holds one number in place of test vectors. This file takes the same steps through the reference.
"""

from dataclasses import dataclass, replace

import numpy as np

from .program.numbers import Raw, to_raw
from .program.program import Program
from .program.reference import ReferenceNode
from .protocol import frames

_MASK = 0xFFFFFFFF
LOUD = 60
"""A value of 2**60 among ordinary ones lays bare even the smallest coefficient in its column."""
_RUN = 12


@dataclass(frozen=True)
class Plan:
    """Each pass polls another neighbour, in so many trials from a fresh start."""

    passes: int
    trials: int
    quiet: int
    """In the first trials the state runs alone, with every sample, input and frame missed."""
    values: int
    """Drawn per trial: the state, a frame's values, the samples and the inputs."""
    fraction_bits: int
    """Float: bits below the exponent in a value's top 16."""
    bias: int
    steps: int
    """Per trial: until the frame has acted, and one more to show what that left behind."""
    run: int
    """The trials open the gates, and their seed ends the start-up. So a node with either also
    takes so many steps after a seed, and after none, and hears its own values at each poll."""
    probes: tuple[int | float, ...]
    """The samples of those steps. Their seed and their inputs are missed."""
    gated: tuple[int, ...]
    """The sensors that have a gate."""

    @property
    def all_steps(self) -> int:
        """Of the whole test."""
        return self.passes * self.trials * self.steps + 2 * self.run


def plan_trials(program: Program) -> Plan:
    """How much this node is tried."""
    number, states = program.number, len(program.states)
    passes, steps = max(2, len(program.neighbours)), program.schedule.latency + 1
    values = states + program.wire.values + len(program.sensors) + len(program.inputs)
    sources = (*program.sampling, *(comparison.source for comparison in program.comparisons))
    guarded = any(s.startup or s.late or s.valid or s.gate is not None for s in sources)
    near = [
        signal.offset + 0.7 * signal.scale * std
        for signal, std in zip(program.sensors, program.innovation_std.tolist(), strict=True)
    ]
    probes = tuple(to_raw(number, program.sensors, near).tolist())
    gated = tuple(i for i, source in enumerate(program.sampling) if source.gate is not None)
    rest = steps, (_RUN + steps) * guarded, probes, gated
    if number.fixed:
        return Plan(passes, 13, 1, values, 0, 0, *rest)
    fraction_bits, bias = (7, 127) if number.bits == 32 else (4, 1023)
    return Plan(passes, states + values + 8, states, values, fraction_bits, bias, *rest)


def carries(program: Program) -> list[str]:
    """The vectors of the memory that are hashed beside `innovation`."""
    return [name for name in program.memory if name.startswith("carry")]


class _Device:
    """The node under test, with the device's random numbers and its FNV-1a hash."""

    def __init__(self, program: Program) -> None:
        self.node, self._noise, self.hash = ReferenceNode(program), 1, 0x811C9DC5

    def draw(self, count: int) -> bytearray:
        data = bytearray(count)
        for i in range(count):
            self._noise = (self._noise * 1664525 + 1013904223) & _MASK
            data[i] = self._noise >> 24
        return data

    def hear(self, values: Raw | None) -> None:
        """Deliver the node's own frame in the name of the neighbour that is due, if one is."""
        node, program = self.node, self.node.program
        if node.polls() < 0:
            return
        frame = replace(frames.unpack(program, node.send()), sender=node.polls())
        if values is not None:
            top = values.view("<i2").reshape(-1, values.itemsize // 2)[:, -1]
            frame = replace(frame, values=top if program.wire.short else values)
        self._mix(bytes([node.receive(frames.pack(program, frame))]))

    def observe(self, y: Raw, u: Raw) -> None:
        """Take one step, and hash all that it changes."""
        node = self.node
        z, status = node.step(y, u)
        memory = node.memory()
        self._mix(bytes([status & 0xFF, node.polled() | status >> 8 << 1]))
        self._mix(node.send() + z.tobytes())
        for name in ("innovation", *carries(node.program)):
            self._mix(memory[name].tobytes() if name in memory else b"")

    def _mix(self, data: bytes) -> None:
        for byte in data:
            self.hash = ((self.hash ^ byte) * 16777619) & _MASK


def known_answer(program: Program) -> int:
    """The hash that a faithful build of this Program arrives at."""
    plan, device, number = plan_trials(program), _Device(program), program.number
    node, ends = device.node, [len(program.states), program.wire.values, len(program.sensors)]
    for turn in range(plan.passes):
        for trial in range(plan.trials):
            x, heard, y, u = np.split(_values(program, plan, trial, device), np.cumsum(ends))
            node.init()
            node.set_step(turn * program.schedule.poll_every & _MASK)
            node.seed(x)
            for sensor in plan.gated:
                node.open_gate(sensor)
            if trial >= plan.quiet:
                device.hear(heard)
            for _ in range(plan.steps):
                device.observe(y, u)
    missed = np.full(plan.values, number.lowest if number.fixed else np.nan, number.dtype)
    for seeded in (True, False):
        node.init()
        if seeded:
            node.seed(missed[: len(program.states)])
        for _ in range(plan.run):
            device.hear(None)
            device.observe(np.array(plan.probes, number.dtype), missed[: len(program.inputs)])
    return device.hash


def _values(program: Program, plan: Plan, trial: int, device: _Device) -> Raw:
    """One trial's values, as the template's `draw` makes them."""
    number, states = program.number, len(program.states)
    values = np.frombuffer(device.draw(plan.values * number.dtype.itemsize), number.dtype)
    if number.fixed:
        values >>= plan.trials - 1 - trial
    else:
        top = values.view("<u2").reshape(plan.values, -1)[:, -1]
        exponents = plan.bias + (top >> plan.fraction_bits & 7) - 8 * (trial & 3)
        loud = trial if trial < plan.quiet else trial - plan.quiet
        exponents[loud : loud + 1] = plan.bias + LOUD
        top[:] = top & (0x8000 | (1 << plan.fraction_bits) - 1) | exponents << plan.fraction_bits
    if trial < plan.quiet:
        values[states:] = number.lowest if number.fixed else np.nan
    return values
