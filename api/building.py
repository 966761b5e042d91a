"""From a design to a folder of code, and its proof."""

import os
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Literal, TypeAlias, get_args

from .codegen.bounds.format_check import checked_network
from .codegen.bounds.proof import prove
from .codegen.build import Build, Language, Optimize
from .codegen.sources import render
from .design.errors import CheckError
from .design.model.network import Design
from .design.progress import Progress, silent
from .harness.checks import verify as proof
from .harness.checks.verify import Verification
from .readers.names import check_choice
from .report.page import report_html
from .storage.build_folder import DESIGN, REPORT, as_build, write_build
from .storage.design_file import as_stored, design_text
from .storage.output import check_writable, write_folder
from .wording import Warn, python_warning

Number: TypeAlias = Literal["f32", "f64", "q31", "q15"]


def generate(
    design: Design,
    folder: str | os.PathLike[str],
    *,
    number: Number = "f32",
    language: Language = "c",
    optimize: Optimize = "speed",
    warn: Warn = python_warning,
) -> Build:
    """Write every node's code into a folder, unverified. Your own files there are kept."""
    made, files, _ = _prepare(design, Path(folder), number, language, optimize, warn)
    write_build(made, files, warn)
    return made


def verify(
    build: Build | str | os.PathLike[str],
    *,
    targets: Sequence[str] = (),
    cc: str | None = None,
    progress: Progress = silent,
) -> Verification:
    """Run a build's files, as they are on disk, against the reference. See the result's `passed`.

    C also runs on each emulated core in `targets`, such as ["cortex-m4f"] or ["all"]. `cc` is the
    command line of your own cross-compiler for them.
    """
    targets = [targets] if isinstance(targets, str) else targets
    return proof.verify(as_build(build), targets=targets, cc=cc, progress=progress)


def build(
    design: Design,
    folder: str | os.PathLike[str],
    *,
    number: Number = "f32",
    language: Language = "c",
    optimize: Optimize = "speed",
    progress: Progress = silent,
    warn: Warn = python_warning,
) -> tuple[Build, Verification]:
    """Generate and verify, and only then write the code and report.html into the folder.

    Raises CheckError, and leaves the folder as it was, if the code fails verification.
    """
    progress("generating")
    made, files, doubts = _prepare(design, Path(folder), number, language, optimize, warn)
    with tempfile.TemporaryDirectory(prefix="estimesh-") as staging:
        write_folder(Path(staging), files)
        verification = verify(replace(made, folder=Path(staging)), progress=progress)
    if not verification.passed:
        raise CheckError(f"{verification.failure}\nnothing in {folder} was changed")
    progress("writing the report")
    write_build(made, {**files, REPORT: report_html(made, verification, doubts)}, warn)
    return made, verification


def _prepare(
    design: Design, folder: Path, number: str, language: Language, optimize: Optimize, warn: Warn
) -> tuple[Build, dict[str, str], tuple[str, ...]]:
    """The build, its files, and the warnings about its number format."""
    check_choice("number", number, get_args(Number))
    check_choice("language", language, get_args(Language))
    check_choice("optimize", optimize, get_args(Optimize))
    check_writable(folder, folder=True)
    # The code must be what design.json gives again, down to the order of each sum.
    design = as_stored(design)
    network, doubts = checked_network(design, number)
    for doubt in doubts:
        warn(doubt)
    bounds = prove(design, network) if network.number.fixed else None
    made = Build(folder, design, network, language, optimize, bounds)
    return made, {DESIGN: design_text(design), **render(made)}, doubts
