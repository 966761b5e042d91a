"""One node's files compiled for a core, then linked to be called or to be weighed."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ...codegen.build import Build
from ...codegen.program.program import Program
from ...design.errors import InputError
from .elf import Elf, read_elf
from .targets import find_targets
from .toolchain import Toolchain, find_toolchain

FILTER_CALLS = (
    *("init", "seed", "set_step", "step", "polls", "polled"),
    *("innovation", "innovation_std", "missed", "silent"),
)
FRAMING_CALLS = ("receive", "send")
HALVES = ("correct", "predict")
SELF_TEST = "selftest"

LAYOUT = "estimesh_layout"
"""A table of uint32 in a callable program: the node's size, then where each of its vectors lies."""


@dataclass(frozen=True)
class Flash:
    """Bytes, with the compiler's support routines. Each part counts only what it adds."""

    filter: int
    framing: int
    self_test: int


@dataclass(frozen=True, eq=False)
class NodeObjects:
    """Object files in a scratch folder, which must last as long as they are used."""

    program: Program
    toolchain: Toolchain
    sources: Path
    scratch: Path
    files: tuple[Path, ...]

    def link_callable(self) -> Elf:
        """The node's calls and the table LAYOUT, with no start-up code."""
        prefix = self.program.prefix
        entries = [f"sizeof({prefix}_t)"]
        entries += [f"offsetof({prefix}_t, {name})" for name in self.program.memory]
        source = self.scratch / f"{LAYOUT}.c"
        source.write_text(
            f'#include <stddef.h>\n#include "{prefix}.h"\n'
            f"const uint32_t {LAYOUT}[] = {{{', '.join(entries)}}};\n"
        )
        table = self.toolchain.compile(source, source.with_suffix(".o"), includes=[self.sources])
        header = (self.sources / f"{prefix}.h").read_bytes()
        halves = [call for call in HALVES if f"{prefix}_{call}(".encode() in header]
        return self.link([*FILTER_CALLS, *FRAMING_CALLS, *halves, SELF_TEST], table)

    def flash(self) -> Flash:
        """Link three times, since only the linker knows what each part pulls in."""
        bare = self.link(FILTER_CALLS).flash
        framed = self.link(FILTER_CALLS + FRAMING_CALLS).flash
        tested = self.link([*FILTER_CALLS, *FRAMING_CALLS, SELF_TEST]).flash
        return Flash(bare, framed - bare, tested - framed)

    def link(self, calls: Sequence[str], *more: Path) -> Elf:
        """A program of just these calls and all that they need."""
        keep = [f"{self.program.prefix}_{call}" for call in calls]
        self.toolchain.link([*self.files, *more], self.linked, entry=keep[0], keep=[*keep, LAYOUT])
        return read_elf(self.linked)

    @property
    def linked(self) -> Path:
        """The file of the last link."""
        return self.scratch / f"{self.program.prefix}.elf"


def find_toolchains(build: Build, targets: Sequence[str], cc: str | None) -> list[Toolchain]:
    """A toolchain for the build on each named target, or an error before any work is done."""
    if targets and build.language != "c":
        raise InputError(
            f"{build.folder} holds MicroPython, and only C runs on the emulated cores; "
            "build with --language c"
        )
    if cc is not None and not targets:
        raise InputError("--cc names a cross-compiler, so it needs --target as well")
    return [find_toolchain(target, build.optimize, cc) for target in find_targets(targets)]


def compile_node(
    build: Build, program: Program, toolchain: Toolchain, scratch: Path, flags: Sequence[str] = ()
) -> NodeObjects:
    """Compile the node's files as they are on disk."""
    files = tuple(
        toolchain.compile(source, scratch / f"{source.stem}.o", flags=flags)
        for source in build.c_sources(program)
    )
    return NodeObjects(program, toolchain, build.folder / program.folder, scratch, files)
