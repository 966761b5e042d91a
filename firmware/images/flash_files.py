"""A linked image in the forms that programmers and boot loaders take."""

import io
import struct
from dataclasses import dataclass

from ..compilers.elf import Elf
from ..extras import require

BOOT2_SIZE = 256
RP2040_FAMILY = 0xE48BFF56

_UF2_PAGE = 256
_UF2_BLOCK = struct.Struct("<8I476sI")
_UF2_HAS_FAMILY = 0x2000


@dataclass(frozen=True)
class Flash:
    """What is to be written, from `address` on."""

    address: int
    data: bytes


def flash_content(elf: Elf) -> Flash:
    """Every stored byte of the image. Gaps read as erased flash."""
    segments = sorted((s.load_address, s.data) for s in elf.segments if s.data)
    start, data = segments[0][0], b""
    for address, content in segments:
        data = data.ljust(address - start, b"\xff") + content
    return Flash(start, data)


def intel_hex(flash: Flash) -> bytes:
    """The content of a .hex file."""
    require("intelhex", "firmware", "writing a .hex file")
    from intelhex import IntelHex

    records, text = IntelHex(), io.StringIO()
    records.puts(flash.address, flash.data)
    records.write_hex_file(text)
    return text.getvalue().encode()


def uf2(flash: Flash, family: int) -> bytes:
    """The content of a .uf2 file: one block of 512 bytes for each page of flash."""
    offsets = range(0, len(flash.data), _UF2_PAGE)
    return b"".join(
        _UF2_BLOCK.pack(
            0x0A324655,
            0x9E5D5157,
            _UF2_HAS_FAMILY,
            flash.address + offset,
            _UF2_PAGE,
            number,
            len(offsets),
            family,
            flash.data[offset : offset + _UF2_PAGE].ljust(_UF2_PAGE, b"\xff"),
            0x0AB16F30,
        )
        for number, offset in enumerate(offsets)
    )


def seal_boot2(boot2: bytes) -> bytes:
    """An RP2040's second-stage loader, ending in the CRC-32/MPEG-2 that its boot ROM demands."""
    code, crc = boot2[: BOOT2_SIZE - 4], 0xFFFFFFFF
    for byte in code:
        crc ^= byte << 24
        for _ in range(8):
            crc = crc << 1 ^ (0x104C11DB7 if crc >> 31 else 0)
    return code + crc.to_bytes(4, "little")
