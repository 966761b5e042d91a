"""A node in a MicroPython interpreter, call by call."""

import struct
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...codegen.program.numbers import Raw
from .micropython import MicroPythonNode
from .node import no_halves
from .piped import Call, pieces, raw_bytes

_RESULT = struct.Struct("<Ii")
"""The length of what a call wrote, and what it returned."""


class MicroPythonCalls:
    """The `Calls` of a loaded node. Each is a round trip, unless it goes in a `batch`."""

    def __init__(self, node: MicroPythonNode, *, halves: bool = True) -> None:
        self._node, self.program, self._halves = node, node.program, halves

    def batch(self, calls: Sequence[tuple[Any, ...]]) -> list[Any]:
        """What each call returns, given as its name and then its arguments."""
        requests = [self._request(*call) for call in calls]
        reply, at, results = self._node.ask(Call.CALLS, pieces(requests)), 0, []
        for name, *_ in calls:
            length, result = _RESULT.unpack_from(reply, at)
            at += _RESULT.size + length
            results.append(self._result(name, result, reply[at - length : at]))
        return results

    def init(self) -> None:
        self._call("init")

    def seed(self, x: Raw) -> None:
        self._call("seed", x)

    def set_step(self, step: int) -> None:
        self._call("set_step", step)

    def receive(self, frame: bytes) -> int:
        return int(self._call("receive", frame))

    def step(self, y: Raw, u: Raw) -> tuple[Raw, int]:
        z, status = self._call("step", y, u)
        return z, status

    def correct(self, y: Raw, u: Raw) -> tuple[Raw, int]:
        z, status = self._call("correct", y, u)
        return z, status

    def predict(self, u: Raw) -> int:
        return int(self._call("predict", u))

    def send(self) -> bytes:
        return bytes(self._call("send"))

    def polls(self) -> int:
        return int(self._call("polls"))

    def polled(self) -> bool:
        return bool(self._call("polled"))

    def missed(self, sensor: int) -> bool:
        return bool(self._call("missed", sensor))

    def memory(self) -> dict[str, Raw]:
        return dict(self._call("memory"))

    def _call(self, *call: object) -> Any:
        if call[0] in ("correct", "predict") and not self._halves:
            raise no_halves(self._node.source)
        return self.batch([call])[0]

    def _request(self, name: str, *arguments: Any) -> bytes:
        if name == "set_step":  # A board keeps a larger number on the heap, which is locked.
            given = [struct.pack("<i", arguments[0] % self.program.schedule.wrap)]
        elif name == "missed":
            given = [struct.pack("<i", *arguments)]
        elif name == "receive":
            given = [bytes(*arguments)]
        else:
            given = [raw_bytes(self.program, values) for values in arguments]
        return pieces([name.encode(), *given])

    def _result(self, name: str, result: int, written: bytes) -> object:
        if name in ("step", "correct"):
            return np.frombuffer(written, self.program.number.dtype), result
        if name == "memory":
            return self._node.memory(written)
        if name in ("init", "seed", "set_step"):
            return None
        return written if name == "send" else result
