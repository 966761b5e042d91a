"""Devices behind a real pty, and the commands that talk to them."""

import json
import os
import select
import subprocess
import threading
from contextlib import contextmanager, redirect_stdout
from io import StringIO

import pytest

from estimesh.cli import main
from estimesh.firmware.bundles.node_sources import node_sources
from estimesh.firmware.compilers.toolchain import find_toolchain
from estimesh.firmware.images.boards import find_board
from estimesh.firmware.images.image import build_binaries
from estimesh.harness.hil.emulated_board import EmulatedBoard


def estimesh(*words):
    """A command's exit status and its JSON."""
    with redirect_stdout(StringIO()) as output:
        status = main([*map(str, words), "--json"])
    return status, json.loads(output.getvalue())


def board_maker(build, node, name="microbit"):
    """A function that powers up a new emulated board with this node's image."""
    board, program = find_board(None, name), build.node(node)
    sources = node_sources(build, program)
    elf = build_binaries(program, sources, board, find_toolchain(board.target)).elf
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
