"""The known-answer test that ships with every C node.

The device draws pseudo-random signals, steps the node and hashes all that comes out. So its flash
holds one number in place of test vectors. This file takes the same steps through the reference.
"""

from dataclasses import dataclass

import numpy as np

from .program.numbers import Raw
from .program.program import Program
from .program.reference import ReferenceNode
from .protocol import frames
from .templating import render_template

_MASK = 0xFFFFFFFF
LOUD = 60
"""A value of 2**60 among ordinary ones lays bare even the smallest coefficient in its column."""


@dataclass(frozen=True)
class Plan:
    """Each pass polls another neighbour, in so many trials from a fresh start."""

    passes: int
    trials: int
    quiet: int
    """In the first trials the state runs alone, with every sample, input and frame missed."""
    values: int
    """Drawn per trial: the state, a frame's estimate, the samples and the inputs."""
    fraction_bits: int
    """Float: bits below the exponent in a value's top 16."""
    bias: int


def print_selftest(program: Program) -> str:
    """The text of `<prefix>_selftest.c`."""
    return render_template(
        "c/selftest.c.j2",
        program=program,
        plan=plan_trials(program),
        loud=LOUD,
        carries=_carries(program),
        answer=known_answer(program),
    )


def plan_trials(program: Program) -> Plan:
    """How much this node is tried."""
    number, states = program.number, len(program.states)
    passes = max(2, len(program.neighbours))
    values = 2 * states + len(program.sensors) + len(program.inputs)
    if number.fixed:
        return Plan(passes, 13, 1, values, 0, 0)
    fraction_bits, bias = (7, 127) if number.bits == 32 else (4, 1023)
    return Plan(passes, states + values + 8, states, values, fraction_bits, bias)


def _carries(program: Program) -> list[str]:
    return [name for name in program.memory if name.startswith("carry")]


class _Source:
    """The device's random numbers, and its FNV-1a hash."""

    def __init__(self) -> None:
        self._noise = 1
        self.hash = 0x811C9DC5

    def draw(self, count: int) -> bytearray:
        data = bytearray(count)
        for i in range(count):
            self._noise = (self._noise * 1664525 + 1013904223) & _MASK
            data[i] = self._noise >> 24
        return data

    def mix(self, data: bytes) -> None:
        for byte in data:
            self.hash = ((self.hash ^ byte) * 16777619) & _MASK


def known_answer(program: Program) -> int:
    """The hash that a faithful build of this Program arrives at."""
    plan = plan_trials(program)
    source, node, states = _Source(), ReferenceNode(program), len(program.states)
    for turn in range(plan.passes):
        for trial in range(plan.trials):
            values = _values(program, plan, trial, source)
            x, heard, y, u = np.split(values, np.cumsum([states, states, len(program.sensors)]))
            node.init()
            node.set_step(turn * program.schedule.poll_every & _MASK)
            node.seed(x)
            if trial >= plan.quiet and program.neighbours:
                _, _, _, step = frames.HEADER.unpack_from(node.send())
                receipt = node.receive(frames.encode(program, node.polls() & 0xFF, step, heard))
                source.mix(bytes([receipt]))
            for _ in range(2):
                z, status = node.step(y, u)
                memory = node.memory()
                source.mix(bytes([status & 0xFF, node.polled()]) + node.send() + z.tobytes())
                for name in ("innovation", *_carries(program)):
                    source.mix(memory[name].tobytes() if name in memory else b"")
    return source.hash


def _values(program: Program, plan: Plan, trial: int, source: _Source) -> Raw:
    """One trial's values, as the template's `draw` makes them."""
    number, states = program.number, len(program.states)
    values = np.frombuffer(source.draw(plan.values * number.dtype.itemsize), number.dtype)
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
