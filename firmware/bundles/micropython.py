"""A MicroPython node's files for a board: precompiled, and listed for `mip`."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

from ...codegen.build import Build
from ...codegen.micropython.layout import typecode
from ...codegen.micropython.printer import (
    module_file,
    print_module,
    print_selftest,
    selftest_file,
    viper_only,
)
from ...codegen.program.program import Program
from ...codegen.templating import render_template
from ...design.errors import CheckError
from ..extras import require
from .hil_sizes import message_sizes

ARCHITECTURES = {"cortex-m0plus": "armv6m", "cortex-m4f": "armv7emsp", "rv32imc": "rv32imc"}
"""mpy-cross's name for each target."""


def read_module(build: Build, program: Program) -> str:
    """The node's module as it is on disk; for a C build, the one that it would have."""
    if build.language != "micropython":
        return print_module(program, build.optimize)
    return _read(build.folder / program.folder / module_file(program))


def device_sources(build: Build, program: Program) -> dict[str, str]:
    """The module, its self-test unless the user removed that, and the device side of `hil`."""
    sources = {module_file(program): read_module(build, program)}
    selftest = build.folder / program.folder / selftest_file(program)
    if build.language != "micropython":
        sources[selftest.name] = print_selftest(program)
    elif selftest.exists():
        sources[selftest.name] = _read(selftest)
    sources[f"{program.prefix}_hil.py"] = render_template(
        "micropython/hil.py.j2",
        program=program,
        typecode=typecode(program.number),
        sizes=message_sizes(program),
    )
    return sources


def mip_package(build: Build, program: Program, target: str | None = None) -> dict[str, bytes]:
    """The `.mpy` files and `package.json`, by name.

    For a target, viper is compiled here. Without one, the files load on every port, and a port
    that has viper compiles it on import.
    """
    architecture = ARCHITECTURES[target] if target else None
    files = {
        name.removesuffix(".py") + ".mpy": precompile(name, source, architecture)
        for name, source in device_sources(build, program).items()
    }
    listing = {
        "urls": [[name, name] for name in files],
        "deps": [],
        "version": f"1.0.0+{program.fingerprint:08x}",
    }
    return files | {"package.json": (json.dumps(listing, indent=2) + "\n").encode()}


def precompile(name: str, source: str, architecture: str | None) -> bytes:
    """One `.mpy` file. Its bytes do not depend on the folder."""
    require("mpy_cross", "micropython", "precompiling MicroPython")
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, name)
        path.write_text(viper_only(source) if architecture else source, encoding="utf-8")
        options = ["-X", f"heapsize={16 + len(source) // 10_000}M", "-s", name]
        options += [f"-march={architecture}"] if architecture else []
        done = subprocess.run(
            [sys.executable, "-P", "-m", "mpy_cross", *options, str(path)],
            capture_output=True,
            text=True,
            errors="replace",
        )
        # Some assemblers print a complaint and carry on.
        if (said := (done.stdout + done.stderr).strip()) or done.returncode:
            raise CheckError(f"mpy-cross cannot compile {name}:\n{said.replace(str(path), name)}")
        return path.with_suffix(".mpy").read_bytes()


def _read(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8-sig", errors="replace")
    except OSError as error:
        raise CheckError(f"cannot read {path}: {error.strerror}; generate it again") from None
