"""The C that goes into a package: a node's files as they are on disk, and its device protocol."""

import re
from dataclasses import dataclass
from pathlib import Path

from ...codegen.build import Build
from ...codegen.program.program import Program
from ...codegen.templating import render_template
from ...design.errors import InputError
from .hil_sizes import message_sizes

_INCLUDE = re.compile(rb'^\s*#\s*include\s*"([^"/\\]+)"', re.MULTILINE)


@dataclass(frozen=True, eq=False)
class NodeSources:
    """Each file by its name. They may be from an earlier release, and lack the later calls."""

    program: Program
    files: dict[str, bytes]

    @property
    def compiled(self) -> list[str]:
        """The names of the .c files."""
        return [name for name in self.files if name.endswith(".c")]

    @property
    def selftest(self) -> bool:
        """False if the user has deleted it."""
        return f"{self.program.prefix}_selftest.c" in self.files

    @property
    def longest_frame(self) -> int:
        """Bytes, of the node's own frames and its neighbours'."""
        return message_sizes(self.program).frame

    def declares(self, call: str) -> bool:
        """Whether the node's header has this function."""
        prefix = self.program.prefix
        return f" {prefix}_{call}(".encode() in self.files[f"{prefix}.h"]

    def public_headers(self) -> dict[str, bytes]:
        """What a caller of the compiled library needs."""
        names = [f"{self.program.prefix}_hil.h"]
        for name in names:
            unseen = self.files.keys() - names
            names += [other for other in _includes(self.files[name]) if other in unseen]
        return {name: self.files[name] for name in sorted(names)}


def node_sources(build: Build, program: Program) -> NodeSources:
    """The user's own files count only where one of ours includes them."""
    folder, prefix = build.folder / program.folder, program.prefix
    needed = [*build.c_sources(program), folder / f"{prefix}.h", folder / "estimesh_cobs.h"]
    files = {path.name: _read(path) for path in needed}
    files |= _server(NodeSources(program, files))
    texts = list(files.values())
    for text in texts:
        for name in _includes(text):
            if name not in files and (name.startswith("estimesh") or (folder / name).is_file()):
                files[name] = _read(folder / name)
                texts.append(files[name])
    return NodeSources(program, dict(sorted(files.items())))


def _includes(text: bytes) -> list[str]:
    return [name.decode(errors="replace") for name in _INCLUDE.findall(text)]


def _read(path: Path) -> bytes:
    if not path.is_file():
        raise InputError(f"{path}: is missing; generate the build again")
    return path.read_bytes()


def _server(sources: NodeSources) -> dict[str, bytes]:
    program = sources.program
    values = {"program": program, "sources": sources, "sizes": message_sizes(program)}
    return {
        f"{program.prefix}_hil.{kind}": render_template(
            f"package/hil/hil.{kind}.j2", **values
        ).encode()
        for kind in "ch"
    }
