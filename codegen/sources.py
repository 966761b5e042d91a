"""Every generated file of a build."""

from collections.abc import Mapping
from pathlib import Path

from ..design.progress import Progress, silent
from .build import Build
from .c.printer import print_c
from .micropython.printer import print_micropython


def render(build: Build, progress: Progress = silent) -> dict[str, str]:
    """Each file's text by its path, relative to the build's folder."""
    printer = print_c if build.language == "c" else print_micropython
    files = {}
    for number, program in enumerate(build.network.nodes, 1):
        progress(f"generating node {number:,} of {len(build.network.nodes):,}")
        for name, text in printer(program, build.optimize).items():
            files[f"{program.folder}/{name}"] = text
    return files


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
