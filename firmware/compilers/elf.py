"""Reads a linked ELF file: what to load, where its symbols are and how much memory it takes."""

from dataclasses import dataclass
from pathlib import Path

from ...design.errors import InputError
from ..extras import require


@dataclass(frozen=True)
class Segment:
    """Bytes that the program expects at `address`, followed by zeros up to `size`."""

    address: int
    load_address: int
    """Where the image stores them; start-up code copies them if that is elsewhere."""
    data: bytes
    size: int
    writable: bool


@dataclass(frozen=True)
class Symbol:
    """A function or an object. A Thumb function's address is given without its low bit."""

    address: int
    size: int


@dataclass(frozen=True, eq=False)
class Elf:
    """A linked program."""

    entry: int
    segments: tuple[Segment, ...]
    symbols: dict[str, Symbol]
    flash: int
    """Bytes of code, constants and initial values, without tables for unwinding exceptions."""
    ram: int
    """Bytes of static variables."""

    def locate(self, address: int) -> str:
        """The shortest name of the function that holds `address`, or else the address."""
        names = [name for name, s in self.symbols.items() if 0 <= address - s.address < s.size]
        return min(names, key=len, default=f"{address:#x}")


def read_elf(path: Path) -> Elf:
    """Read the whole file, which may then be deleted."""
    require("elftools", "firmware", "reading firmware")
    from elftools.common.exceptions import ELFError
    from elftools.elf.constants import P_FLAGS, SH_FLAGS
    from elftools.elf.elffile import ELFFile

    try:
        with path.open("rb") as stream:
            elf = ELFFile(stream)
            segments = tuple(
                Segment(
                    s["p_vaddr"],
                    s["p_paddr"],
                    s.data(),
                    s["p_memsz"],
                    bool(s["p_flags"] & P_FLAGS.PF_W),
                )
                for s in elf.iter_segments("PT_LOAD")
                if s["p_memsz"]
            )
            symbols = {
                s.name: Symbol(s["st_value"] & ~(s["st_info"]["type"] == "STT_FUNC"), s["st_size"])
                for table in elf.iter_sections("SHT_SYMTAB")
                for s in table.iter_symbols()
                if s["st_shndx"] not in ("SHN_UNDEF", "SHN_ABS") and s.name[:1] not in "$."
            }
            sections = [
                s
                for s in elf.iter_sections()
                if s["sh_flags"] & SH_FLAGS.SHF_ALLOC
                and not s.name.startswith((".ARM.ex", ".eh_frame"))
            ]
            flash = sum(s["sh_size"] for s in sections if s["sh_type"] != "SHT_NOBITS")
            ram = sum(s["sh_size"] for s in sections if s["sh_flags"] & SH_FLAGS.SHF_WRITE)
            return Elf(elf["e_entry"], segments, symbols, flash, ram)
    except (ELFError, OSError) as error:
        raise InputError(f"cannot read {path} as an ELF file: {error}") from None
