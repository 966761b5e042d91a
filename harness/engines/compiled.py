"""A build's C, as it is on disk, compiled for this machine and called through cffi."""

import re
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, cast

import cffi
import numpy as np
from numpy.typing import NDArray

from ... import runtime_c
from ...codegen.build import Build
from ...codegen.program.numbers import Raw
from ...codegen.program.program import NetworkProgram, Program
from ...codegen.templating import render_template, runtime_file
from ...design.errors import CheckError
from ...firmware.compilers.host import compile_for_host, plain_path

HOST_FOLDER = runtime_c.FOLDER / "host"
_SPARE = 4096
"""Bytes after each buffer, so that an edited source that writes a little too far hits nothing."""


def compile_network(
    build: Build,
    output: Path,
    flags: Sequence[str],
    extra: Sequence[Path] = (),
    compiler: Sequence[str] | None = None,
) -> None:
    """Link every node, the table of runtime_c/host/estimesh_host.h and any extra sources."""
    table = output.with_name("nodes.c")
    table.write_text(render_template("host/nodes.c.j2", nodes=build.network.nodes), "utf-8")
    sources = [table, HOST_FOLDER / "network.c", *extra]
    includes = [f"-I{HOST_FOLDER}"]
    for program in build.network.nodes:
        folder = build.folder / program.folder
        if not (folder / f"{program.prefix}.c").is_file():
            raise CheckError(f"{folder / program.prefix}.c is missing; generate the build again")
        folder = plain_path(folder, output.parent)
        sources += [folder / source.name for source in build.c_sources(program)]
        includes.append(f"-I{folder}")
    compile_for_host(sources, output, [*flags, *includes], compiler)


@contextmanager
def compiled_library(build: Build, extra: Sequence[Path] = ()) -> Iterator[Path]:
    """A shared library under a fresh name, so that no earlier one is loaded in its place."""
    with tempfile.TemporaryDirectory(prefix="estimesh-", ignore_cleanup_errors=True) as scratch:
        windows = sys.platform == "win32"
        library = Path(scratch) / ("network.dll" if windows else "network.so")
        compile_network(build, library, ["-O2", "-shared", *([] if windows else ["-fPIC"])], extra)
        yield library


class CompiledNetwork:
    """One instance of every node. `declarations` names the functions of any extra sources."""

    def __init__(self, network: NetworkProgram, library: Path, declarations: str = "") -> None:
        self.network = network
        self.ffi: Any = cffi.FFI()
        header = runtime_file("host/estimesh_host.h")
        self.ffi.cdef(re.split(r"/\* cdef \w+ \*/", header)[1] + declarations)
        try:
            self.library = cast(
                Any, self.ffi.dlopen(str(library), getattr(self.ffi, "RTLD_NOW", 0))
            )
        except OSError as error:
            raise CheckError(f"the C sources do not link: {error}") from None
        self.nodes = [
            CompiledNode(program, self.ffi, self.library.host_node(program.schedule.node))
            for program in network.nodes
        ]

    def run(
        self, y: Sequence[Raw], u: Sequence[Raw], delivered: NDArray[np.bool_]
    ) -> tuple[list[Raw], NDArray[np.uint16]]:
        """Each node's outputs and status over many steps, with the loop in C."""
        ffi, dtype, steps = self.ffi, self.network.number.dtype, len(delivered)
        y = [np.ascontiguousarray(rows, dtype) for rows in y]
        u = [np.ascontiguousarray(rows, dtype) for rows in u]
        z = [np.zeros((steps, len(program.outputs)), dtype) for program in self.network.nodes]
        status = np.zeros(delivered.shape, np.uint16)
        self.library.host_run(
            steps,
            [node.instance for node in self.nodes],
            *([_pointer(ffi, rows) for rows in arrays] for arrays in (y, u, z)),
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
        number, count = self._program.number, len(self._program.outputs)
        status = self._calls.step(self.instance, self._in(y), self._in(u), self._out)
        return self._scratch[: count * number.bits // 8].copy().view(number.dtype), status

    def send(self) -> bytes:
        return self._scratch[: self._calls.send(self.instance, self._out)].tobytes()

    def polls(self) -> int:
        return int(self._calls.polls(self.instance))

    def polled(self) -> bool:
        return bool(self._calls.polled(self.instance))

    def memory(self) -> dict[str, Raw]:
        self._calls.memory(self.instance, self._out)
        vectors, start = {}, 0
        for name, labels in self._program.memory.items():
            dtype = np.dtype("<i4") if name.startswith("carry") else self._program.number.dtype
            vectors[name] = np.frombuffer(self._scratch, dtype, len(labels), start).copy()
            start += vectors[name].nbytes
        return vectors


def _pointer(ffi: Any, array: Raw, kind: str = "char[]") -> Any:
    return ffi.from_buffer(kind, array)
