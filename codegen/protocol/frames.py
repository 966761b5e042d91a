"""The frame on the wire, version 1, and COBS framing for byte streams. See docs/frames.md."""

import binascii
import struct
from enum import IntEnum

import numpy as np

from ..program.numbers import NumberFormat, Raw
from ..program.program import Program

VERSION = 1
HEADER = struct.Struct("<BIBI")
"""Version, fingerprint, sender and step."""
OVERHEAD = HEADER.size + 2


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


def frame_size(states: int, number: NumberFormat) -> int:
    """Bytes in a frame that carries so many states."""
    return OVERHEAD + states * number.bits // 8


def crc16(data: bytes, crc: int = 0xFFFF) -> int:
    """CRC-16/CCITT-FALSE."""
    return binascii.crc_hqx(data, crc)


def encode(program: Program, sender: int, step: int, x: Raw) -> bytes:
    """The frame in which `sender` offers x for use at `step`."""
    body = HEADER.pack(VERSION, program.fingerprint, sender, step)
    body += x.astype(program.number.dtype).tobytes()
    return body + crc16(body).to_bytes(2, "little")


def decode(program: Program, frame: bytes) -> Receipt | tuple[int, int, Raw]:
    """The slot, step and estimate in a neighbour's frame, or why the bytes are not one."""
    number, schedule = program.number, program.schedule
    size = frame_size(len(program.states), number)
    misfit = Receipt.TRUNCATED if len(frame) < size else Receipt.CORRUPT
    if len(frame) < OVERHEAD or crc16(frame[:-2]) != int.from_bytes(frame[-2:], "little"):
        return misfit
    version, fingerprint, sender, step = HEADER.unpack_from(frame)
    if (version, fingerprint) != (VERSION, program.fingerprint):
        return Receipt.OTHER_DESIGN
    if sender not in schedule.neighbours:
        return Receipt.NOT_POLLED
    if len(frame) != size or step >= schedule.wrap:
        return misfit
    x = np.frombuffer(frame[HEADER.size : -2], number.dtype)
    if not number.fixed and not (np.abs(x) < number.frame_limit).all():
        return Receipt.NON_FINITE
    return schedule.neighbours.index(sender), step, x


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
