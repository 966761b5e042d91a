"""The plot of a replay: estimates against the recording."""

from pathlib import Path

import numpy as np

from ..design.model.problem import Problem
from ..design.numerics.arrays import Matrix, Vector
from ..running import Stretch
from .plots import COLOURS, GREY, label, new_figure, save_figure

MOST_POINTS = 4000
MOST_PANELS = 12
MOST_LINES = 6

Panel = tuple[str, Vector | None, list[tuple[str, Vector]]]
"""A title, what was recorded, and each node's estimate of it."""


class RunPlot:
    """Keeps evenly spaced steps of a run, however long, and draws them at the end."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._kept: list[Matrix] = []
        self._steps, self._stride = 0, 1

    def add(self, stretch: Stretch) -> None:
        """Take in the next steps."""
        steps = self._steps + np.arange(len(stretch.estimates))
        self._steps += len(steps)
        while self._steps > MOST_POINTS * self._stride:
            self._stride *= 2
        new = np.column_stack([steps, stretch.log.sensors, stretch.log.inputs, stretch.estimates])
        rows = np.vstack([*self._kept, new])
        self._kept = [rows[rows[:, 0] % self._stride == 0]]

    def save(self, path: Path) -> None:
        """Draw each sensor with the estimates of it, then the other outputs."""
        problem, rows = self._problem, self._kept[0]
        sensors = sum(len(node.sensors) for node in problem.nodes)
        steps, y, u, z = np.hsplit(rows, np.cumsum([1, sensors, len(problem.plant.inputs)]))
        every = _panels(problem, y, u, z)
        panels, time = every[:MOST_PANELS], steps[:, 0] * problem.sample_time
        columns = min(2, len(panels))
        drawing, grid = new_figure(-(-len(panels) // columns), columns, sharex=True)
        colours = {node.name: COLOURS[i % len(COLOURS)] for i, node in enumerate(problem.nodes)}
        for axes, (title, recorded, lines) in zip(grid.flat, panels, strict=False):
            if recorded is not None:
                axes.plot(time, recorded, ".", color=GREY, markersize=3, label="recorded")
            for name, values in lines[:MOST_LINES]:
                axes.plot(time, values, color=colours[name], linewidth=1, label=label(name))
            axes.set_title(label(title), loc="left", fontsize="medium")
            axes.legend(fontsize="small", frameon=False, ncols=1 + (len(lines) > 3))
        for axes in grid.flat[len(panels) :]:
            axes.set_visible(False)
        drawing.supxlabel("time (s)", fontsize="medium")
        if len(every) > len(panels):
            drawing.suptitle(f"The first {len(panels)} of {len(every)} signals")
        save_figure(drawing, path)


def _panels(problem: Problem, y: Matrix, u: Matrix, z: Matrix) -> list[Panel]:
    nodes = problem.nodes
    outputs = np.hsplit(z, np.cumsum([len(node.outputs) for node in nodes])[:-1])
    C, Du = np.vstack([node.C for node in nodes]), np.vstack([node.Du for node in nodes])
    names = [name for node in nodes for name in node.sensors]
    sensed: list[Panel] = [(name, y[:, i], []) for i, name in enumerate(names)]
    others: dict[str, Panel] = {}
    for node, estimates in zip(nodes, outputs, strict=True):
        # A node estimates a sensor if that sensor's row of C is a combination of its outputs.
        weights = C @ np.linalg.pinv(node.H)
        known = np.abs(weights @ node.H - C).max(axis=1) <= 1e-9 * np.abs(C).max(axis=1)
        for i in np.flatnonzero(known):
            through = np.flatnonzero(Du[i])
            estimate = estimates @ weights[i] + u[:, through] @ Du[i, through]
            sensed[i][2].append((node.name, estimate))
        for name, row, values in zip(node.outputs, node.H, estimates.T, strict=True):
            if not ((row == C).all(axis=1) & ~Du.any(axis=1)).any():
                others.setdefault(name, (name, None, []))[2].append((node.name, values))
    estimated = [panel for panel in sensed if panel[2]]
    return [*estimated, *others.values(), *(panel for panel in sensed if not panel[2])]
