"""From a design to a folder of verified code."""

import os
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal, TypeAlias, get_args

from .codegen.bounds.format_check import checked_network
from .codegen.bounds.proof import prove
from .codegen.build import Build, Language, Optimize
from .codegen.sources import render, write_files
from .design.errors import CheckError
from .design.model.network import Design
from .design.model.problem import Problem
from .design.progress import Progress, silent
from .harness.checks import verify as checks
from .harness.checks.verify import Verification
from .readers.names import check_choice
from .report.page import report_html
from .storage.build_folder import (
    REPORT,
    Deployed,
    Lowered,
    as_build,
    fingerprint_text,
    read_deployed,
    write_build,
)
from .storage.codec import encode
from .storage.design_file import DESIGN, store_design
from .storage.folders.lock import sole_writer
from .wording import Warn, python_warning

Number: TypeAlias = Literal["f32", "f64", "q31", "q15"]


def generate(
    design: Design | Build,
    folder: str | os.PathLike[str],
    *,
    number: Number = "f32",
    language: Language = "c",
    optimize: Optimize = "speed",
    progress: Progress = silent,
    warn: Warn = python_warning,
) -> Build:
    """Write every node's code into a folder, unverified. Your own files there are kept.

    From a Build, in its own number format, the code has that build's bits and fingerprint.
    """
    with open_builder(Path(folder), number, language, optimize, warn) as builder:
        return builder.generate(design, progress)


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
    return checks.verify(as_build(build), targets=targets, cc=cc, progress=progress)


def build(
    design: Design | Build,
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
    with open_builder(Path(folder), number, language, optimize, warn) as builder:
        return builder.build(design, progress)


@dataclass(frozen=True)
class Builder:
    """Replaces the build in a folder, and keeps of it what still applies."""

    folder: Path
    deployed: Deployed
    number: Number
    language: Language
    optimize: Optimize
    warn: Warn

    def kept_design(self, problem: Problem) -> Design | None:
        """The folder's design, if it was made for this problem with these options."""
        design = self.deployed.design
        return design if design and _as_asked(design.problem) == _as_asked(problem) else None

    def generate(self, design: Design | Build, progress: Progress) -> Build:
        """As the function `generate`."""
        made, sha256, files = self._prepare(design, progress)
        self._write(made, sha256, files, progress)
        return made

    def build(self, design: Design | Build, progress: Progress) -> tuple[Build, Verification]:
        """As the function `build`."""
        made, sha256, files = self._prepare(design, progress)
        with tempfile.TemporaryDirectory(prefix="estimesh-") as staging:
            write_files(Path(staging), files)
            verification = verify(replace(made, folder=Path(staging)), progress=progress)
        if not verification.passed:
            raise CheckError(f"{verification.failure}\nnothing in {self.folder} was changed")
        progress("writing the report")
        report = report_html(made, verification, made.warnings)
        self._write(made, sha256, {**files, REPORT: report}, progress)
        return made, verification

    def _prepare(
        self, given: Design | Build, progress: Progress
    ) -> tuple[Build, str, dict[str, str]]:
        """The build, its design's checksum, and its files."""
        # The code must be what design.json gives again, down to the order of each sum.
        (design, sha256), text = store_design(given.design if isinstance(given, Build) else given)
        lowered = self._kept_programs(given) or _lower(design, self.number, progress)
        for warning in lowered.warnings:
            self.warn(warning)
        made = lowered.as_build(self.folder, design, self.language, self.optimize)
        return made, sha256, {DESIGN: text, **render(made, progress)}

    def _kept_programs(self, given: Design | Build) -> Lowered | None:
        """The given build's, or else the folder's own if they are of the same design."""
        if isinstance(given, Build):
            whole = given.bounds is not None or not given.network.number.fixed
            if whole and given.network.number.name == self.number:
                return Lowered(given.network, given.bounds, given.warnings)
            given = given.design
        before, lowered = self.deployed.design, self.deployed.lowered
        if lowered is None or lowered.network.number.name != self.number:
            return None
        same = given is before or encode(given, Design) == encode(before, Design)
        return lowered if same else None

    def _write(self, made: Build, sha256: str, files: dict[str, str], progress: Progress) -> None:
        progress(f"writing {len(files):,} files")
        before, after = self.deployed.fingerprint, fingerprint_text(made)
        write_build(made, sha256, files, self.warn)
        if before == "":
            self.warn(
                f"the fingerprint that {self.folder} had could not be read; its nodes talk to "
                f"those already deployed only if that was {after}"
            )
        elif before not in (None, after):
            self.warn(
                f"the fingerprint of {self.folder} changed from {before} to {after}, so its nodes "
                "no longer talk to those already deployed; update every node of the network"
            )


@contextmanager
def open_builder(
    folder: Path, number: Number, language: Language, optimize: Optimize, warn: Warn
) -> Iterator[Builder]:
    """Any other writer to the folder is refused until the block ends."""
    check_choice("number", number, get_args(Number))
    check_choice("language", language, get_args(Language))
    check_choice("optimize", optimize, get_args(Optimize))
    with sole_writer(folder):
        yield Builder(folder, read_deployed(folder), number, language, optimize, warn)


def _lower(design: Design, number: Number, progress: Progress) -> Lowered:
    progress(f"rounding the gains to {number}")
    network, warnings = checked_network(design, number)
    if not network.number.fixed:
        return Lowered(network, None, warnings)
    progress("bounding saturation and rounding")
    return Lowered(network, prove(design, network), warnings)


def _as_asked(problem: Problem) -> object:
    """What must stay the same for a design to be kept. `tune` counts by its effect."""
    options = problem.options
    tune = options.method == "auto" if options.tune is None else options.tune
    return encode(replace(problem, options=replace(options, tune=tune)), Problem)
