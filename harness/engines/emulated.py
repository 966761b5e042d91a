"""The generated C, cross-compiled and called on an emulated core."""

from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from ...codegen.build import Build
from ...codegen.program.numbers import Raw
from ...codegen.program.program import Program
from ...firmware.compilers.elf import Elf
from ...firmware.compilers.objects import LAYOUT, compile_node
from ...firmware.compilers.targets import Target
from ...firmware.compilers.toolchain import Toolchain
from ..checks.compare import Mismatch, located_mismatch
from .emulator import Emulator
from .network import Scenario
from .node import DirectNode


class EmulatedCalls:
    """One node on a core of its own. Every buffer ends where memory does, so overruns fault."""

    def __init__(self, program: Program, target: Target, elf: Elf) -> None:
        self.program = program
        self.emulator = core = Emulator(target, elf)
        self._dtype = program.number.dtype
        table = core.read(elf.symbols[LAYOUT].address, 4 * (1 + len(program.memory)))
        self.size, *self._offsets = np.frombuffer(table, "<u4").tolist()
        self._node = core.allocate(self.size)
        # Real RAM does not start at zero, so init must not count on it.
        core.write(self._node, b"\xa5" * self.size)
        self._x, self._y, self._u, self._z = (
            core.allocate(len(signals) * self._dtype.itemsize) if signals else 0
            for signals in (program.states, program.sensors, program.inputs, program.outputs)
        )
        self._frame_size = program.wire.size
        self._room = 8 * self._frame_size
        self._frames_end = core.allocate(self._room) + self._room

    def call(self, name: str, *arguments: int) -> int:
        """Call the node's function of this name, with the node as its first argument."""
        return self.emulator.call(f"{self.program.prefix}_{name}", self._node, *arguments)

    def init(self) -> None:
        self.call("init")

    def seed(self, x: Raw) -> None:
        self.call("seed", self._put(self._x, x))

    def set_step(self, step: int) -> None:
        self.call("set_step", step)

    def receive(self, frame: bytes) -> int:
        if len(frame) > self._room:
            self._room = 8 * len(frame)
            self._frames_end = self.emulator.allocate(self._room) + self._room
        start = self._frames_end - len(frame)
        self.emulator.write(start, frame)
        return self.call("receive", start, len(frame))

    def step(self, y: Raw, u: Raw) -> tuple[Raw, int]:
        return self._estimate("step", y, u)

    def correct(self, y: Raw, u: Raw) -> tuple[Raw, int]:
        return self._estimate("correct", y, u)

    def predict(self, u: Raw) -> int:
        return self.call("predict", self._put(self._u, u))

    def send(self) -> bytes:
        start = self._frames_end - self._frame_size
        return self.emulator.read(start, min(self.call("send", start), self._frame_size))

    def polls(self) -> int:
        return (self.call("polls") + 2**31) % 2**32 - 2**31

    def polled(self) -> bool:
        return bool(self.call("polled"))

    def memory(self) -> dict[str, Raw]:
        node = self.emulator.read(self._node, self.size)
        return {
            name: np.frombuffer(node, self.program.memory_type(name), len(labels), at)
            for (name, labels), at in zip(self.program.memory.items(), self._offsets, strict=True)
        }

    def _estimate(self, call: str, y: Raw, u: Raw) -> tuple[Raw, int]:
        status = self.call(call, self._put(self._y, y), self._put(self._u, u), self._z)
        z = self.emulator.read(self._z, len(self.program.outputs) * self._dtype.itemsize)
        return np.frombuffer(z, self._dtype), status

    def _put(self, address: int, values: Raw) -> int:
        self.emulator.write(address, np.asarray(values, self._dtype).tobytes())
        return address


def emulated_node(build: Build, program: Program, toolchain: Toolchain) -> EmulatedCalls:
    """The node's files as they are on disk."""
    with TemporaryDirectory(prefix="estimesh-") as scratch:
        elf = compile_node(build, program, toolchain, Path(scratch)).link_callable()
    return EmulatedCalls(program, toolchain.target, elf)


def compare_emulated(
    build: Build, toolchain: Toolchain, scenarios: Sequence[Scenario]
) -> Mismatch | None:
    """`first_mismatch` with every node on a core. A crash or a hang is a CheckError."""
    nodes = [DirectNode(emulated_node(build, p, toolchain)) for p in build.network.nodes]
    return located_mismatch(build.network, nodes, scenarios)
