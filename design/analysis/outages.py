"""The single outages of a network, and which of them any gains can survive."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.sparse.csgraph import shortest_path

from ..model.closed_loop import Scenario
from ..model.conditioning import ScaledPlant, hidden_modes
from ..model.network import NodeFilter
from ..model.problem import Problem
from ..model.schedule import link_ends
from ..numerics.arrays import Matrix, spans


@dataclass(frozen=True)
class Failure:
    """One sensor, link or node gone for good, by name and as a scenario."""

    kind: Literal["sensor", "link", "node"]
    node: str
    lost: str
    scenario: Scenario


def failures(problem: Problem) -> list[Failure]:
    """Every sensor, then every link, starting with the nodes that have fewest, then every node."""
    nodes, loss = problem.nodes, problem.loss
    sensors = [(node.name, name) for node in nodes for name in node.sensors]
    links = [(node, nodes[j].name) for node in nodes for j in node.listens_to]
    fewest_first = sorted(enumerate(links), key=lambda item: len(item[1][0].listens_to))
    return [
        *(
            Failure("sensor", *names, Scenario(loss, sensors=(k,)))
            for k, names in enumerate(sensors)
        ),
        *(
            Failure("link", to.name, name, Scenario(loss, links=(k,)))
            for k, (to, name) in fewest_first
        ),
        *(
            Failure("node", node.name, node.name, Scenario(loss, nodes=(i,)))
            for i, node in enumerate(nodes)
            if len(nodes) > 1
        ),
    ]


def survivable(
    problem: Problem, plant: ScaledPlant, filters: Sequence[NodeFilter], scenario: Scenario
) -> bool:
    """Whether every living node can still learn of each lasting mode in the states it keeps."""
    count, (listener, sender) = len(problem.nodes), link_ends(problem)
    local = problem.options.overlap is not None
    if not local and not hidden_modes(plant.A, plant.A[:0]).size:
        return True
    alive = ~np.isin(np.arange(len(sender)), scenario.links) & ~np.isin(sender, scenario.nodes)
    alive &= scenario.loss < 1
    hears = np.zeros((count, count))
    hears[listener[alive], sender[alive]] = 1
    working = [
        ~np.isin(np.arange(part.start, part.stop), scenario.sensors)
        for part in spans([len(own.C) for own in filters])
    ]
    rows = [np.delete(C, np.flatnonzero(~ok), 0) for C, ok in zip(plant.C, working, strict=True)]
    hidden: dict[bytes, Matrix] = {}
    for i, (own, heard) in enumerate(zip(filters, np.isfinite(shortest_path(hears)), strict=True)):
        if i in scenario.nodes:
            continue
        if (key := heard.tobytes()) not in hidden:
            hidden[key] = hidden_modes(plant.A, np.vstack([rows[j] for j in np.flatnonzero(heard)]))
        kept = hidden[key][list(own.keeps)] if own.observer else hidden[key]
        if np.abs(kept).max(initial=0.0) > 1e-6:
            return False
        if local:
            links = [link.T for link, ok in zip(own.links, alive[listener == i], strict=True) if ok]
            unit = plant.scale[list(own.keeps)]
            seen = np.vstack([own.C[working[i]], *links]) * unit
            if hidden_modes(own.A * unit / unit[:, None], seen).size:
                return False
    return True
