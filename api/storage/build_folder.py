"""A build's folder: the nodes' files, design.json, and build.json, which lists them."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import get_args

from .. import __version__
from ..codegen.build import Build, Language, Optimize
from ..codegen.lowering.lower import lower
from ..codegen.program.numbers import FORMATS
from ..codegen.program.program import Program
from ..design.errors import InputError
from ..wording import Warn
from .design_file import load_design
from .output import checksum, write_folder
from .stored import dump_document, load_document

VERSION = 1
MANIFEST = "build.json"
DESIGN = "design.json"
REPORT = "report.html"
_CHOICES = {
    "number": tuple(FORMATS),
    "language": get_args(Language),
    "optimize": get_args(Optimize),
}


def write_build(build: Build, files: Mapping[str, str], warn: Warn) -> None:
    """Put the files and their list into the build's folder, all or none."""
    manifest = {
        "estimesh": __version__,
        "number": build.network.number.name,
        "language": build.language,
        "optimize": build.optimize,
        "fingerprint": fingerprint_text(build),
        "files": {name: checksum(files[name]) for name in sorted(files)},
    }
    text = dump_document("build", VERSION, manifest)
    for warning in write_folder(build.folder, {**files, MANIFEST: text}, MANIFEST):
        warn(warning)


def fingerprint_text(build: Build) -> str:
    """The fingerprint that every frame of the build carries, in hexadecimal."""
    return f"{build.network.fingerprint:08x}"


def open_build(folder: str | os.PathLike[str]) -> Build:
    """Open a folder that `generate`, or the build command, has made."""
    folder = Path(folder)
    if not (folder / MANIFEST).is_file():
        reason = f"has no {MANIFEST}" if folder.is_dir() else "is not a folder"
        raise InputError(f"{folder}: {reason}; name a folder made by estimesh build or generate")
    remedy = f"generate it again from {folder / DESIGN}"
    manifest = load_document(folder / MANIFEST, "build", VERSION, remedy)
    for key, choices in _CHOICES.items():
        if manifest.get(key) not in choices:
            raise InputError(f"{folder / MANIFEST}: is damaged (its {key} is unknown); {remedy}")
    design = load_design(folder / DESIGN)
    network = lower(design, manifest["number"])
    build = Build(folder, design, network, manifest["language"], manifest["optimize"])
    if manifest.get("fingerprint") != fingerprint_text(build):
        raise InputError(
            f"{folder}: its code was made from another design, or by another release of estimesh "
            f"({manifest.get('estimesh')}; this is {__version__}); {remedy}"
        )
    return build


def as_build(build: Build | str | os.PathLike[str]) -> Build:
    """The build itself, or the one in a folder."""
    return build if isinstance(build, Build) else open_build(build)


def edited_files(build: Build, programs: Sequence[Program]) -> list[str]:
    """The generated files of these nodes that are on disk with another content."""
    listed = load_document(build.folder / MANIFEST, "build", VERSION, "build again").get("files")
    folders = {program.folder for program in programs}
    return [
        name
        for name, digest in (listed.items() if isinstance(listed, dict) else ())
        if name.partition("/")[0] in folders
        and (build.folder / name).is_file()
        and checksum((build.folder / name).read_bytes()) != digest
    ]
