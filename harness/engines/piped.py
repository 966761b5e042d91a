"""Nodes in a child process, since edited code can crash or hang.

A request is: call u8, node u16, length u32, payload. A reply is: OK or FAILED, length u32, payload.
runtime_c/host/serve.c and templates/micropython/driver.py.j2 are the other end.
"""

import signal
import struct
import subprocess
import tempfile
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from enum import IntEnum
from typing import IO

import numpy as np

from ...codegen.program.numbers import Raw
from ...codegen.program.program import Program
from ...design.errors import CheckError
from .node import Reply, read_memory

HANG_SECONDS = 10.0
"""One request that takes this long is a hang."""
OK, FAILED = b"\x06mp", b"\x15mp"
"""How a reply begins."""
_HEAD = struct.Struct("<3sI")
_STATE = struct.Struct("<hBH")
"""What `polls` and `polled` say, and the size of the frame. That and the memory follow."""


class Call(IntEnum):
    """What a request asks for."""

    LOAD = 0
    START = 1
    STEP = 2
    RUN = 3
    HALVES = 4
    SELFTEST = 5
    CALLS = 6


class ScriptError(CheckError):
    """The child caught an exception. The message is its traceback."""


class Process:
    """Requests and replies over a child's pipes. A child that falls silent is ended."""

    def __init__(self, child: "subprocess.Popen[bytes]", log: IO[bytes], name: str) -> None:
        self._child, self._log, self._name = child, log, name
        self._deadline, self._hung = float("inf"), False

    def ask(self, call: Call, node: int, payload: bytes, seconds: float | None = None) -> bytes:
        """The reply's payload. A crash or a hang is a CheckError."""
        requests, replies = self._child.stdin, self._child.stdout
        assert requests and replies
        self._deadline = time.monotonic() + (seconds or HANG_SECONDS)
        with suppress(OSError):
            requests.write(struct.pack("<BHI", call, node, len(payload)) + payload)
            requests.flush()
        mark, size = _HEAD.unpack(replies.read(_HEAD.size).ljust(_HEAD.size, b"\0"))
        if mark not in (OK, FAILED) or len(payload := replies.read(size)) < size:
            raise CheckError(self._fate(mark))
        self._deadline = float("inf")
        if mark == FAILED:
            raise ScriptError(payload.decode(errors="replace"))
        return payload

    def watch(self, done: threading.Event) -> None:
        """The body of the thread that ends a child which is late."""
        while not done.wait(0.2):
            if time.monotonic() > self._deadline:
                self._hung = True
                self._child.kill()

    def _fate(self, mark: bytes) -> str:
        if any(mark) and mark not in (OK, FAILED):
            return "wrote to standard output"
        status = self._child.wait()
        if self._hung:
            return "hung"
        self._log.seek(0)
        said = self._log.read().decode(errors="replace").strip().splitlines()[-1:]
        cause = signal.strsignal(-status) if status < 0 else f"exit {status}"
        return ": ".join([f"crashed {self._name} ({cause})", *said])


@contextmanager
def open_process(command: Sequence[str], name: str) -> Iterator[Process]:
    """A child that lasts as long as the block. `name` is what messages call it."""
    pipe, done = subprocess.PIPE, threading.Event()
    with (
        tempfile.TemporaryFile() as log,
        subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=log) as child,
    ):
        process = Process(child, log, name)
        threading.Thread(target=process.watch, args=(done,), daemon=True).start()
        try:
            yield process
        finally:
            done.set()
            child.kill()
            assert child.stdin
            with suppress(OSError):  # A request that the child never read is still in the buffer.
                child.stdin.close()


class PipedNode:
    """A Node in a Process. `source` is the file that messages blame."""

    def __init__(self, program: Program, process: Process, source: str) -> None:
        self.program, self.process, self.source = program, process, source

    def start(self, step: int | None = None, seed: Raw | None = None) -> Reply:
        request = struct.pack("<i", -1 if step is None else step % self.program.schedule.wrap)
        request += b"" if seed is None else raw_bytes(self.program, seed)
        return self._reply(self.ask(Call.START, request), 0)

    def step(self, frames: Sequence[bytes], y: Raw, u: Raw) -> Reply:
        return self._advance(Call.STEP, frames, y, u)

    def halves(self, frames: Sequence[bytes], y: Raw, u: Raw, chosen: Raw) -> Reply:
        return self._advance(Call.HALVES, frames, y, u, chosen)

    def ask(self, call: Call, payload: bytes = b"", seconds: float | None = None) -> bytes:
        """One request to this node."""
        try:
            return self.process.ask(call, self.program.schedule.node, payload, seconds)
        except CheckError as error:
            raise CheckError(f"{self.source} {self.explain(error)}") from None

    def explain(self, error: CheckError) -> str:
        """What the source did, as the rest of a sentence."""
        return str(error)

    def memory(self, data: bytes) -> dict[str, Raw]:
        """The lasting vectors, from the end of a reply."""
        return read_memory(self.program, data)

    def _advance(self, call: Call, frames: Sequence[bytes], *signals: Raw) -> Reply:
        """The reply is: a byte per receipt, the status u16, z, and then the state."""
        program, count = self.program, len(frames)
        data = self.ask(call, pieces([*(raw_bytes(program, each) for each in signals), *frames]))
        end = count + 2 + len(program.outputs) * program.number.dtype.itemsize
        return self._reply(data, end, count)

    def _reply(self, data: bytes, state: int, receipts: int = 0) -> Reply:
        try:
            polls, polled, size = _STATE.unpack_from(data, state)
            frame = state + _STATE.size
            return Reply(
                frame=data[frame : frame + size],
                polls=polls,
                polled=bool(polled),
                receipts=tuple(data[:receipts]),
                status=int.from_bytes(data[receipts:state][:2], "little"),
                outputs=np.frombuffer(data[receipts:state][2:], self.program.number.dtype),
                memory=self.memory(data[frame + size :]),
            )
        except (ValueError, struct.error):
            raise CheckError(f"{self.source} is not of this design's sizes") from None


def raw_bytes(program: Program, values: Raw) -> bytes:
    """Signals as they go down the pipe."""
    return np.asarray(values, program.number.dtype).tobytes()


def pieces(parts: Sequence[bytes]) -> bytes:
    """Byte strings, each after its length."""
    return b"".join(struct.pack("<I", len(part)) + part for part in parts)
