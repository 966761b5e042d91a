"""A package's folder: each node's binaries and bundles, and manifest.json, which lists them."""

from collections.abc import Sequence
from importlib import metadata
from pathlib import Path
from typing import Any

from joblib import Parallel, delayed

from .. import __version__
from ..codegen.build import Build
from ..codegen.program.program import Program
from ..design.errors import InputError
from ..design.progress import Progress
from ..firmware.bundles.dbc import dbc_file
from ..firmware.bundles.libraries import BUNDLES
from ..firmware.bundles.micropython import ARCHITECTURES
from ..firmware.compilers.toolchain import Toolchain, find_toolchain
from ..firmware.images.boards import Board
from ..firmware.package import Recipe, package_node
from .build_folder import edited_files, fingerprint_text
from .folders.update import write_folder
from .output import check_writable, checksum
from .stored import dump_document

VERSION = 1
MANIFEST = "manifest.json"
DBC = "frames.dbc"
_KIND = "package"


def write_package(
    build: Build,
    programs: Sequence[Program],
    folder: Path,
    board: Board | None,
    cc: str | None,
    bundles: Sequence[str],
    progress: Progress,
) -> tuple[dict[str, Any], list[str]]:
    """Package these nodes, all or none. Returns the manifest's content and any warnings.

    No `bundles` means all of them.
    """
    check_writable(folder, folder=True)
    compiled = board is not None and build.language == "c"
    if cc is not None and not compiled:
        raise InputError("--cc is for a C build, and needs --target or --board")
    if bundles and build.language != "c":
        raise InputError("--bundle is for a C build; a MicroPython node is packaged for mip")
    toolchain = find_toolchain(board.target, build.optimize, cc) if board and compiled else None
    recipe = Recipe(board, toolchain, tuple(bundles or BUNDLES), __version__)
    files, nodes = _package_nodes(build, programs, recipe, progress)
    if dbc := dbc_file(build.network):
        files[DBC] = dbc.encode("ascii", "replace")
    edited = edited_files(build, programs)
    manifest = {
        "estimesh": __version__,
        "name": build.network.name,
        "number": build.network.number.name,
        "language": build.language,
        "optimize": build.optimize,
        "fingerprint": fingerprint_text(build),
        "edited": edited,
        "target": board and board.target.name,
        "board": board.name if board and compiled else None,
        "float_abi": toolchain and toolchain.float_abi,
        "compiler": _compiler(build, board, toolchain, cc),
        "nodes": nodes,
        "files": {
            name: {"sha256": checksum(files[name]), "size": len(files[name])}
            for name in sorted(files)
        },
    }
    text = dump_document(_KIND, VERSION, manifest)
    warnings = [
        f"{build.folder / name} was edited after it was generated, and is packaged as it is"
        for name in edited
    ]
    return manifest, warnings + write_folder(folder, {**files, MANIFEST: text}, MANIFEST, _listed)


def _package_nodes(
    build: Build, programs: Sequence[Program], recipe: Recipe, progress: Progress
) -> tuple[dict[str, bytes], dict[str, Any]]:
    """The nodes' files, and their entries in the manifest."""
    # Threads are enough, since the time goes to compilers.
    parts = Parallel(n_jobs=-1, require="sharedmem", return_as="generator")(
        delayed(package_node)(build, program, recipe) for program in programs
    )
    files, nodes = {}, {}
    distinct: dict[bytes, bytes] = {}
    for number, program in enumerate(programs, 1):
        progress(f"packaging {program.name}, node {number:,} of {len(programs):,}")
        part = next(parts)
        for name, content in part.files.items():
            # Most files are the runtime's, and one copy of each in memory serves every node.
            files[f"{program.folder}/{name}"] = distinct.setdefault(content, content)
        nodes[program.name] = {"folder": program.folder, "flash": part.flash, "ram": part.ram}
    return files, nodes


def _compiler(
    build: Build, board: Board | None, toolchain: Toolchain | None, cc: str | None
) -> dict[str, Any] | None:
    """Without the compiler's folder, which differs from machine to machine."""
    if build.language == "micropython":
        flags = [f"-march={ARCHITECTURES[board.target.name]}"] if board else []
        return {"command": "mpy-cross", "version": metadata.version("mpy-cross"), "flags": flags}
    if toolchain is None:
        return None
    package = f" (ziglang {metadata.version('ziglang')})" if cc is None else ""
    return {
        "command": " ".join(Path(word).name for word in toolchain.command),
        "version": toolchain.version + package,
        "flags": list(toolchain.flags),
    }


def _listed(document: Any) -> dict[str, str]:
    # manifest.json is a common name, and another tool's must not be taken for ours.
    if document["format"] != f"estimesh {_KIND}":
        raise LookupError
    return {name: entry["sha256"] for name, entry in document["files"].items()}
