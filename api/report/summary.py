"""A design and its build in a few lines, for the terminal and the report, and as data."""

import math
from dataclasses import asdict
from typing import Any

from ..codegen.bounds.proof import Bounds
from ..codegen.build import Build
from ..design.model.network import Design
from ..harness.checks.verify import Verification
from ..storage.build_folder import fingerprint_text
from ..wording import counted, figure
from .radio import radio_rates

Rows = list[tuple[str, str]]
_LANGUAGES = {"c": "C", "micropython": "MicroPython"}


def design_rows(design: Design) -> Rows:
    """The method, and how well it does."""
    rms, figures, problem = design.figures.rms, design.figures, design.problem
    ratio = f" ({rms.network / rms.limit:.3f} × limit)" if rms.limit else ""
    loss = f", with {100 * problem.loss:g}% of frames lost" if problem.loss else ""
    alone = "some node cannot track the plant" if rms.alone is None else figure(rms.alone)
    how = f", tuned for {design.objective}" if design.tuned else ", not tuned"
    rows = [
        ("method", design.method + how),
        ("RMS error", f"{figure(rms.network)}{ratio}{loss}"),
        ("  limit", f"{figure(rms.limit)}, the best possible on this graph and schedule"),
        ("  alone", f"{alone} with no radio"),
        ("  central", f"{figure(rms.central)} with every sensor in one place"),
    ]
    if figures.worst_case_gain is not None:
        rows.append(("worst-case gain", figure(figures.worst_case_gain)))
    if promise := design.guarantee:
        both = f"gamma {figure(promise.gamma)}, achieved {figure(promise.achieved)}"
        rows.append(("guarantee", f"{both}: {promise.norm}"))
    return rows


def build_rows(build: Build) -> Rows:
    """The code, its rounding and its use of the radio."""
    network = build.network
    rate = sum(radio_rates(build.design, network.number))
    code = f"{counted(len(network.nodes), 'node')} in {_LANGUAGES[build.language]}"
    return [
        ("code", f"{code}, {network.number.name}, fingerprint {fingerprint_text(build)}"),
        ("radio", f"{figure(rate)} bytes/s in all" if rate else "not used"),
        *_bound_rows(build.bounds),
    ]


def _bound_rows(bounds: Bounds | None) -> Rows:
    if bounds is None:
        return []
    span = "" if bounds.steps is None else f", for {counted(bounds.steps, 'step')}"
    # Rounded down, so that the share stays proven.
    share = f"{math.floor(1000 * bounds.safe_share) / 10:g}%"
    safe = (
        f"none within {share} of the ranges, for noise within {bounds.noise_sigmas:g} sigma{span}"
    )
    unsafe = f"cannot be ruled out; {bounds.first_to_saturate} would be first"
    return [
        ("overflow", "none, for any input"),
        ("saturation", safe if bounds.safe_share >= 0.001 else unsafe),
        (
            "rounding bound",
            f"{figure(bounds.distance)} from float64, while nothing saturates{span}",
        ),
    ]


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
    for check in verification.checks:
        equal = f"equals the reference bit for bit over {counted(check.steps, 'step')}"
        rows.append(
            ("FAILED", check.where) if check.failure else ("verified", f"{check.where} {equal}")
        )
    return rows


def design_data(design: Design) -> dict[str, Any]:
    """What --json prints of a design."""
    figures, problem = design.figures, design.problem
    nodes = {
        node.name: {
            "rms": asdict(own.rms),
            "outputs": dict(zip(node.outputs, own.output_rms.tolist(), strict=True)),
        }
        for node, own in zip(problem.nodes, figures.nodes, strict=True)
    }
    return {
        "name": problem.name,
        "method": design.method,
        "objective": design.objective,
        "tuned": design.tuned,
        "loss": problem.loss,
        "rms": asdict(figures.rms),
        **({"guarantee": asdict(design.guarantee)} if design.guarantee else {}),
        "worst_case_gain": figures.worst_case_gain,
        "spectral_radius": figures.spectral_radius,
        "critical_loss": figures.critical_loss,
        "outages": [asdict(outage) for outage in figures.outages],
        "nodes": nodes,
    }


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
        "bounds": asdict(build.bounds) if build.bounds else None,
    }


def verification_data(verification: Verification) -> dict[str, Any]:
    """What --json prints of a verification."""
    return {"passed": verification.passed, **asdict(verification)}
