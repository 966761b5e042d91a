"""Byte streams to a device. A line that breaks raises CheckError, and no call waits for long."""

import queue
import subprocess
import tempfile
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import IO, Protocol

from ...design.errors import CheckError, InputError
from ...firmware.extras import require

POLL = 0.02
"""Seconds that a read waits for its first byte."""
_MOST_READ = 4096


class Line(Protocol):
    """What stands between the host and one device."""

    def write(self, data: bytes) -> None:
        """Send bytes."""

    def read(self) -> bytes:
        """The bytes that have come, or none after a short wait."""

    def clock(self) -> float:
        """The device's time in seconds. An emulated device's passes only while it runs."""


class SerialLine:
    """Any port or URL that pyserial opens."""

    def __init__(self, url: str, baud: int, timeout: float) -> None:
        require("serial", "firmware", "a serial port")
        import serial

        try:
            self._port = serial.serial_for_url(
                url,
                baudrate=baud,
                timeout=POLL,
                # pyserial refuses a write timeout for RFC 2217, whose socket has its own.
                write_timeout=None if url.lower().startswith("rfc2217:") else timeout,
                exclusive=True,
            )
        except Exception as error:  # each kind of port and URL has errors of its own
            reason = getattr(error, "strerror", None) or error
            raise InputError(
                f'cannot open the port "{url}": {reason}\n'
                "list this machine's ports with: python -m serial.tools.list_ports"
            ) from None

    def write(self, data: bytes) -> None:
        with self._watch():
            self._port.write(data)

    def read(self) -> bytes:
        with self._watch():
            data = self._port.read(1)
            # On a socket, `in_waiting` is 1 however many bytes wait.
            while data and len(data) < _MOST_READ and (waiting := self._port.in_waiting):
                data += self._port.read(waiting)
            return data

    def clock(self) -> float:
        return time.monotonic()

    def close(self) -> None:
        with suppress(OSError):
            self._port.close()

    @contextmanager
    def _watch(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise CheckError(f"the line broke; is the cable unplugged? ({error})") from None


class ProcessLine:
    """A program that serves the protocol on its standard input and output."""

    def __init__(self, command: Sequence[str]) -> None:
        self._errors = tempfile.TemporaryFile()  # noqa: SIM115
        self._process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=self._errors, bufsize=0
        )
        self._to_send: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        self._received: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        self._tail = b""
        # Pipes have no timeout on every system, so threads do the waiting.
        for job, pipe in ((self._feed, self._process.stdin), (self._drain, self._process.stdout)):
            threading.Thread(target=job, args=(pipe,), daemon=True).start()

    def write(self, data: bytes) -> None:
        self._to_send.put(data)

    def read(self) -> bytes:
        try:
            data = self._received.get(timeout=POLL)
        except queue.Empty:
            return b""
        if not data:
            self._errors.seek(0)
            words = (self._tail + self._errors.read(2000)).decode(errors="replace").strip()
            raise CheckError(f"the interpreter stopped\n{words}".strip())
        self._tail = (self._tail + data).rpartition(b"\0")[2][-2000:]
        return data

    def clock(self) -> float:
        return time.monotonic()

    def close(self) -> None:
        self._to_send.put(b"")
        self._process.kill()
        self._process.wait()
        self._errors.close()

    def _feed(self, pipe: IO[bytes]) -> None:
        with suppress(OSError), pipe:
            for data in iter(self._to_send.get, b""):
                pipe.write(data)

    def _drain(self, pipe: IO[bytes]) -> None:
        with pipe:
            while data := pipe.read(65536):
                self._received.put(data)
        self._received.put(b"")
