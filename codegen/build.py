"""A build: one design in one number format and language, and the folder that holds its files."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal, TypeAlias

from ..design.errors import InputError
from ..design.model.network import Design
from .bounds.proof import Bounds
from .program.program import NetworkProgram, Program

Language: TypeAlias = Literal["c", "micropython"]
Optimize: TypeAlias = Literal["speed", "size"]


@dataclass(frozen=True, eq=False)
class Build:
    """Each node's files are in `folder / program.folder`."""

    folder: Path
    design: Design
    network: NetworkProgram
    language: Language = "c"
    optimize: Optimize = "speed"
    bounds: Bounds | None = None
    """What is proven of a fixed-point build, where that has been worked out."""
    warnings: tuple[str, ...] = ()
    """About what the number format's rounding adds to the errors."""

    def node(self, name: str) -> Program:
        """The node with this name, or with this folder."""
        for key in ("name", "folder"):
            for program in self.network.nodes:
                if getattr(program, key) == name:
                    return program
        names = [program.name for program in self.network.nodes]
        known = ", ".join(names if len(names) <= 16 else [*names[:12], "…", names[-1]])
        raise InputError(f'this build has no node "{name}"; its nodes are {known}')

    def c_sources(self, program: Program) -> list[Path]:
        """The node's C files, without any of the user's own that its folder may hold."""
        folder = self.folder / program.folder
        optional = folder / f"{program.prefix}_selftest.c"
        return [folder / f"{program.prefix}.c", *[optional] * optional.is_file()]
