"""The geometry of the report's pictures. The template turns it into inline SVG."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from estimesh.design.model.problem import Problem
from estimesh.design.numerics.arrays import Vector

GRAPH_SIZE = 360
TRACE_WIDTH, TRACE_HEIGHT = 300, 90


@dataclass(frozen=True)
class Dot:
    """A node of the graph, and where its label goes."""

    name: str
    senses: bool
    x: float
    y: float
    label_y: float


@dataclass(frozen=True)
class Graph:
    """Nodes on a circle, and an arrow from each sender to each listener."""

    dots: tuple[Dot, ...]
    arrows: tuple[str, ...]
    radius: float
    top: float
    height: float


@dataclass(frozen=True)
class Trace:
    """One output's estimate and truth, as the points of two lines."""

    name: str
    truth: str
    estimate: str
    low: float
    high: float


def draw_graph(problem: Problem) -> Graph:
    """The network, with arrows that bend so that a pair of them stays apart."""
    count, middle = len(problem.nodes), GRAPH_SIZE / 2
    reach = 0.68 * middle if count > 1 else 0.0
    radius = min(13.0, 170 / count)
    turns = (math.pi + 2 * math.pi * i / count for i in range(count))
    places = [complex(middle, middle) + reach * complex(math.cos(t), math.sin(t)) for t in turns]
    dots = tuple(
        Dot(
            node.name,
            bool(node.sensors),
            round(place.real, 1),
            round(place.imag, 1),
            round(place.imag + (-radius - 7 if place.imag < middle - 1 else radius + 16), 1),
        )
        for node, place in zip(problem.nodes, places, strict=True)
    )
    arrows = []
    for node, end in zip(problem.nodes, places, strict=True):
        for start in (places[j] for j in node.listens_to):
            bend = (start + end) / 2 - 0.12j * (end - start)
            tail, head = (p + (radius + 2) * (bend - p) / abs(bend - p) for p in (start, end))
            arrows.append(
                "M{} Q{} {}".format(*(f"{p.real:.1f},{p.imag:.1f}" for p in (tail, bend, head)))
            )
    top = min(dot.y for dot in dots) - 45
    return Graph(dots, tuple(arrows), radius, top, max(dot.y for dot in dots) + 45 - top)


def draw_spans(flagged: NDArray[np.bool_]) -> str:
    """A path that covers a trace at these steps."""
    edges = np.flatnonzero(np.diff(flagged, prepend=False, append=False))
    spans = (edges * TRACE_WIDTH / len(flagged)).reshape(-1, 2)
    return "".join(f"M{a:.1f},0H{b:.1f}V{TRACE_HEIGHT}H{a:.1f}z" for a, b in spans)


def draw_trace(name: str, truth: Vector, estimate: Vector, settling: NDArray[np.bool_]) -> Trace:
    """Both lines on one scale, which the swings of an estimate that is settling may exceed."""
    both = np.nan_to_num(np.array([truth, estimate]), posinf=0.0, neginf=0.0)
    shown = both if settling.all() else np.append(both[0], both[1, ~settling])
    low, high = float(shown.min()), float(shown.max())
    x = np.linspace(0, TRACE_WIDTH, len(truth))
    lines = (
        " ".join(f"{a:.1f},{b:.1f}" for a, b in zip(x, y, strict=True))
        for y in TRACE_HEIGHT * (high - both.clip(low, high)) / (high - low or 1.0)
    )
    return Trace(name, next(lines), next(lines), low, high)
