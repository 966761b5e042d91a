"""The plot of a fit: the held-out rows against their estimates, and the errors."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ..design.fitting.judging import HeldOut
from .plots import COLOURS, GREY, label, new_figure, save_figure

MOST_POINTS = 4000
MOST_PANELS = 8
VISIBLE_SWINGS = 40
"""A signal that crosses its mean more often is drawn only that far. Its error is drawn whole."""


def save_fit_plot(held_out: Mapping[str, HeldOut], sample_time: float, path: Path) -> None:
    """A row for each signal, with the virtual sensors first."""
    shown = sorted(held_out.items(), key=lambda item: not item[1].virtual)[:MOST_PANELS]
    drawing, grid = new_figure(len(shown), 2, figsize=(10.0, 0.8 + 2.2 * len(shown)))
    for (left, right), (name, own) in zip(grid, shown, strict=True):
        steps = np.flatnonzero(~np.isnan(own.recorded))
        above = own.estimated[steps] > own.estimated[steps].sum() / max(len(steps), 1)
        start = steps[np.cumsum(np.diff(above, prepend=above[:1])) <= VISIBLE_SWINGS]
        start, steps = (each[:: 1 + len(each) // MOST_POINTS] for each in (start, steps))
        kind = "estimated from the sensors" if own.virtual else "predicted a step ahead"
        left.plot(start * sample_time, own.recorded[start], ".", color=GREY, label="recorded")
        left.plot(start * sample_time, own.estimated[start], linewidth=1, label=kind)
        left.set_title(label(name), loc="left", fontsize="medium")
        left.legend(fontsize="small", ncols=2, framealpha=0.8, edgecolor="none")
        left.locator_params(axis="x", nbins=5)
        error = (own.recorded - own.estimated)[steps]
        right.plot(steps * sample_time, error, ".", color=GREY, markersize=2)
        for side in (-2, 2):
            right.axhline(side * own.expected, color=COLOURS[1], linewidth=1)
        title = f"error: {own.error:.3g} RMS; the lines are twice the expected {own.expected:.3g}"
        right.set_title(title, loc="left", fontsize="medium")
    drawing.supxlabel("time in the held-out rows (s)", fontsize="medium")
    if len(held_out) > len(shown):
        drawing.suptitle(f"{len(shown)} of {len(held_out)} signals")
    save_figure(drawing, path)
