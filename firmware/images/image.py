"""Compiles a node into a static library, and links that into a board's complete image."""

import tempfile
from dataclasses import dataclass
from pathlib import Path

from ...codegen.templating import render_template
from ..bundles.node_sources import NodeSources
from ..compilers.elf import Elf, read_elf
from ..compilers.toolchain import Toolchain
from ..extras import require
from .boards import FOLDER, Board
from .flash_files import BOOT2_SIZE, seal_boot2

_LINK_FLAGS = ("-Wl,-z,max-page-size=256",)
"""Otherwise most of the ELF file is padding."""


@dataclass(frozen=True, eq=False)
class Binaries:
    """One node, built for one board."""

    library: bytes
    elf_file: bytes
    elf: Elf
    rp2040: bool
    """Whether the image begins with an RP2040's second-stage boot loader."""


def build_binaries(sources: NodeSources, board: Board, toolchain: Toolchain) -> Binaries:
    """The same inputs give the same bytes, wherever they lie."""
    program = sources.program
    with tempfile.TemporaryDirectory(prefix="estimesh-") as temporary:
        scratch = Path(temporary)
        main = render_template("package/hil/main.c.j2", program=program).encode()
        for name, content in {**sources.files, "main.c": main}.items():
            (scratch / name).write_bytes(content)
        # The library is linked into firmware with either size of enum.
        flags = ["-include", str(FOLDER / "estimesh_abi.h")]
        members = [
            toolchain.compile(scratch / name, (scratch / name).with_suffix(".o"), flags=flags)
            for name in sources.compiled
        ]
        library = toolchain.archive(members, scratch / f"lib{program.prefix}.a")
        port = sorted(path for path in board.folder.iterdir() if path.suffix in (".c", ".S"))
        objects = [
            toolchain.compile(source, scratch / f"{number}.o", includes=[FOLDER])
            for number, source in enumerate([FOLDER / "start.c", scratch / "main.c", *port])
        ]
        script = scratch / "image.ld"
        parts = (board.folder / "board.ld", FOLDER / "sections.ld")
        script.write_bytes(b"\n".join(part.read_bytes() for part in parts))
        image = scratch / f"{program.prefix}.elf"
        toolchain.link(
            [*objects, library], image, entry="estimesh_reset", script=script, flags=_LINK_FLAGS
        )
        rp2040 = _seal_boot2(image)
        return Binaries(library.read_bytes(), image.read_bytes(), read_elf(image), rp2040)


def _seal_boot2(image: Path) -> bool:
    """Fill in the CRC of the image's second-stage boot loader, and say whether it has one."""
    require("elftools", "firmware", "linking an image")
    from elftools.elf.elffile import ELFFile

    with image.open("r+b") as stream:
        section = ELFFile(stream).get_section_by_name(".boot2")
        if section is None or section["sh_size"] != BOOT2_SIZE:
            return False
        sealed = seal_boot2(section.data())
        stream.seek(section["sh_offset"])
        stream.write(sealed)
    return True
