"""A packaged image running from its reset vector in unicorn, behind a model of its board's UART."""

import struct
from collections import deque
from dataclasses import dataclass
from functools import partial

from ...design.errors import InputError
from ...firmware.compilers.elf import Elf
from ...firmware.images.boards import Board
from ...firmware.images.flash_files import flash_content
from ..engines.emulator import Emulator

_SLICE = 2_000_000
"""Instructions per read of the line."""
_SPEED = 50_000_000
"""Instructions per second of the board's own time, which no load on this machine changes."""
_PAGE = 4096
_FPU_ACCESS = 0xE000ED88


@dataclass(frozen=True)
class _Model:
    """As much of a board as its port needs. Other registers read as all ones, which means ready."""

    ram: tuple[int, int]
    pages: tuple[int, ...]
    status: int
    idle: int
    ready: int
    """The status register's values without and with a byte waiting."""
    receive: int
    transmit: int
    vectors: int | None = 0
    """Where the core finds its stack and reset handler; None to start at the first address."""


_MODELS = {
    "pico": _Model(
        (0x20000000, 264 << 10),
        (0x40008000, 0x4000C000, 0x40014000, 0x4001C000, 0x40024000, 0x40034000),
        status=0x40034018,
        idle=0x90,
        ready=0x80,
        receive=0x40034000,
        transmit=0x40034000,
        vectors=0x10000100,
    ),
    "microbit": _Model(
        (0x20000000, 16 << 10),
        (0x40000000, 0x40002000, 0x50000000),
        status=0x40002108,
        idle=0,
        ready=1,
        receive=0x40002518,
        transmit=0x4000251C,
    ),
    "mps2-an386": _Model(
        (0x20000000, 4 << 20),
        (0x40004000, _FPU_ACCESS & -_PAGE),
        status=0x40004004,
        idle=0,
        ready=2,
        receive=0x40004000,
        transmit=0x40004000,
    ),
    "riscv-virt": _Model(
        (0x80400000, 4 << 20),
        (0x10000000,),
        status=0x10000005,
        idle=0x60,
        ready=0x61,
        receive=0x10000000,
        transmit=0x10000000,
        vectors=None,
    ),
}


class EmulatedBoard:
    """A Line. The core runs only while the host reads, and pauses when it waits for a byte."""

    def __init__(self, board: Board, elf: Elf) -> None:
        if not board.built_in:
            raise InputError(f"the emulator has no model of {board.folder}; give its --port")
        self._model = model = _MODELS[board.name]
        self._incoming: deque[int] = deque()
        self._outgoing = bytearray()
        self._idle_polls = self._slices = 0
        self._flash = flash_content(elf)
        self._emulator = Emulator(board.target, elf, [model.ram])
        for page in model.pages:
            read, write = partial(self._read_register, page), partial(self._write_register, page)
            self._emulator.map_device(page, _PAGE, read, write)
        self.reset()

    def reset(self) -> None:
        """Start the image again. RAM is filled with a pattern, as it holds no zeros at power-up."""
        model = self._model
        self._emulator.write(model.ram[0], b"\xa5" * model.ram[1])
        if model.vectors is None:
            self._emulator.reset(self._flash.address)
        else:
            offset = model.vectors - self._flash.address
            stack, entry = struct.unpack_from("<II", self._flash.data, offset)
            self._emulator.reset(entry, stack)

    def write(self, data: bytes) -> None:
        self._incoming.extend(data)

    def read(self) -> bytes:
        self._idle_polls = 0
        self._slices += 1
        self._emulator.run(_SLICE)
        data, self._outgoing = bytes(self._outgoing), bytearray()
        return data

    def clock(self) -> float:
        return self._slices * _SLICE / _SPEED

    def _read_register(self, page: int, offset: int) -> int:
        model, address = self._model, page + offset
        if address == model.receive:
            return self._incoming.popleft() if self._incoming else 0
        if address != model.status:
            return 0xFFFFFFFF
        if self._incoming:
            return model.ready
        # One poll comes before each byte that is sent, so only a second one shows waiting.
        self._idle_polls += 1
        if self._idle_polls > 1:
            self._emulator.pause()
        return model.idle

    def _write_register(self, page: int, offset: int, value: int) -> None:
        if page + offset == self._model.transmit:
            self._outgoing.append(value & 0xFF)
            self._idle_polls = 0
