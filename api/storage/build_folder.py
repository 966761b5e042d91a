"""A build's folder: the nodes' files, design.json, and build.json with their list and Programs."""

import os
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, get_args

from .. import __version__
from ..codegen.bounds.proof import Bounds
from ..codegen.build import Build, Language, Optimize
from ..codegen.lowering.lower import lower
from ..codegen.program.numbers import FORMATS
from ..codegen.program.program import NetworkProgram, Program
from ..design.errors import InputError
from ..design.model.network import Design
from ..wording import Warn
from .codec import decode, digest, encode
from .design_file import DESIGN, StoredDesign, read_design
from .folders.journal import recover
from .folders.update import write_folder
from .output import checksum
from .stored import LaterReleaseError, dump_document, load_document, reading

VERSION = 2
MANIFEST = "build.json"
REPORT = "report.html"
_CHOICES = {
    "number": tuple(FORMATS),
    "language": get_args(Language),
    "optimize": get_args(Optimize),
}


@dataclass(frozen=True, eq=False)
class Lowered:
    """All that was worked out from a design for one number format."""

    network: NetworkProgram
    bounds: Bounds | None = None
    warnings: tuple[str, ...] = ()

    def as_build(
        self, folder: Path, design: Design, language: Language, optimize: Optimize
    ) -> Build:
        """With the design that it came from, and the choice of code."""
        return Build(folder, design, self.network, language, optimize, self.bounds, self.warnings)


@dataclass(frozen=True, eq=False)
class Deployed:
    """What can still be read of a folder that is about to be replaced."""

    design: Design | None = None
    lowered: Lowered | None = None
    """Of that design. A version 1 folder stores none."""
    fingerprint: str | None = None
    """Empty if the folder holds a build whose fingerprint cannot be read."""


def write_build(build: Build, design_sha256: str, files: Mapping[str, str], warn: Warn) -> None:
    """Put the files and their manifest into the build's folder, all or none."""
    programs = encode(Lowered(build.network, build.bounds, build.warnings), Lowered)
    manifest = {
        "estimesh": __version__,
        "number": build.network.number.name,
        "language": build.language,
        "optimize": build.optimize,
        "fingerprint": fingerprint_text(build),
        "files": {name: checksum(files[name]) for name in sorted(files)},
        "design_sha256": design_sha256,
        "programs_sha256": digest(programs),
        "programs": programs,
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
    manifest = _read_manifest(folder)
    stored = read_design(folder / DESIGN)
    if manifest["version"] == 1:
        lowered = Lowered(lower(stored.design, manifest["number"]))
    else:
        lowered = _read_programs(folder, manifest, stored)
    build = lowered.as_build(folder, stored.design, manifest["language"], manifest["optimize"])
    stated = manifest.get("fingerprint"), manifest["number"]
    if stated != (fingerprint_text(build), build.network.number.name):
        raise _other_design(folder)
    return build


def read_deployed(folder: Path) -> Deployed:
    """A part that is absent or damaged is None, as building again is the cure for that."""
    stored = lowered = None
    try:
        stored = read_design(folder / DESIGN)
    except LaterReleaseError as error:
        raise InputError(f"{error}, or build into another folder") from None
    except InputError:
        pass
    with suppress(InputError):
        if stored and (manifest := _read_manifest(folder))["version"] > 1:
            lowered = _read_programs(folder, manifest, stored)
    return Deployed(stored.design if stored else None, lowered, _stated_fingerprint(folder))


def _stated_fingerprint(folder: Path) -> str | None:
    """Found even in a manifest that is cut short, or of a later release."""
    if not (folder / MANIFEST).is_file():
        return None
    found = re.search(rb'"fingerprint"\s*:\s*"([0-9a-f]{8})"', (folder / MANIFEST).read_bytes())
    return found[1].decode() if found else ""


def read_origin(path: Path) -> Design | Build:
    """The design in a file or folder, with its Programs if it is that of a whole build."""
    file = path / DESIGN if path.is_dir() else path
    if file.name == DESIGN and (file.parent / MANIFEST).is_file():
        with suppress(InputError):
            if _read_manifest(file.parent)["version"] > 1:
                return open_build(file.parent)
    return read_design(file).design


def _remedy(folder: Path) -> str:
    return f"generate it again from {folder / DESIGN}"


def _other_design(folder: Path) -> InputError:
    return InputError(
        f"{folder}: its code was made from another design or number format; {_remedy(folder)}"
    )


def _read_manifest(folder: Path) -> dict[str, Any]:
    recover(folder)
    path = folder / MANIFEST
    if not path.is_file():
        reason = f"has no {MANIFEST}" if folder.is_dir() else "is not a folder"
        raise InputError(f"{folder}: {reason}; name a folder made by estimesh build or generate")
    manifest = load_document(path, "build", VERSION, _remedy(folder))
    for key, choices in _CHOICES.items():
        if manifest.get(key) not in choices:
            raise InputError(f"{path}: is damaged (its {key} is unknown); {_remedy(folder)}")
    return manifest


def _read_programs(folder: Path, manifest: dict[str, Any], stored: StoredDesign) -> Lowered:
    with reading(folder / MANIFEST, _remedy(folder)):
        if manifest["programs_sha256"] != digest(manifest["programs"]):
            raise ValueError("the checksum of its programs does not match")
        lowered = decode(manifest["programs"], Lowered)
    if manifest.get("design_sha256") != stored.sha256:
        raise _other_design(folder)
    return lowered


def as_build(build: Build | str | os.PathLike[str]) -> Build:
    """The build itself, or the one in a folder."""
    return build if isinstance(build, Build) else open_build(build)


def edited_files(build: Build, programs: Sequence[Program]) -> list[str]:
    """The generated files of these nodes that are on disk with another content."""
    listed = _read_manifest(build.folder).get("files")
    folders = {program.folder for program in programs}
    return [
        name
        for name, written in (listed.items() if isinstance(listed, dict) else ())
        if name.partition("/")[0] in folders
        and (build.folder / name).is_file()
        and checksum((build.folder / name).read_bytes()) != written
    ]
