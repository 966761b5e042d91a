"""What it takes to be a node in a harness, wherever the code runs."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from ...codegen.program.numbers import Raw
from ...codegen.program.program import Program
from ...design.errors import InputError


@dataclass(frozen=True, eq=False)
class Reply:
    """All that can be seen of a node after it has started or stepped."""

    frame: bytes
    polls: int
    polled: bool
    receipts: tuple[int, ...] = ()
    status: int = 0
    outputs: Raw = field(default_factory=lambda: np.zeros(0))
    memory: dict[str, Raw] = field(default_factory=dict)
    """The vectors of `Program.memory`, where the harness can reach them."""


class Node(Protocol):
    """One exchange per step, so that a node behind a pipe or a cable costs one round trip."""

    def start(self, step: int | None = None, seed: Raw | None = None) -> Reply:
        """Call init, then set_step and seed for the arguments that are given."""

    def step(self, frames: Sequence[bytes], y: Raw, u: Raw) -> Reply:
        """Receive each frame, then step."""

    def halves(self, frames: Sequence[bytes], y: Raw, u: Raw, chosen: Raw) -> Reply:
        """Receive each frame, correct with u, and predict with `chosen`. The status is of both."""


class Calls(Protocol):
    """The generated interface, call by call."""

    def init(self) -> None: ...
    def seed(self, x: Raw) -> None: ...
    def set_step(self, step: int) -> None: ...
    def receive(self, frame: bytes) -> int: ...
    def step(self, y: Raw, u: Raw) -> tuple[Raw, int]: ...
    def correct(self, y: Raw, u: Raw) -> tuple[Raw, int]: ...
    def predict(self, u: Raw) -> int: ...
    def send(self) -> bytes: ...
    def polls(self) -> int: ...
    def polled(self) -> bool: ...
    def memory(self) -> dict[str, Raw]: ...


class DirectNode:
    """A Node whose calls are at hand in this process."""

    def __init__(self, calls: Calls) -> None:
        self._calls = calls

    def start(self, step: int | None = None, seed: Raw | None = None) -> Reply:
        calls = self._calls
        calls.init()
        if step is not None:
            calls.set_step(step)
        if seed is not None:
            calls.seed(seed)
        return Reply(calls.send(), calls.polls(), calls.polled(), memory=calls.memory())

    def step(self, frames: Sequence[bytes], y: Raw, u: Raw) -> Reply:
        receipts = self._receive(frames)
        return self._reply(receipts, *self._calls.step(y, u))

    def halves(self, frames: Sequence[bytes], y: Raw, u: Raw, chosen: Raw) -> Reply:
        receipts = self._receive(frames)
        z, status = self._calls.correct(y, u)
        return self._reply(receipts, z, status | self._calls.predict(chosen))

    def _receive(self, frames: Sequence[bytes]) -> tuple[int, ...]:
        return tuple(int(self._calls.receive(frame)) for frame in frames)

    def _reply(self, receipts: tuple[int, ...], z: Raw, status: int) -> Reply:
        calls = self._calls
        return Reply(
            calls.send(), calls.polls(), calls.polled(), receipts, int(status), z, calls.memory()
        )


def no_halves(source: str) -> InputError:
    """The error for a call of `correct` or `predict` on a file of the first release."""
    return InputError(
        f"{source} is from a release that has only the whole step; generate the build again for "
        "its two halves"
    )


def memory_types(program: Program) -> dict[str, tuple[np.dtype[Any], int]]:
    """The type and the length of each vector of `Program.memory`."""
    return {
        name: (np.dtype("<i4") if name.startswith("carry") else program.number.dtype, len(labels))
        for name, labels in program.memory.items()
    }


def read_memory(program: Program, data: bytes) -> dict[str, Raw]:
    """Those vectors, from their bytes laid end to end. Too few bytes are a ValueError."""
    vectors, start = {}, 0
    for name, (dtype, length) in memory_types(program).items():
        vectors[name] = np.frombuffer(data, dtype, length, start)
        start += length * dtype.itemsize
    return vectors
