"""Every generated file of a build."""

from .build import Build
from .c.printer import print_c


def render(build: Build) -> dict[str, str]:
    """Each file's text by its path, relative to the build's folder."""
    return {
        f"{program.folder}/{name}": text
        for program in build.network.nodes
        for name, text in print_c(program, build.optimize).items()
    }
