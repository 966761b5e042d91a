"""AVR boards in simavr, in this process and on their own time, and Arduino's builder."""

import ctypes
import tempfile
from functools import cache
from pathlib import Path

from intelhex import IntelHex

from estimesh.firmware.compilers.elf import read_elf
from estimesh.firmware.images.flash_files import flash_content

from .tools import absent, need, run

ARDUINO = Path("/usr/share/arduino/hardware")
MEGA_BOOT_LOADER = ARDUINO / "arduino/avr/bootloaders/stk500v2/stk500boot_v2_mega2560.hex"
_CLOCK, _SLICE = 16_000_000, 16_000


@cache
def _scratch():
    return tempfile.TemporaryDirectory(prefix="estimesh-avr-")


@cache
def _simavr():
    need("gcc")
    if not Path("/usr/include/simavr").is_dir():
        absent("libsimavr-dev is not installed")
    file = Path(_scratch().name, "avr.so")
    run("gcc", "-O2", "-shared", "-fPIC", Path(__file__).with_suffix(".c"), "-lsimavr", "-o", file)
    library = ctypes.CDLL(str(file))
    library.chip_new.restype, library.chip_run.restype = ctypes.c_void_p, ctypes.c_long
    return library


class Avr:
    """A Line to the first UART. With a boot loader's .hex file, the chip starts in that."""

    def __init__(self, elf_file, chip="atmega328p", boot_loader=None):
        self.elf = read_elf(elf_file)
        flash, start = flash_content(self.elf).data, 0
        if boot_loader:
            records = IntelHex(str(boot_loader))
            start = records.minaddr()
            flash = flash.ljust(start, b"\xff") + records.tobinstr()
        self._chip = ctypes.c_void_p(_simavr().chip_new(chip.encode(), flash, len(flash), start))
        self._incoming, self._slices = b"", 0

    def write(self, data):
        self._incoming += data

    def read(self):
        """What it sends in the next millisecond."""
        length, out = ctypes.c_size_t(len(self._incoming)), ctypes.create_string_buffer(_SLICE)
        cycles = ctypes.c_uint64(_SLICE)
        count = _simavr().chip_run(self._chip, cycles, self._incoming, ctypes.byref(length), out)
        assert count >= 0, "the chip crashed"
        self._incoming, self._slices = self._incoming[length.value :], self._slices + 1
        return out.raw[:count]

    def clock(self):
        return self._slices * _SLICE / _CLOCK

    @property
    def stack(self):
        """The most bytes that the stack has held."""
        return _simavr().chip_stack(self._chip)


def build_sketch(sketch, libraries, folder, board="uno"):
    """Returns the ELF file. `libraries` are folders like a sketchbook's."""
    need("arduino-builder", "avr-gcc")
    if not (ARDUINO / "arduino/avr").is_dir():
        absent("arduino-core-avr is not installed")
    folder.mkdir()
    run(
        *("arduino-builder", "-compile", "-fqbn", f"arduino:avr:{board}", "-tools", "/usr/bin"),
        *("-hardware", ARDUINO, "-hardware", "/usr/share/arduino-builder"),
        *(word for path in libraries for word in ("-libraries", path)),
        *("-build-path", folder, "-build-cache", _scratch().name),
        # Debian's Arduino core does not compile without this.
        *("-prefs", "compiler.cpp.extra_flags=-DDECIMAL_DIG=__DECIMAL_DIG__"),
        sketch,
    )
    return folder / f"{sketch.name}.elf"
