"""The proof: the files on disk equal the reference, and the reference follows the Design."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

from ...codegen.build import Build
from ...design.errors import CheckError
from ...design.progress import Progress, silent
from ...firmware.compilers.objects import find_toolchains
from ..engines.compiled import compiled_library
from ..engines.emulated import compare_emulated
from ..engines.micropython import code_paths, compare_micropython
from ..engines.network import Scenario
from .accuracy import Accuracy, check_accuracy
from .compare import Mismatch
from .isolated import compare_isolated
from .scenarios import scenarios

STEPS = 400
"""Per scenario. Networks of many nodes take fewer."""


@dataclass(frozen=True)
class Check:
    """The whole network, run in one place against the reference."""

    where: str
    scenarios: tuple[str, ...]
    steps: int
    failure: str | None = None
    mismatch: Mismatch | None = None
    """The details, when the failure is a difference and not a crash, a hang or a compile error."""


@dataclass(frozen=True)
class Verification:
    """Both halves of the proof."""

    checks: tuple[Check, ...]
    accuracy: Accuracy

    @property
    def failure(self) -> str | None:
        """The first thing that went wrong."""
        failures = [f"{check.where}: {check.failure}" for check in self.checks if check.failure]
        return failures[0] if failures else self.accuracy.failure

    @property
    def passed(self) -> bool:
        """Whether everything agreed."""
        return self.failure is None


def verify(
    build: Build, *, targets: Sequence[str] = (), cc: str | None = None, progress: Progress = silent
) -> Verification:
    """Check a build's files as they are on disk. Broken files are a result, not an exception.

    The C also runs on the emulated cores in `targets` (or "all"), compiled by `cc` or by ziglang.
    """
    toolchains = find_toolchains(build, targets, cc)
    steps = max(60, min(STEPS, 8 * STEPS // len(build.network.nodes)))
    runs = scenarios(build.design, build.network, steps)
    if build.language == "c":
        checks = [_check("C on this machine", runs, progress, lambda: _on_host(build, runs))]
    else:
        checks = [
            _check(where, runs, progress, partial(compare_micropython, build, runs, *path))
            for where, path in code_paths(build).items()
        ]
    for toolchain in toolchains:
        compare = partial(compare_emulated, build, toolchain, runs)
        checks.append(_check(f"C on an emulated {toolchain.target.name}", runs, progress, compare))
    progress("verifying the reference against the float64 simulation")
    return Verification(tuple(checks), check_accuracy(build.design, build.network, build.bounds))


def _check(
    where: str, runs: Sequence[Scenario], progress: Progress, compare: Callable[[], Mismatch | None]
) -> Check:
    progress(f"verifying {where}")
    names, steps = tuple(run.name for run in runs), sum(len(run.events) for run in runs)
    try:
        mismatch = compare()
    except CheckError as error:
        return Check(where, names, steps, str(error))
    return Check(where, names, steps, None if mismatch is None else str(mismatch), mismatch)


def _on_host(build: Build, runs: Sequence[Scenario]) -> Mismatch | None:
    with compiled_library(build) as library:
        return compare_isolated(build.network, library, runs)
