"""Opens the line to a node: a serial port, or else a device that runs on this machine."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass

from ...codegen.build import Build
from ...codegen.program.program import Program
from ...firmware.bundles.node_sources import node_sources
from ...firmware.compilers.toolchain import find_toolchain
from ...firmware.images.boards import Board
from ...firmware.images.image import build_binaries
from ..engines.micropython import device_command
from .device import DeviceNode
from .emulated_board import EmulatedBoard
from .lines import Line, ProcessLine, SerialLine
from .link import Link


@dataclass(frozen=True)
class Connection:
    """How devices are reached."""

    baud: int
    timeout: float
    board: Board
    """Whose image is emulated for a C node without a port."""
    cc: str | None = None
    boot_wait: float = 0.0
    """Seconds of silence after a port is opened, which resets many boards."""


@contextmanager
def connect(
    build: Build, program: Program, port: str | None, how: Connection
) -> Iterator[DeviceNode]:
    """The node on that port. Without one, its image in the emulator, or its MicroPython module."""
    with _open_line(build, program, port, how) as line:
        boot_wait = 0.0 if port is None else how.boot_wait
        yield DeviceNode(program, Link(line, how.timeout, how.baud, boot_wait))


@contextmanager
def _open_line(build: Build, program: Program, port: str | None, how: Connection) -> Iterator[Line]:
    if port is not None:
        with closing(SerialLine(port, how.baud, how.timeout)) as serial:
            yield serial
    elif build.language == "micropython":
        with device_command(build, program) as command, closing(ProcessLine(command)) as process:
            yield process
    else:
        toolchain = find_toolchain(how.board.target, build.optimize, how.cc)
        binaries = build_binaries(node_sources(build, program), how.board, toolchain)
        yield EmulatedBoard(how.board, binaries.elf)
