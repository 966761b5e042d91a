"""The plot of a fault run: the error through each fault, beside the twin's."""

from pathlib import Path

import numpy as np

from ..harness.faults.plan import BLOCKS
from ..harness.faults.results import FaultRun
from ..wording import counted
from .plots import COLOURS, GREY, new_figure, save_figure


def save_fault_plot(run: FaultRun, sample_time: float, path: Path) -> None:
    """One panel per fault, with the RMS over all nodes and all of that fault's episodes."""
    plan, columns = run.plan, min(2, len(run.faults))
    drawing, grid = new_figure(-(-len(run.faults) // columns), columns)
    time = (np.arange(BLOCKS) + 0.5) * plan.block * sample_time
    for axes, result in zip(grid.flat, run.faults, strict=False):
        end = plan.lasts(result.fault) * sample_time
        axes.axvspan(0, end, color=COLOURS[1], alpha=0.15, label="the fault")
        axes.plot(time, result.twin_error, color=GREY, linewidth=2.5, label="without it")
        axes.plot(time, result.error, color=COLOURS[0], linewidth=1.2, label="with it")
        axes.set_ylim(0, 1.15 * (np.nan_to_num(result.error, posinf=0).max() or 1))
        title = f"{result.fault}: back after {result.recovered} of "
        axes.set_title(title + counted(result.episodes, "episode"), loc="left", fontsize="medium")
    for axes in grid.flat[len(run.faults) :]:
        axes.set_visible(False)
    handles, names = grid[0, 0].get_legend_handles_labels()
    drawing.legend(handles, names, loc="outside upper right", ncols=3, frameon=False)
    drawing.supxlabel("time since the fault began (s)", fontsize="medium")
    drawing.supylabel("RMS error of the network", fontsize="medium")
    save_figure(drawing, path)
