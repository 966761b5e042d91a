"""The messages between host and device, version 1. See docs/hil.md."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from ...codegen.program.numbers import Raw
from ...codegen.program.program import Program
from ...codegen.protocol.frames import cobs_decode, cobs_encode, crc16, frame_size
from ...design.errors import CheckError
from ..engines.node import Reply

VERSION = 1
REPLY = 0x80
"""Set in the kind of every message from the device."""
REFUSED = 0xFF

_HEAD = struct.Struct("<BH")
_IDENTITY = struct.Struct("<BIBB")
_RADIO = struct.Struct("<hB")


class Request(IntEnum):
    """The kinds of message from the host."""

    HELLO = 1
    START = 2
    STEP = 3


class Refusal(IntEnum):
    """Why a device did not carry out a request."""

    NOT_GREETED = 1
    OUT_OF_ORDER = 2
    MALFORMED = 3


class SelfTest(IntEnum):
    """What the known-answer test gave on the device."""

    PASSED = 0
    FAILED = 1
    ABSENT = 2
    FLUSHES = 3
    """It passed, on a core that takes subnormal numbers for zero."""


@dataclass(frozen=True)
class Message:
    """A request, or the reply that repeats its sequence number."""

    kind: int
    sequence: int
    payload: bytes


@dataclass(frozen=True)
class Identity:
    """The reply to HELLO."""

    fingerprint: int
    node: int
    self_test: SelfTest


def pack(message: Message) -> bytes:
    """The bytes on the wire. The leading zero cuts off whatever noise came before."""
    body = _HEAD.pack(message.kind, message.sequence) + message.payload
    return b"\0" + cobs_encode(body + crc16(body).to_bytes(2, "little"))


def unpack(packet: bytes) -> Message | None:
    """The message in the bytes between two zeros, or None if they are damaged."""
    data = cobs_decode(packet) or b""
    if len(data) < _HEAD.size + 2 or crc16(data[:-2]) != int.from_bytes(data[-2:], "little"):
        return None
    kind, sequence = _HEAD.unpack_from(data)
    return Message(kind, sequence, data[_HEAD.size : -2])


def start_request(program: Program, step: int | None, seed: Raw | None) -> bytes:
    """The payload of START."""
    flags = (step is not None) | (seed is not None) << 1
    x = np.zeros(len(program.states)) if seed is None else seed
    return struct.pack("<BI", flags, step or 0) + _signals(program, x)


def step_request(program: Program, frames: Sequence[bytes], y: Raw, u: Raw) -> bytes:
    """The payload of STEP."""
    heard = b"".join(len(frame).to_bytes(2, "little") + frame for frame in frames)
    return _signals(program, y) + _signals(program, u) + heard


def read_identity(payload: bytes) -> Identity:
    """The payload of the reply to HELLO."""
    if payload and payload[0] != VERSION:
        raise CheckError(
            f"the device speaks version {payload[0]} of the protocol, and this estimesh version "
            f"{VERSION}; package the node again with this estimesh, and flash it"
        )
    _expect(payload, _IDENTITY.size)
    _, fingerprint, node, self_test = _IDENTITY.unpack(payload)
    known = self_test in list(SelfTest)
    return Identity(fingerprint, node, SelfTest(self_test) if known else SelfTest.FAILED)


def read_start(program: Program, payload: bytes) -> Reply:
    """The payload of the reply to START."""
    _expect(payload, state_size(program))
    polls, polled = _RADIO.unpack_from(payload)
    return Reply(payload[_RADIO.size :], polls, bool(polled))


def read_step(program: Program, frames: int, payload: bytes) -> Reply:
    """The payload of the reply to a STEP that carried so many frames."""
    dtype = program.number.dtype
    end = frames + 2 + len(program.outputs) * dtype.itemsize
    _expect(payload, end + state_size(program))
    state = read_start(program, payload[end:])
    return Reply(
        state.frame,
        state.polls,
        state.polled,
        receipts=tuple(payload[:frames]),
        status=int.from_bytes(payload[frames : frames + 2], "little"),
        outputs=np.frombuffer(payload[frames + 2 : end], dtype),
    )


def state_size(program: Program) -> int:
    """Bytes that end the replies to START and STEP."""
    return _RADIO.size + frame_size(len(program.states), program.number)


def _signals(program: Program, values: Raw) -> bytes:
    return np.asarray(values, program.number.dtype).tobytes()


def _expect(payload: bytes, size: int) -> None:
    if len(payload) != size:
        raise CheckError(f"the device's reply has {len(payload)} bytes where {size} belong")
