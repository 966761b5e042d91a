"""What the hand-written nodes share: the filter in counts, the C around a step, and the calls.

They are written from the Design's matrices. Of the Program they take only the signals' scales.
"""

import binascii
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from jinja2 import Environment, StrictUndefined

from estimesh.codegen.c.syntax import Dialect
from estimesh.codegen.program.numbers import Raw, Signal, to_raw
from estimesh.codegen.program.program import Program
from estimesh.design.model.network import Design
from estimesh.design.numerics.arrays import Vector
from estimesh.harness.engines.emulator import Emulator


class Counts:
    """One node's matrices, from counts to counts."""

    def __init__(self, design: Design, program: Program) -> None:
        index = program.schedule.node
        gains, self.node = design.filters[index], design.problem.nodes[index]
        x, u, y, z = (
            np.array([signal.scale for signal in signals])
            for signals in (program.states, program.inputs, program.sensors, program.outputs)
        )
        self.A, self.B, self.L = (
            m * s / x[:, None] for m, s in ((gains.A, x), (gains.B, u), (gains.L, y))
        )
        self.C, self.Du = gains.C * x / y[:, None], gains.Du * u / y[:, None]
        self.H, self.Hu, self.D = (
            m * s / z[:, None] for m, s in ((gains.H, x), (gains.Hu, u), (gains.D, y))
        )
        self.M = gains.M * y / x[:, None]
        self.K = [link.K * x / x[:, None] for link in gains.links]
        self.F = [link.F * x / x[:, None] for link in gains.links]
        self.spread: Vector = design.figures.nodes[index].innovation_std / y


@dataclass
class Step:
    """The statements of a step, which leave the next state in x, and what they need."""

    program: Program
    headers: list[str] = field(default_factory=list)
    tables: list[str] = field(default_factory=list)
    body: list[str] = field(default_factory=list)

    def table(self, name: str, values: Vector, kind: str = "signal_t") -> None:
        """Add a constant array."""
        words = ", ".join(map(Dialect(self.program.number).literal, np.ravel(values)))
        self.tables.append(
            f"static const {kind} {name}[] __attribute__((aligned(4))) = {{{words}}};"
        )

    def relative(self, name: str, given: str, signals: Sequence[Signal], sign: str = "-") -> str:
        """Entry i of a vector, with the operating point taken off or put on."""
        if self.program.number.fixed or not any(signal.offset for signal in signals):
            return given
        self.table(name, np.array([signal.offset for signal in signals]))
        return f"({given} {sign} {name}[i])"

    def inputs(self) -> list[str]:
        """Keep each input that is not missed."""
        value = self.relative("u0", "input[i]", self.program.inputs)
        held = f"if (GIVEN(input[i])) u[i] = {value}; else status |= INPUT_HELD;"
        return each(len(self.program.inputs), [held])

    def checks(self, counts: Counts) -> list[str]:
        """Zero v[i] for a sample that is missed, or that the node's own keys reject."""
        node, program, wild = counts.node, self.program, []
        if node.valid_range is not None:
            for name, ends in zip(("low", "high"), node.valid_range.T, strict=True):
                self.table(name, to_raw(program.number, program.sensors, ends))
            wild.append("y[i] < low[i] || y[i] > high[i]")
        if node.gate is not None:
            self.table("gate", node.gate * counts.spread)
            wild.append("v[i] > gate[i] || v[i] < -gate[i]")
        lines = ["if (!GIVEN(y[i])) { v[i] = 0; status |= SAMPLE_MISSED; }"]
        rejected = f"else if ({' || '.join(wild)}) {{ v[i] = 0; status |= REJECTED; }}"
        return lines + [rejected] * bool(wild)

    def source(self) -> str:
        """The whole C file."""
        program, number = self.program, self.program.number
        template = Path(__file__).with_name("rival.c.j2").read_text()
        environment = Environment(undefined=StrictUndefined, trim_blocks=True)
        return environment.from_string(template).render(
            step=self,
            signal=Dialect(number).signal,
            fixed=number.fixed,
            bits=number.bits,
            states=len(program.states),
            inputs=len(program.inputs),
            id=program.schedule.node,
            neighbours=program.schedule.neighbours,
            poll_every=program.schedule.poll_every,
            crc_table=[binascii.crc_hqx(bytes([byte]), 0) for byte in range(256)],
        )


def each(count: int, body: Sequence[str]) -> list[str]:
    """A loop over i."""
    inner = [f"    {line}" for line in body]
    return [f"for (int i = 0; i < {count}; i++) {{", *inner, "}"] * bool(count)


class RivalCalls:
    """A compiled rival, with the calls of a generated node."""

    def __init__(self, program: Program, emulator: Emulator) -> None:
        self.program, self.emulator = program, emulator
        room = 64 + 32 * (len(program.states) + len(program.inputs) + len(program.outputs))
        self._node, self._frame, self._y, self._u, self._z = (
            emulator.allocate(room) for _ in range(5)
        )

    def call(self, name: str, *arguments: int) -> int:
        return self.emulator.call(f"rival_{name}", self._node, *arguments)

    def init(self) -> None:
        self.call("init")

    def seed(self, x: Raw) -> None:
        """It has no start-up to end, and starts at the operating point anyway."""

    def receive(self, frame: bytes) -> int:
        self.emulator.write(self._frame, frame)
        return self.call("receive", self._frame, len(frame))

    def step(self, y: Raw, u: Raw) -> tuple[Raw, int]:
        self.emulator.write(self._y, y.tobytes())
        self.emulator.write(self._u, u.tobytes())
        status = self.call("step", self._y, self._u, self._z)
        z = self.emulator.read(self._z, len(self.program.outputs) * y.itemsize)
        return np.frombuffer(z, y.dtype), status

    def send(self) -> bytes:
        return self.emulator.read(self._frame, self.call("send", self._frame))
