"""Runs a build's nodes in a real MicroPython interpreter."""

import re
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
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
from ..checks.compare import Mismatch, located_mismatch
from . import micropython_process as processes
from .micropython_process import Interpreter, find_interpreters
from .network import Scenario
from .piped import (
    FAILED,
    OK,
    Call,
    PipedNode,
    Process,
    ScriptError,
    open_process,
    pieces,
    raw_bytes,
)

_LOW_HALF = 0x8000
"""The module keeps a q31 value's low half less this."""
_PRODUCTS_PER_REQUEST = 200_000
"""A second of the slowest interpreter's time, at most."""


class MicroPythonNode(PipedNode):
    """A Node in the interpreter. In fixed point, its calls run with the heap locked."""

    def __init__(self, program: Program, process: Process) -> None:
        super().__init__(program, process, module_file(program))

    def load(self, module: str, viper: bool) -> None:
        """Run the module's text. With `viper` that path must work; without, it is shut."""
        used = self.ask(Call.LOAD, bytes([viper]) + module.encode(), processes.START_SECONDS)
        if viper and self.program.number.fixed and not used[0]:
            raise CheckError(f"the viper text in {self.source} does not compile")

    def explain(self, error: CheckError) -> str:
        return _explain(error)

    def memory(self, data: bytes) -> dict[str, Raw]:
        vectors = super().memory(data)
        if words(self.program.number) == 2:
            return {name: values ^ _LOW_HALF for name, values in vectors.items()}
        return vectors


class MicroPythonNetwork:
    """Every node of a build, in one interpreter."""

    def __init__(self, programs: Sequence[Program], process: Process) -> None:
        self._programs, self._process = programs, process
        self.nodes = [MicroPythonNode(program, process) for program in programs]
        terms = sum(len(row) + 8 for p in programs for stage in p.stages for row in stage.rows)
        self._batch = max(1, _PRODUCTS_PER_REQUEST // terms)

    def run(
        self,
        y: Sequence[Raw],
        u: Sequence[Raw],
        delivered: NDArray[np.bool_],
        innovations: Sequence[Raw] = (),
    ) -> tuple[list[Raw], NDArray[np.uint16]]:
        """A RawEngine, with the loop inside the interpreter."""
        programs = self._programs
        z = [np.zeros((len(delivered), len(p.outputs)), p.number.dtype) for p in programs]
        status = np.zeros(delivered.shape, np.uint16)
        for start in range(0, len(delivered), self._batch):
            part = slice(start, start + self._batch)
            given = [raw_bytes(p, v[i][part]) for i, p in enumerate(programs) for v in (y, u)]
            request, at = pieces([delivered[part].tobytes(), *given]), 0
            try:
                reply = self._process.ask(Call.RUN, 0, request)
            except CheckError as error:
                raise CheckError(f"a node's module {_explain(error)}") from None
            for result in (array[part] for array in (status, *z, *innovations)):
                values = np.frombuffer(reply, result.dtype, result.size, at)
                result[:] = values.reshape(result.shape)
                at += result.nbytes
        for values in innovations if words(programs[0].number) == 2 else ():
            values ^= _LOW_HALF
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
        ok=OK,
        failed=FAILED,
    )
    return open_process([*interpreter.sized(modules), "-c", driver], "the interpreter")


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
    with ExitStack() as stack:
        try:
            network = stack.enter_context(micropython_network(build, interpreter, viper))
        except CheckError as error:
            raise CheckError(f"as it was imported, {error}") from None
        return located_mismatch(build.network, network.nodes, scenarios)


def _explain(error: CheckError) -> str:
    if not isinstance(error, ScriptError):
        return str(error)
    traceback = str(error).strip()
    # The driver is "<stdin>" to the interpreter, and the module "<string>".
    line = [f" in line {n}" for n in re.findall(r'"<string>", line (\d+)', traceback)[-1:]]
    return f"raised {traceback.splitlines()[-1]}{''.join(line)}"
