"""Every generated file of a build."""

from collections.abc import Mapping
from pathlib import Path

from .build import Build
from .c.printer import print_c
from .micropython.printer import print_micropython


def render(build: Build) -> dict[str, str]:
    """Each file's text by its path, relative to the build's folder."""
    printer = print_c if build.language == "c" else print_micropython
    return {
        f"{program.folder}/{name}": text
        for program in build.network.nodes
        for name, text in printer(program, build.optimize).items()
    }


def write_files(folder: Path, files: Mapping[str, str]) -> None:
    """Put files into a scratch folder, with none of the care that a user's folder needs."""
    for name, text in files.items():
        path = folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(text.encode())


def write_sources(build: Build) -> Build:
    """Put the build's files into its folder, which is a scratch folder."""
    write_files(build.folder, render(build))
    return build
