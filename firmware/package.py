"""Everything that is shipped for one C node, by its path in the node's part of a package."""

from dataclasses import dataclass

from ..codegen.build import Build
from ..codegen.program import Program
from .boards import Board
from .bundles import arduino_bundle, cmake_bundle
from .flash_files import RP2040_FAMILY, flash_content, intel_hex, uf2
from .image import build_binaries
from .node_sources import node_sources, public_headers
from .toolchain import Toolchain


@dataclass(frozen=True, eq=False)
class NodePackage:
    """`flash` and `ram` are the image's bytes, without its stack; None where there is no image."""

    files: dict[str, bytes]
    flash: int | None = None
    ram: int | None = None


def package_sources(build: Build, program: Program, version: str) -> NodePackage:
    """The source bundles, which need no compiler. `version` is the one that they declare."""
    sources = node_sources(build, program)
    return NodePackage(
        _under("cmake", cmake_bundle(program, sources, version))
        | _under(f"arduino/{program.prefix}", arduino_bundle(program, sources, version))
    )


def package_binaries(
    build: Build, program: Program, board: Board, toolchain: Toolchain
) -> NodePackage:
    """The static library with its headers, and the board's image in each form."""
    sources, prefix = node_sources(build, program), program.prefix
    binaries = build_binaries(program, sources, board, toolchain)
    flash = flash_content(binaries.elf)
    images = {"elf": binaries.elf_file, "bin": flash.data, "hex": intel_hex(flash)}
    if binaries.rp2040:
        images["uf2"] = uf2(flash, RP2040_FAMILY)
    files = {f"image/{prefix}.{kind}": content for kind, content in images.items()}
    files |= _under("lib", {f"lib{prefix}.a": binaries.library, **public_headers(program, sources)})
    return NodePackage(files, len(flash.data), binaries.elf.ram)


def _under(folder: str, files: dict[str, bytes]) -> dict[str, bytes]:
    return {f"{folder}/{name}": content for name, content in files.items()}
