"""Builds on disk, for tests of the generated code."""

from pathlib import Path

from estimesh.codegen.build import Build
from estimesh.codegen.lowering.lower import lower
from estimesh.codegen.sources import write_sources

STRICT = ["-Wall", "-Wextra", "-pedantic", "-Wconversion", "-Wdouble-promotion", "-Werror"]


def write_build(design, folder, number="f32", language="c", optimize="speed"):
    """The nodes' folders alone: no design.json, no report, no verification."""
    return write_sources(Build(Path(folder), design, lower(design, number), language, optimize))


def break_runtime(folder, header, good, bad):
    """Replace text in every node's copy of a runtime header."""
    for path in folder.glob(f"*/{header}"):
        assert good in path.read_text()
        path.write_text(path.read_text().replace(good, bad))
