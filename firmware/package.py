"""Everything that is shipped for one node, by its path in the node's part of a package."""

from dataclasses import dataclass

from ..codegen.build import Build
from ..codegen.program.program import Program
from .bundles.libraries import BUNDLES, under
from .bundles.micropython import mip_package
from .bundles.node_sources import node_sources
from .compilers.toolchain import Toolchain
from .images.boards import Board
from .images.flash_files import RP2040_FAMILY, flash_content, intel_hex, uf2
from .images.image import build_binaries


@dataclass(frozen=True)
class Recipe:
    """What to make of each node. C needs a board and a toolchain for all but its bundles."""

    board: Board | None
    toolchain: Toolchain | None
    bundles: tuple[str, ...]
    version: str
    """The one that the bundles declare."""


@dataclass(frozen=True, eq=False)
class NodePackage:
    """`flash` and `ram` are the image's bytes, without its stack; None where there is no image."""

    files: dict[str, bytes]
    flash: int | None = None
    ram: int | None = None


def package_node(build: Build, program: Program, recipe: Recipe) -> NodePackage:
    """From the node's files as they are on disk."""
    board, toolchain = recipe.board, recipe.toolchain
    if build.language == "micropython":
        return NodePackage(mip_package(build, program, board.target.name if board else None))
    sources, prefix = node_sources(build, program), program.prefix
    files: dict[str, bytes] = {}
    for name in recipe.bundles:
        files |= under(name, BUNDLES[name](sources, recipe.version))
    if board is None or toolchain is None:
        return NodePackage(files)
    binaries = build_binaries(sources, board, toolchain)
    flash = flash_content(binaries.elf)
    images = {"elf": binaries.elf_file, "bin": flash.data, "hex": intel_hex(flash)}
    if binaries.rp2040:
        images["uf2"] = uf2(flash, RP2040_FAMILY)
    files |= {f"image/{prefix}.{kind}": content for kind, content in images.items()}
    files |= under("lib", {f"lib{prefix}.a": binaries.library, **sources.public_headers()})
    return NodePackage(files, len(flash.data), binaries.elf.ram)
