"""A build's C, as it is on disk, compiled for this machine and called through cffi."""

import re
import shutil
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import cffi
import numpy as np
from numpy.typing import NDArray

from ... import runtime_c
from ...codegen.build import Build
from ...codegen.micropython.printer import module_file
from ...codegen.program.numbers import Raw
from ...codegen.program.program import NetworkProgram, Program
from ...codegen.templating import render_template, runtime_file
from ...design.errors import CheckError
from ...firmware.compilers.host import compile_for_host
from .node import memory_types, no_halves, read_memory
from .piped import PipedNode, open_process

HOST_FOLDER = runtime_c.FOLDER / "host"
_MOST_OPTIMISED = 64
"""Nodes. With more, a full optimisation would take longer than the run that it speeds up."""
_SPARE = 4096
"""Bytes after each buffer, so that an edited source that writes a little too far hits nothing."""


def has_halves(build: Build) -> bool:
    """Whether the files on disk have `correct` and `predict`, which the first release's lack."""
    program = build.network.nodes[0]
    if build.language == "c":
        name, word = f"{program.prefix}.h", f"{program.prefix}_correct("
    else:
        name, word = module_file(program), "def correct("
    path = build.folder / program.folder / name
    return path.is_file() and word.encode() in path.read_bytes()


def compile_network(
    build: Build,
    output: Path,
    flags: Sequence[str],
    extra: Sequence[Path] = (),
    compiler: Sequence[str] | None = None,
    *,
    programs: Sequence[Program] = (),
    selftest: bool = False,
) -> None:
    """Link the nodes, or only these, with the table of estimesh_host.h and any extra sources."""
    programs, halves = programs or build.network.nodes, has_halves(build)
    with tempfile.TemporaryDirectory(prefix="estimesh-") as scratch:
        table = Path(scratch, "table.c")
        table.write_text(render_template("host/table.c.j2", nodes=programs), "utf-8")
        sources = [table, HOST_FOLDER / "network.c", *extra]
        for program in programs:
            sources += _copy_node(build, program, Path(scratch), halves, selftest)
        try:
            compile_for_host(sources, output, [*flags, f"-I{HOST_FOLDER}"], compiler)
        except CheckError as error:
            raise CheckError(str(error).replace(scratch, str(build.folder))) from None


def _copy_node(
    build: Build, program: Program, scratch: Path, halves: bool, selftest: bool
) -> list[Path]:
    """What to compile of a node. Its entry in the table goes beside a copy of its own headers."""
    (code, *tests), folder = build.c_sources(program), scratch / program.folder
    if not code.is_file():
        raise CheckError(f"{code} is missing; generate the build again")
    tests = tests if selftest else []
    folder.mkdir()
    for path in (code, *tests, *filter(Path.is_file, code.parent.glob("*.h"))):
        shutil.copyfile(path, folder / path.name)
    memory = {name: n * dtype.itemsize for name, (dtype, n) in memory_types(program).items()}
    entry = folder / f"{program.prefix}.host.c"
    text = render_template(
        "host/calls.c.j2", program=program, memory=memory, halves=halves, selftest=bool(tests)
    )
    entry.write_text(text, "utf-8")
    return [entry, *(folder / path.name for path in tests)]


def _optimisation(nodes: int) -> list[str]:
    return ["-O2"] if nodes <= _MOST_OPTIMISED else ["-Og", "-DESTIMESH_SHARED_PARTS"]


@contextmanager
def compiled_library(
    build: Build, extra: Sequence[Path] = (), programs: Sequence[Program] = ()
) -> Iterator[Path]:
    """A shared library under a fresh name, so that no earlier one is loaded in its place."""
    with tempfile.TemporaryDirectory(prefix="estimesh-", ignore_cleanup_errors=True) as scratch:
        windows = sys.platform == "win32"
        library = Path(scratch) / ("network.dll" if windows else "network.so")
        level = _optimisation(len(programs or build.network.nodes))
        flags = [*level, "-shared", *([] if windows else ["-fPIC"])]
        compile_network(build, library, flags, extra, programs=programs)
        yield library


@contextmanager
def compiled_server(build: Build) -> Iterator[Path]:
    """A program that serves every node, with its self-test, to a `piped.Process`."""
    with tempfile.TemporaryDirectory(prefix="estimesh-", ignore_cleanup_errors=True) as scratch:
        server, level = Path(scratch, "network.exe"), _optimisation(len(build.network.nodes))
        compile_network(build, server, level, [HOST_FOLDER / "serve.c"], selftest=True)
        yield server


@contextmanager
def served_nodes(network: NetworkProgram, server: Path) -> Iterator[list[PipedNode]]:
    """The nodes in one run of such a program."""
    with open_process([str(server)], "the test program") as process:
        yield [PipedNode(program, process, f"{program.prefix}.c") for program in network.nodes]


@contextmanager
def compiled_node(build: Build, program: Program) -> Iterator["CompiledNode"]:
    """One node's calls. The others are not compiled."""
    with compiled_library(build, programs=[program]) as library:
        network = CompiledNetwork(replace(build.network, nodes=(program,)), library)
        yield network.nodes[0]


class CompiledNetwork:
    """One instance of every node. `declarations` names the functions of any extra sources."""

    def __init__(self, network: NetworkProgram, library: Path, declarations: str = "") -> None:
        self.network = network
        self.ffi: Any = cffi.FFI()
        header = runtime_file("host/estimesh_host.h")
        declarations = re.split(r"/\* cdef \w+ \*/", header)[1] + declarations
        self.ffi.cdef(declarations.replace("HOST_EXPORT ", ""))
        try:
            self.library = cast(
                Any, self.ffi.dlopen(str(library), getattr(self.ffi, "RTLD_NOW", 0))
            )
        except OSError as error:
            raise CheckError(f"the C sources do not link: {error}") from None
        self.nodes = [
            CompiledNode(program, self.ffi, self.library.host_node(place))
            for place, program in enumerate(network.nodes)
        ]

    def run(
        self,
        y: Sequence[Raw],
        u: Sequence[Raw],
        delivered: NDArray[np.bool_],
        innovations: Sequence[Raw] = (),
    ) -> tuple[list[Raw], NDArray[np.uint16]]:
        """A RawEngine, with the loop in C."""
        ffi, dtype, steps = self.ffi, self.network.number.dtype, len(delivered)
        y = [np.ascontiguousarray(rows, dtype) for rows in y]
        u = [np.ascontiguousarray(rows, dtype) for rows in u]
        z = [np.zeros((steps, len(program.outputs)), dtype) for program in self.network.nodes]
        status = np.zeros(delivered.shape, np.uint16)
        v = innovations or [np.zeros_like(rows) for rows in y]
        self.library.host_run(
            steps,
            [node.instance for node in self.nodes],
            *([_pointer(ffi, rows) for rows in arrays] for arrays in (y, u, z, v)),
            np.ascontiguousarray(delivered, np.uint8).tobytes(),
            _pointer(ffi, status, "uint16_t[]"),
            ffi.new("uint8_t[]", 65536),
        )
        return z, status


class CompiledNode:
    """The calls of one compiled node."""

    def __init__(self, program: Program, ffi: cffi.FFI, calls: Any) -> None:
        self._program, self._ffi, self._calls = program, ffi, calls
        # Not zeros: _init must not rely on them.
        self._store = np.full(calls.size // 8 + _SPARE, 0x5A5A5A5A5A5A5A5A, np.uint64)
        self.instance = _pointer(ffi, self._store)
        self._scratch = np.zeros(calls.size + _SPARE, np.uint8)
        self._out = _pointer(ffi, self._scratch, "uint8_t[]")
        self.init()

    def _in(self, values: Raw) -> Any:
        return _pointer(self._ffi, np.ascontiguousarray(values, self._program.number.dtype))

    def init(self) -> None:
        self._calls.init(self.instance)

    def seed(self, x: Raw) -> None:
        self._calls.seed(self.instance, self._in(x))

    def set_step(self, step: int) -> None:
        self._calls.set_step(self.instance, step)

    def receive(self, frame: bytes) -> int:
        return int(self._calls.receive(self.instance, frame, len(frame)))

    def step(self, y: Raw, u: Raw) -> tuple[Raw, int]:
        return self._estimate(self._calls.step, y, u)

    def correct(self, y: Raw, u: Raw) -> tuple[Raw, int]:
        return self._estimate(self._half(self._calls.correct), y, u)

    def predict(self, u: Raw) -> int:
        return int(self._half(self._calls.predict)(self.instance, self._in(u)))

    def _half(self, call: Any) -> Any:
        if call == self._ffi.NULL:
            raise no_halves(f"{self._program.prefix}.c")
        return call

    def _estimate(self, call: Any, y: Raw, u: Raw) -> tuple[Raw, int]:
        number, count = self._program.number, len(self._program.outputs)
        status = call(self.instance, self._in(y), self._in(u), self._out)
        return self._scratch[: count * number.bits // 8].copy().view(number.dtype), status

    def send(self) -> bytes:
        return self._scratch[: self._calls.send(self.instance, self._out)].tobytes()

    def polls(self) -> int:
        return int(self._calls.polls(self.instance))

    def polled(self) -> bool:
        return bool(self._calls.polled(self.instance))

    def memory(self) -> dict[str, Raw]:
        self._calls.memory(self.instance, self._out)
        return read_memory(self._program, self._scratch[: self._calls.memory_size].tobytes())


def _pointer(ffi: Any, array: Raw, kind: str = "char[]") -> Any:
    return ffi.from_buffer(kind, array)
