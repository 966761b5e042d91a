"""The C that goes into a package: a node's files as they are on disk, and its device protocol."""

import re
from pathlib import Path

from ...codegen.build import Build
from ...codegen.program.program import Program
from ...codegen.protocol.frames import frame_size
from ...codegen.templating import render_template
from ...design.errors import InputError

_INCLUDE = re.compile(rb'^\s*#\s*include\s*"([^"/\\]+)"', re.MULTILINE)


def node_sources(build: Build, program: Program) -> dict[str, bytes]:
    """Each file by its name. The user's own files count only where one of ours includes them."""
    folder, prefix = build.folder / program.folder, program.prefix
    needed = [*build.c_sources(program), folder / f"{prefix}.h", folder / "estimesh_cobs.h"]
    files = {path.name: _read(path) for path in needed}
    files |= _server(program, f"{prefix}_selftest.c" in files)
    texts = list(files.values())
    for text in texts:
        for name in _includes(text):
            if name not in files and (name.startswith("estimesh") or (folder / name).is_file()):
                files[name] = _read(folder / name)
                texts.append(files[name])
    return dict(sorted(files.items()))


def public_headers(program: Program, files: dict[str, bytes]) -> dict[str, bytes]:
    """Those of `node_sources` that a caller of the compiled library needs."""
    names = [f"{program.prefix}_hil.h"]
    for name in names:
        names += [other for other in _includes(files[name]) if other in files.keys() - names]
    return {name: files[name] for name in sorted(names)}


def _includes(text: bytes) -> list[str]:
    return [name.decode(errors="replace") for name in _INCLUDE.findall(text)]


def _read(path: Path) -> bytes:
    if not path.is_file():
        raise InputError(f"{path}: is missing; generate the build again")
    return path.read_bytes()


def _server(program: Program, selftest: bool) -> dict[str, bytes]:
    signal = program.number.dtype.itemsize
    frame = frame_size(len(program.states), program.number)
    frames = 2 * len(program.neighbours) + 1
    samples = len(program.sensors) + len(program.inputs)
    # With room for one frame, a STEP is always longer than a START.
    sizes = {
        "frames": frames,
        "request_size": 5 + samples * signal + frames * (2 + frame),
        "reply_size": 5 + frames + 2 + len(program.outputs) * signal + 3 + frame,
    }
    return {
        f"{program.prefix}_hil.{kind}": render_template(
            f"package/hil.{kind}.j2", program=program, selftest=selftest, **sizes
        ).encode()
        for kind in "ch"
    }
