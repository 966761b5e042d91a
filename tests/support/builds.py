"""Builds on disk, for tests of the generated code."""

from pathlib import Path

from estimesh.codegen.build import Build
from estimesh.codegen.lowering import lower
from estimesh.codegen.sources import render

STRICT = ["-Wall", "-Wextra", "-pedantic", "-Wconversion", "-Wdouble-promotion", "-Werror"]


def write_build(design, folder, number="f32", language="c", optimize="speed"):
    """The nodes' folders alone: no design.json, no report, no verification."""
    build = Build(Path(folder), design, lower(design, number), language, optimize)
    for name, text in render(build).items():
        path = build.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8")
    return build
