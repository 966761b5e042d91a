"""Runs a build's nodes in a real MicroPython interpreter."""

import re
import struct
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from enum import IntEnum
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ...codegen.build import Build
from ...codegen.micropython.layout import typecode, words
from ...codegen.micropython.printer import module_file
from ...codegen.program.numbers import NumberFormat, Raw
from ...codegen.program.program import Program
from ...codegen.templating import render_template
from ...design.errors import CheckError
from ...firmware.bundles.micropython import device_sources, read_module
from ..checks.compare import Mismatch, first_mismatch
from . import micropython_process as processes
from .micropython_process import Interpreter, Process, ScriptError, find_interpreters, open_process
from .network import Scenario
from .node import Reply

_PRODUCTS_PER_REQUEST = 200_000
"""A second of the slowest interpreter's time, at most."""
_STATE = struct.Struct("<hBH")


class _Call(IntEnum):
    LOAD = 0
    START = 1
    STEP = 2
    RUN = 3


class MicroPythonNode:
    """A Node in the interpreter. In fixed point, its calls run with the heap locked."""

    def __init__(self, program: Program, process: Process) -> None:
        self._program, self._process = program, process

    def load(self, module: str, viper: bool) -> None:
        """Run the module's text. With `viper` that path must work; without, it is shut."""
        used = self._ask(_Call.LOAD, bytes([viper]) + module.encode(), processes.START_SECONDS)
        if viper and self._program.number.fixed and not used[0]:
            raise CheckError(f"the viper text in {module_file(self._program)} does not compile")

    def start(self, step: int | None = None, seed: Raw | None = None) -> Reply:
        request = struct.pack("<i", -1 if step is None else step % self._program.schedule.wrap)
        request += b"" if seed is None else _bytes(self._program, seed)
        return self._state(self._ask(_Call.START, request))

    def step(self, frames: Sequence[bytes], y: Raw, u: Raw) -> Reply:
        program, count = self._program, len(frames)
        reply = self._ask(_Call.STEP, _pieces([_bytes(program, y), _bytes(program, u), *frames]))
        end = count + 2 + len(program.outputs) * program.number.dtype.itemsize
        return replace(
            self._state(reply[end:]),
            receipts=tuple(reply[:count]),
            status=int.from_bytes(reply[count : count + 2], "little"),
            outputs=np.frombuffer(reply[count + 2 : end], program.number.dtype),
        )

    def _state(self, reply: bytes) -> Reply:
        program, memory = self._program, {}
        try:
            polls, polled, size = _STATE.unpack_from(reply)
            at = end = _STATE.size + size
            for name, labels in program.memory.items():
                dtype = np.dtype("<i4") if name.startswith("carry") else program.number.dtype
                values = np.frombuffer(reply, dtype, len(labels), at)
                # The module keeps a q31 value's low half less 32768.
                memory[name] = values ^ 0x8000 if words(program.number) == 2 else values
                at += values.nbytes
        except (ValueError, struct.error):
            raise CheckError(f"{module_file(program)} is not of this design's sizes") from None
        return Reply(reply[_STATE.size : end], polls, bool(polled), memory=memory)

    def _ask(self, call: _Call, payload: bytes, seconds: float | None = None) -> bytes:
        program = self._program
        return _ask(self._process, call, program, payload, module_file(program), seconds)


class MicroPythonNetwork:
    """Every node of a build, in one interpreter."""

    def __init__(self, programs: Sequence[Program], process: Process) -> None:
        self._programs, self._process = programs, process
        self.nodes = [MicroPythonNode(program, process) for program in programs]
        terms = sum(len(row) + 8 for p in programs for stage in p.stages for row in stage.rows)
        self._batch = max(1, _PRODUCTS_PER_REQUEST // terms)

    def run(
        self, y: Sequence[Raw], u: Sequence[Raw], delivered: NDArray[np.bool_]
    ) -> tuple[list[Raw], NDArray[np.uint16]]:
        """A RawEngine, with the loop inside the interpreter."""
        programs = self._programs
        z = [np.zeros((len(delivered), len(p.outputs)), p.number.dtype) for p in programs]
        status = np.zeros(delivered.shape, np.uint16)
        for start in range(0, len(delivered), self._batch):
            part = slice(start, start + self._batch)
            given = [_bytes(p, v[i][part]) for i, p in enumerate(programs) for v in (y, u)]
            request = _pieces([delivered[part].tobytes(), *given])
            reply, at = _ask(self._process, _Call.RUN, programs[0], request, "a node's module"), 0
            for result in (array[part] for array in (status, *z)):
                values = np.frombuffer(reply, result.dtype, result.size, at)
                result[:] = values.reshape(result.shape)
                at += result.nbytes
        return z, status


def open_driver(
    number: NumberFormat, interpreter: Interpreter, modules: Sequence[str]
) -> AbstractContextManager[Process]:
    """An interpreter that waits for these modules, and then for calls on them."""
    driver = render_template(
        "micropython/driver.py.j2",
        typecode=typecode(number),
        words=words(number),
        lock_heap=number.fixed,
        manual_gc=interpreter.manual_gc,
        ok=processes.OK,
        failed=processes.FAILED,
    )
    return open_process([*interpreter.sized(modules), "-c", driver])


@contextmanager
def micropython_network(
    build: Build, interpreter: Interpreter | None = None, viper: bool = True
) -> Iterator[MicroPythonNetwork]:
    """The modules as they are on disk; for a C build, those that it would have."""
    interpreter, programs = interpreter or find_interpreters()[0], build.network.nodes
    modules = [read_module(build, program) for program in programs]
    with open_driver(build.network.number, interpreter, modules) as process:
        network = MicroPythonNetwork(programs, process)
        for node, module in zip(network.nodes, modules, strict=True):
            node.load(module, viper and interpreter.viper)
        yield network


@contextmanager
def device_command(build: Build, program: Program) -> Iterator[list[str]]:
    """A command that serves the `hil` protocol for one node on its standard input and output."""
    interpreter, sources = find_interpreters()[0], device_sources(build, program)
    sources["main.py"] = render_template(
        "micropython/hil_on_pipes.py.j2", program=program, manual_gc=interpreter.manual_gc
    )
    with tempfile.TemporaryDirectory() as scratch:
        for name, text in sources.items():
            Path(scratch, name).write_text(text, encoding="utf-8")
        yield [*interpreter.sized(sources.values()), str(Path(scratch, "main.py"))]


def code_paths(build: Build) -> dict[str, tuple[Interpreter, bool]]:
    """Where to check each path of a build's modules, and whether it is viper, by description."""
    found = find_interpreters()
    first, last = found[0], found[-1]
    if not build.network.number.fixed:
        return {f"MicroPython ({first.name})": (first, False)}
    if not first.viper:
        return {f"MicroPython bytecode ({last.name}; no viper here to check)": (last, False)}
    return {
        f"MicroPython viper ({first.name})": (first, True),
        f"MicroPython bytecode ({last.name})": (last, False),
    }


def compare_micropython(
    build: Build, scenarios: Sequence[Scenario], interpreter: Interpreter, viper: bool
) -> Mismatch | None:
    """`first_mismatch` for one path. An exception, a crash or a hang is a CheckError."""
    place = ["as it was imported"]

    def on_step(scenario: Scenario, step: int) -> None:
        place[0] = f"at step {step} ({scenario.name})" if step >= 0 else "as it started"

    try:
        with micropython_network(build, interpreter, viper) as network:
            return first_mismatch(build.network, network.nodes, scenarios, on_step)
    except CheckError as error:
        raise CheckError(f"{place[0]}, {error}") from None


def _ask(
    process: Process,
    call: _Call,
    program: Program,
    payload: bytes,
    who: str,
    seconds: float | None = None,
) -> bytes:
    request = struct.pack("<BHI", call, program.schedule.node, len(payload)) + payload
    try:
        return process.ask(request, seconds or processes.HANG_SECONDS)
    except ScriptError as error:
        traceback = str(error).strip()
        # The driver is "<stdin>" to the interpreter, and the module "<string>".
        line = [f" in line {n}" for n in re.findall(r'"<string>", line (\d+)', traceback)[-1:]]
        raise CheckError(f"{who} raised {traceback.splitlines()[-1]}{''.join(line)}") from None
    except CheckError as error:
        raise CheckError(f"{who} {error}") from None


def _bytes(program: Program, values: Raw) -> bytes:
    return np.asarray(values, program.number.dtype).tobytes()


def _pieces(pieces: Sequence[bytes]) -> bytes:
    return b"".join(struct.pack("<I", len(piece)) + piece for piece in pieces)
