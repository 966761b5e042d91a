"""What fixed gains can take: more loss, or a sensor or link that is gone for good."""

import math
from collections.abc import Iterator

from ..model.network import Outage
from ..model.problem import Problem
from ..numerics.moments import Cycle
from .closed_loop import ClosedLoop

LOSS_GRID = (0.05, 0.15, 0.3, 0.45, 0.6, 0.75, 0.9, 0.97, 1.0)
"""More loss is not always worse, so the first failure is looked for before it is narrowed down."""


def critical_loss(loop: ClosedLoop, precision: float) -> float | None:
    """The least loss rate at which the loop is not stable in mean square; None if there is none."""
    if not loop.slot_link.size:
        return None
    low = 0.0
    for high in LOSS_GRID:
        if not Cycle(loop, high).is_stable():
            break
        low = high
    else:
        return None
    while high - low > precision * high and high > 1e-15:
        middle = (low + high) / 2 if low else high / 8
        low, high = (middle, high) if Cycle(loop, middle).is_stable() else (low, middle)
    return high


def outages(problem: Problem, loop: ClosedLoop) -> Iterator[Outage]:
    """Every sensor out in turn, then every link, starting with the nodes that have fewest."""

    def rms(damaged: ClosedLoop) -> float | None:
        found = Cycle(damaged, problem.loss).moments(1e-5)
        return None if found is None else math.sqrt(found.output.sum() / len(problem.nodes))

    sensors = [(node, name) for node in problem.nodes for name in node.sensors]
    for row, (node, name) in enumerate(sensors):
        error = rms(loop.without_sensor(row))
        yield Outage("sensor", node.name, name, error is not None, error)
    links = [(node, problem.nodes[j].name) for node in problem.nodes for j in node.listens_to]
    for link, (node, name) in sorted(enumerate(links), key=lambda item: len(item[1][0].listens_to)):
        error = rms(loop.without_link(link))
        yield Outage("link", node.name, name, error is not None, error)
