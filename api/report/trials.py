"""The trials of `compare` and `sweep` as data, as table cells and as a plot."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from ..codegen.program.numbers import number_format
from ..design.choosing import Setting, Trial
from .plots import COLOURS, GREY, label, new_figure
from .radio import radio_rates

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Row = dict[str, Any]

_AXES = {
    "poll_every": "steps between polls",
    "sample_time": "sample time (s)",
    "loss": "share of frames lost",
    "frame_bytes": "most bytes in a frame",
    "latency": "latency (steps)",
}


def trial_row(trial: Trial, number: str) -> Row:
    """What --json prints of a trial. Without a design, `reason` is set and the figures are null."""
    design = trial.design
    return {
        "method": trial.problem.options.method,
        "reason": trial.reason,
        "rms": design and asdict(design.figures.rms),
        "worst_case_gain": design and design.figures.worst_case_gain,
        "guarantee": design and design.guarantee and asdict(design.guarantee),
        "radio_bytes_per_second": design and sum(radio_rates(design, number_format(number))),
        "design_seconds": trial.seconds,
        "warnings": list(design.warnings) if design else [],
    }


def part(row: Row, group: str, name: str) -> float | None:
    """One figure of a row's `rms` or `guarantee`; None where it has none."""
    value: float | None = (row[group] or {}).get(name)
    return value


def sweep_figure(name: str, setting: Setting, rows: Sequence[Row]) -> "Figure":
    """The error and the use of the radio along the setting, with the points that failed marked."""
    drawing, grid = new_figure(2, sharex=True, height_ratios=(2, 1), figsize=(8, 5.5))
    error, radio = grid[:, 0]
    x = [row[setting] for row in rows]

    def series(which: str) -> list[float]:
        return [part(row, "rms", which) or float("nan") for row in rows]

    network, alone = series("network"), series("alone")
    error.plot(x, network, "o-", label="network")
    error.plot(x, series("limit"), "--", color=COLOURS[2], label="limit")
    found = [value for value in network if value > 0]
    # Far above the network, the error without a radio would flatten the curve that matters.
    if any(value < 5 * max(found, default=0.0) for value in alone):
        error.plot(x, alone, ":", color=GREY, label="alone, with no radio")
    if failed := [row[setting] for row in rows if row["reason"]]:
        top = {"transform": error.get_xaxis_transform(), "color": COLOURS[1]}
        error.plot(failed, [0.96] * len(failed), "x", label="no design", **top)
    if found and max(found) > 30 * min(found):
        error.set_yscale("log")
    else:
        error.set_ylim(bottom=0)
    error.set(title=label(name), ylabel="RMS error")
    error.legend(frameon=False)
    rates = [row["radio_bytes_per_second"] for row in rows]
    radio.plot(x, [float("nan") if rate is None else rate for rate in rates], "o-")
    radio.set(xlabel=_AXES[setting], ylabel="radio (bytes/s)")
    wide = setting in ("poll_every", "sample_time")
    if wide:
        radio.set_xscale("log")
        radio.xaxis.set_major_formatter("{x:g}")
    if wide and any(rates):
        radio.set_yscale("log")
    else:
        radio.set_ylim(bottom=0)
    return drawing
