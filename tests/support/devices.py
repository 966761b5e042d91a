"""Devices for `estimesh hil`, and the commands that talk to them.

No test may depend on this machine's speed. A device on a real port gets all the time that it may
need, and a test of timing uses a Line with a clock of its own.
"""

import json
import os
import select
import subprocess
import threading
from contextlib import contextmanager, redirect_stdout
from io import StringIO
from unittest.mock import patch

import pytest

from estimesh.cli import main
from estimesh.firmware.bundles.node_sources import node_sources
from estimesh.firmware.compilers.toolchain import find_toolchain
from estimesh.firmware.images.boards import find_board
from estimesh.firmware.images.image import build_binaries
from estimesh.harness.hil import connect
from estimesh.harness.hil.emulated_board import EmulatedBoard


def estimesh(*words):
    """A command's exit status and its JSON."""
    with redirect_stdout(StringIO()) as output:
        status = main([*map(str, words), "--json"])
    return status, json.loads(output.getvalue())


def hil_on_port(build, node, port, *options):
    """`estimesh hil` with a device that runs in real time."""
    patient = ["--boot-wait", 0, "--timeout", 600]
    return estimesh("hil", build.folder, "--node", node, "--port", port, *patient, *options)


def hil_on_line(build, node, line, *options):
    """`estimesh hil`, with this Line in place of the port that it opens."""
    line.close = lambda: None
    with patch.object(connect, "SerialLine", lambda *_: line):
        return estimesh("hil", build.folder, "--node", node, "--port", "a line", *options)


class FunctionLine:
    """A Line that calls `device(packet)` for each request. Time passes only when it is read."""

    def __init__(self, device):
        self._device, self._waiting, self._reads = device, b"", 0

    def write(self, data):
        self._waiting += self._device(data)

    def read(self):
        self._reads += 1
        data, self._waiting = self._waiting[:64], self._waiting[64:]
        return data

    def clock(self):
        return self._reads / 1000


def board_maker(build, node, name="microbit"):
    """A function that powers up a new emulated board with this node's image."""
    board, program = find_board(None, name), build.node(node)
    sources = node_sources(build, program)
    elf = build_binaries(sources, board, find_toolchain(board.target)).elf
    return lambda: EmulatedBoard(board, elf)


def answer(board, data):
    """All that an emulated board sends in reply to these bytes."""
    board.write(data)
    return board.read() + board.read()


@contextmanager
def _pty():
    tty = pytest.importorskip("tty", reason="this system has no ptys")
    master, slave = os.openpty()
    tty.setraw(slave)
    with open(master, "r+b", buffering=0) as far_end, open(slave, "rb"):
        yield far_end, os.ttyname(slave)


@contextmanager
def process_on_pty(command):
    """The port whose far end is this program's standard input and output."""
    with _pty() as (far_end, port):
        process = subprocess.Popen(list(map(str, command)), stdin=far_end, stdout=far_end)
        try:
            yield port
        finally:
            process.kill()
            process.wait()


class UnpluggedError(Exception):
    """Raised by a device to pull its cable."""


@contextmanager
def function_on_pty(device):
    """The port whose far end calls `device(packet)` for each packet, and sends what it returns."""
    stop = threading.Event()
    with _pty() as (far_end, port):
        thread = threading.Thread(target=serve, args=(far_end, device, stop))
        thread.start()
        try:
            yield port
        finally:
            stop.set()
            thread.join()


def serve(stream, device, stop):
    """Until the stream ends, the device pulls its cable, or `stop` is set."""
    rest = b""
    while not stop.is_set():
        if select.select([stream], [], [], 0.01)[0]:
            if not (data := stream.read(4096)):
                return
            *packets, rest = (rest + data).split(b"\0")
            try:
                for packet in filter(None, packets):
                    stream.write(device(b"\0" + packet + b"\0"))
            except UnpluggedError:
                stream.close()
                return
