"""A build and its verification in a few lines, for the terminal and the report, and as data."""

import math
from dataclasses import asdict
from typing import Any

from ..codegen.bounds.proof import Bounds
from ..codegen.build import Build
from ..harness.checks.verify import Verification
from ..storage.build_folder import fingerprint_text
from ..wording import counted, figure
from .design_summary import Rows
from .radio import radio_rates

_LANGUAGES = {"c": "C", "micropython": "MicroPython"}


def build_rows(build: Build) -> Rows:
    """The code, its rounding and its use of the radio."""
    network = build.network
    rate = sum(radio_rates(build.design, network.number))
    code = f"{counted(len(network.nodes), 'node')} in {_LANGUAGES[build.language]}"
    sizes = sorted({program.wire.size for program in network.nodes if program.schedule.listeners})
    frames = " to ".join(map(str, dict.fromkeys(sizes[:1] + sizes[-1:])))
    return [
        ("code", f"{code}, {network.number.name}, fingerprint {fingerprint_text(build)}"),
        (
            "radio",
            f"{figure(rate)} bytes/s in all, in frames of {frames} bytes" if rate else "not used",
        ),
        *_bound_rows(build.bounds),
    ]


def _bound_rows(bounds: Bounds | None) -> Rows:
    if bounds is None:
        return []
    span = "" if bounds.steps is None else f", for {counted(bounds.steps, 'step')}"
    noise = f"for noise within {bounds.noise_sigmas:g} sigma{span}"
    saturation = f"none within {_safe(bounds.safe_share)} of the ranges, {noise}"
    if bounds.safe_share < 0.001:
        saturation = f"cannot be ruled out; {bounds.first_to_saturate} would be first"
    distance = f"{figure(bounds.distance)} from float64, while nothing saturates{span}"
    if (bounds.seeded_safe_share or 0.0) >= max(0.001, 1.05 * bounds.safe_share):
        share = _safe(bounds.seeded_safe_share or 0.0)
        saturation += f"; none within {share} without the start-up gains"
    if 1.05 * (bounds.seeded_distance or math.inf) < bounds.distance:
        distance += f"; {figure(bounds.seeded_distance)} without the start-up gains"
    return [
        ("overflow", "none, for any input"),
        ("saturation", saturation),
        ("rounding bound", distance),
    ]


def _safe(share: float) -> str:
    """Rounded down, so that it stays proven."""
    return f"{math.floor(1000 * share) / 10:g}%"


def verification_rows(verification: Verification) -> Rows:
    """Each check and its result."""
    accuracy = verification.accuracy
    seen = f"{accuracy.distance:.3g} from float64, against a bound of {accuracy.bound:.3g} there"
    compared = f"{counted(accuracy.steps, 'step')} of a whole run"
    if accuracy.steps < accuracy.planned_steps and not accuracy.failure:
        compared += f" (it saturated there; {accuracy.planned_steps} were planned)"
    if accuracy.signal_share < 1:
        compared += f" on {accuracy.signal_share:.0%} of the signals, which saturate in full"
    compared += f", and {counted(accuracy.single_steps, 'single step')} of each node"
    rows = [("FAILED" if accuracy.failure else "rounding seen", seen), ("  compared", compared)]
    if accuracy.failure and math.isnan(accuracy.bound):
        rows = [("FAILED", "a node's tables differ from the design's")]
    for check in verification.checks:
        equal = f"equals the reference bit for bit over {counted(check.steps, 'step')}"
        rows.append(
            ("FAILED", check.where) if check.failure else ("verified", f"{check.where} {equal}")
        )
    return rows


def build_data(build: Build) -> dict[str, Any]:
    """What --json prints of a build."""
    return {
        "folder": build.folder,
        "node_folders": {node.name: build.folder / node.folder for node in build.network.nodes},
        "number": build.network.number.name,
        "language": build.language,
        "optimize": build.optimize,
        "fingerprint": fingerprint_text(build),
        "radio_bytes_per_second": sum(radio_rates(build.design, build.network.number)),
        "frame_bytes": {node.name: node.wire.size for node in build.network.nodes},
        "bounds": asdict(build.bounds) if build.bounds else None,
    }


def verification_data(verification: Verification) -> dict[str, Any]:
    """What --json prints of a verification."""
    return {"passed": verification.passed, **asdict(verification)}
