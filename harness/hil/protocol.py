"""The messages between host and device, versions 1 and 2. See docs/hil.md."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from ...codegen.program.numbers import Raw
from ...codegen.program.program import Program
from ...codegen.protocol.frames import cobs_decode, cobs_encode, crc16
from ...design.errors import CheckError
from ..engines.node import Reply

VERSION = 2
"""A device answers in the lower of the host's version and its own."""
REPLY = 0x80
"""Set in the kind of every message from the device."""
REFUSED = 0xFF

_HEAD = struct.Struct("<BH")
_IDENTITIES = {1: struct.Struct("<BIBB"), 2: struct.Struct("<BIHB")}
_RADIO = struct.Struct("<hB")


class Request(IntEnum):
    """The kinds of message from the host."""

    HELLO = 1
    START = 2
    STEP = 3
    HALVES = 4
    """From version 2 on."""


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

    version: int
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


def step_request(program: Program, frames: Sequence[bytes], *signals: Raw) -> bytes:
    """The payload of STEP from y and u, or of HALVES from those and the chosen u."""
    heard = b"".join(len(frame).to_bytes(2, "little") + frame for frame in frames)
    return b"".join(_signals(program, values) for values in signals) + heard


def read_identity(payload: bytes) -> Identity:
    """The payload of the reply to HELLO."""
    version = payload[0] if payload else VERSION
    if version not in _IDENTITIES:
        raise CheckError(
            f"the device speaks version {version} of the protocol, and this estimesh only up to "
            f"{VERSION}; package the node again with this estimesh, and flash it"
        )
    _expect(payload, _IDENTITIES[version].size)
    _, fingerprint, node, code = _IDENTITIES[version].unpack(payload)
    self_test = SelfTest(code) if code in list(SelfTest) else SelfTest.FAILED
    return Identity(version, fingerprint, node, self_test)


def read_start(program: Program, payload: bytes) -> Reply:
    """The payload of the reply to START."""
    _expect(payload, state_size(program))
    polls, polled = _RADIO.unpack_from(payload)
    return Reply(payload[_RADIO.size :], polls, bool(polled))


def read_step(program: Program, frames: int, payload: bytes) -> Reply:
    """The payload of the reply to a STEP or HALVES that carried so many frames."""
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
    """Bytes that end the replies to all but HELLO."""
    return _RADIO.size + program.wire.size


def _signals(program: Program, values: Raw) -> bytes:
    return np.asarray(values, program.number.dtype).tobytes()


def _expect(payload: bytes, size: int) -> None:
    if len(payload) != size:
        raise CheckError(f"the device's reply has {len(payload)} bytes where {size} belong")
