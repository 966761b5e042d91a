"""The plot of a replay: estimates against the recording."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ..design.model.problem import Problem
from ..design.numerics.arrays import Indices, Matrix, Vector, block, used_columns
from ..running import Stretch
from .plots import COLOURS, GREY, label, new_figure, save_figure

MOST_POINTS = 4000
MOST_PANELS = 12
MOST_LINES = 6


@dataclass(frozen=True, eq=False)
class _Line:
    """A weighted sum of some columns of a run: its sensors, inputs and estimates."""

    node: int | None
    """None for what was recorded."""
    columns: Indices
    weights: Vector
    offset: float = 0.0


@dataclass
class _Panel:
    title: str
    lines: list[_Line] = field(default_factory=list)


class RunPlot:
    """Keeps evenly spaced steps of a run, however long, and draws them at the end."""

    def __init__(self, problem: Problem) -> None:
        self._problem, every = problem, _panels(problem)
        self._panels, self._count = every[:MOST_PANELS], len(every)
        self._kept: list[Matrix] = []
        self._steps, self._stride = 0, 1

    def add(self, stretch: Stretch) -> None:
        """Take in the next steps."""
        steps = self._steps + np.arange(len(stretch.estimates))
        self._steps += len(steps)
        while self._steps > MOST_POINTS * self._stride:
            self._stride *= 2
        run = np.hstack([stretch.signals, stretch.estimates])
        lines = (line for panel in self._panels for line in panel.lines)
        new = np.column_stack([steps, *(run[:, f.columns] @ f.weights + f.offset for f in lines)])
        rows = np.vstack([*self._kept, new])
        self._kept = [rows[rows[:, 0] % self._stride == 0]]

    def save(self, path: Path) -> None:
        """Draw each sensor with the estimates of it, then the other outputs."""
        problem, panels, values = self._problem, self._panels, iter(self._kept[0].T)
        time, columns = next(values) * problem.sample_time, min(2, len(panels))
        drawing, grid = new_figure(-(-len(panels) // columns), columns, sharex=True)
        for axes, panel in zip(grid.flat, panels, strict=False):
            for line in panel.lines:
                if line.node is None:
                    axes.plot(time, next(values), ".", color=GREY, markersize=3, label="recorded")
                else:
                    colour, name = COLOURS[line.node % len(COLOURS)], problem.nodes[line.node].name
                    axes.plot(time, next(values), color=colour, linewidth=1, label=label(name))
            axes.set_title(label(panel.title), loc="left", fontsize="medium")
            axes.legend(fontsize="small", frameon=False, ncols=1 + (len(panel.lines) > 4))
        for axes in grid.flat[len(panels) :]:
            axes.set_visible(False)
        drawing.supxlabel("time (s)", fontsize="medium")
        if self._count > len(panels):
            drawing.suptitle(f"The first {len(panels)} of {self._count} signals")
        save_figure(drawing, path)


def _panels(problem: Problem) -> list[_Panel]:
    nodes, one = problem.nodes, np.ones(1)
    names = [name for node in nodes for name in node.sensors]
    sensed = [_Panel(name, [_Line(None, np.array([i]), one)]) for i, name in enumerate(names)]
    others: dict[str, _Panel] = {}
    first = len(names) + len(problem.plant.inputs)
    for index, lines in enumerate(_estimates_of_sensors(problem)):
        shown = set()
        for sensor, line in lines:
            sensed[sensor].lines.append(line)
            if len(line.weights) == 1 and np.allclose([*line.weights, line.offset], [1, 0]):
                shown.add(int(line.columns[0]))
        for column, name in enumerate(nodes[index].outputs, first):
            if column not in shown:
                panel = others.setdefault(name, _Panel(name))
                panel.lines.append(_Line(index, np.array([column]), one))
        first += len(nodes[index].outputs)
    estimated = [panel for panel in sensed if panel.lines[1:]]
    every = [*estimated, *others.values(), *(panel for panel in sensed if not panel.lines[1:])]
    return [_Panel(panel.title, panel.lines[: MOST_LINES + 1]) for panel in every]


def _estimates_of_sensors(problem: Problem) -> Iterator[list[tuple[int, _Line]]]:
    """By node: it estimates a sensor if that sensor's row of C is a combination of its outputs."""
    sensors = [(node, row) for node in problem.nodes for row in range(len(node.sensors))]
    reads = [set(used_columns(node.C, [row]).tolist()) for node, row in sensors]
    inputs = np.arange(len(problem.plant.inputs))
    first = len(sensors) + len(inputs)
    for index, node in enumerate(problem.nodes):
        states = used_columns(node.H)
        H, Hu, within = (
            block(node.H, None, states),
            block(node.Hu, None, inputs),
            {*states.tolist()},
        )
        inverse, lines = np.linalg.pinv(H), []
        columns = np.append(first + np.arange(len(H)), len(sensors) + inputs)
        for sensor in (i for i, read in enumerate(reads) if read <= within):
            owner, row = sensors[sensor]
            C = block(owner.C, [row], states)[0]
            weights, size = C @ inverse, np.abs(C).max(initial=0)
            if size and np.abs(weights @ H - C).max() <= 1e-9 * size:
                offset = owner.offset[row] - weights @ node.output_offset
                weights = np.append(weights, block(owner.Du, [row], inputs)[0] - weights @ Hu)
                used = np.abs(weights) > 1e-12 * np.abs(weights).max()
                lines.append((sensor, _Line(index, columns[used], weights[used], float(offset))))
        first += len(H)
        yield lines
