"""Frames as bytes, and COBS framing for byte streams. See docs/frames.md.

All fields are little-endian. The head of each version is

    FULL    version (1 byte), fingerprint (4), sender (1), step | mark << 30 (4)
    WIDE    the same, with 2 bytes for the sender
    SHORT   count | young << 9 | mark << 10 | sender << 12, in 2 or 3 bytes

Then come the values, and the CRC of all before it. A short frame's CRC starts from `crc_seed`.
"""

import binascii
import struct
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from ..program.numbers import Raw
from ..program.program import Program
from .wire import COUNT_BITS, FULL, SHORT, UNCOUNTED, WIDE, Mark

HEADER = struct.Struct("<BIBI")
"""Of version 1."""
_HEADERS = {FULL: HEADER, WIDE: struct.Struct("<BIHI")}
_STEP_BITS = 30


class Receipt(IntEnum):
    """What a node did with the bytes it was given."""

    ACCEPTED = 0
    CORRUPT = 1
    TRUNCATED = 2
    OTHER_DESIGN = 3
    NOT_POLLED = 4
    DUPLICATE = 5
    STALE = 6
    NON_FINITE = 7


@dataclass(frozen=True, eq=False)
class Frame:
    """What a frame says."""

    sender: int
    step: int | None
    """Of the sender's clock. None where a short frame's count is UNCOUNTED."""
    values: Raw
    mark: int = Mark.PLAIN
    young: bool = False
    """Short frames only: the sender's age is below `Schedule.youth`."""


def crc16(data: bytes, crc: int = 0xFFFF) -> int:
    """CRC-16/CCITT-FALSE."""
    return binascii.crc_hqx(data, crc)


def crc_seed(program: Program) -> int:
    """Where the CRC starts: in a short frame, as if the version and fingerprint came before it."""
    return crc16(struct.pack("<BI", SHORT, program.fingerprint)) if program.wire.short else 0xFFFF


def seal(program: Program, body: bytes) -> bytes:
    """A head and values, with their CRC if the network has one."""
    return body + crc16(body, crc_seed(program)).to_bytes(2, "little") * program.wire.crc


def encode(program: Program, sender: int, step: int, values: Raw) -> bytes:
    """The plain frame in which `sender` offers these values for the poll at `step`."""
    return pack(program, Frame(sender, step, values))


def pack(program: Program, frame: Frame) -> bytes:
    """A frame's bytes, padded to the network's size."""
    wire, stride = program.wire, program.schedule.stride
    if wire.short:
        count = UNCOUNTED if frame.step is None or frame.step % stride else frame.step // stride
        bits = count | (frame.young | frame.mark << 1 | frame.sender << 3) << COUNT_BITS
        head = bits.to_bytes(wire.head, "little")
    else:
        assert frame.step is not None
        stamp = frame.step | frame.mark << _STEP_BITS
        head = _HEADERS[wire.version].pack(wire.version, program.fingerprint, frame.sender, stamp)
    values = frame.values.astype(program.value_type).tobytes()
    return seal(program, head + values.ljust(wire.values * wire.value_bytes, b"\0"))


def unpack(program: Program, data: bytes) -> Frame:
    """What a frame of the right size says, unchecked."""
    wire = program.wire
    values = np.frombuffer(data, program.value_type, wire.values, wire.head)
    if wire.short:
        rest, count = divmod(int.from_bytes(data[: wire.head], "little"), 1 << COUNT_BITS)
        step = None if count == UNCOUNTED else count * program.schedule.stride
        return Frame(rest >> 3, step, values, rest >> 1 & 3, bool(rest & 1))
    _, _, sender, stamp = _HEADERS[wire.version].unpack_from(data)
    mark, step = divmod(stamp, 1 << _STEP_BITS) if wire.marked else (Mark.PLAIN, stamp)
    return Frame(sender, step, values, mark)


def decode(program: Program, data: bytes) -> Receipt | Frame:
    """A neighbour's frame, or why the bytes are not one."""
    number, schedule, wire = program.number, program.schedule, program.wire
    misfit = Receipt.TRUNCATED if len(data) < wire.size else Receipt.CORRUPT
    sealed = not wire.crc or data == seal(program, data[:-2])
    if not wire.short:
        if len(data) < replace(wire, values=0).size or not sealed:
            return misfit
        version, fingerprint, sender, _ = _HEADERS[wire.version].unpack_from(data)
        if (version, fingerprint) != (wire.version, program.fingerprint):
            return Receipt.OTHER_DESIGN
        if sender not in schedule.neighbours:
            return Receipt.NOT_POLLED
    if len(data) != wire.size:
        return misfit
    frame = unpack(program, data)
    # A short frame from a stranger is refused before its CRC is worked out.
    if frame.sender not in schedule.neighbours:
        return Receipt.NOT_POLLED
    if not sealed or (frame.step or 0) >= schedule.wrap:
        return Receipt.CORRUPT
    if frame.values.dtype.kind == "f" and not (np.abs(frame.values) < number.frame_limit).all():
        return Receipt.NON_FINITE
    return frame


def cobs_encode(data: bytes) -> bytes:
    """The same data without zero bytes, and one zero to end it."""
    packet = bytearray()
    for run in data.split(b"\0"):
        while len(run) >= 254:
            packet += b"\xff" + run[:254]
            run = run[254:]
        packet += bytes([len(run) + 1]) + run
    return bytes(packet) + b"\0"


def cobs_decode(packet: bytes) -> bytes | None:
    """The data in a packet, with or without its final zero; None if it is not COBS."""
    packet = packet.removesuffix(b"\0")
    if not packet or 0 in packet:
        return None
    data, start = bytearray(), 0
    while start < len(packet):
        code = packet[start]
        data += packet[start + 1 : start + code]
        start += code
        if code < 255 and start < len(packet):
            data.append(0)
    return bytes(data) if start == len(packet) else None
