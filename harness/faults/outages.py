"""Lost frames and lasting outages, in the form that every engine takes."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from ...design.errors import InputError
from ...design.model.network import Outage
from ...design.model.problem import Problem
from ..signals import Signals

NamedOutage: TypeAlias = Outage | tuple[str, ...]
"""("sensor", node, sensor), ("link", listener, sender) or ("node", node)."""


@dataclass(frozen=True)
class Dead:
    """What is gone for the whole of a run, by index."""

    nodes: set[int] = field(default_factory=set)
    sensors: set[tuple[int, int]] = field(default_factory=set)
    """Node, and place among its sensors."""
    links: set[tuple[int, int]] = field(default_factory=set)
    """Listener and sender."""

    def silence(self, signals: Signals) -> Signals:
        """Without the dead sensors' samples."""
        y = tuple(rows.copy() for rows in signals.y)
        for node, sensor in self.sensors:
            y[node][:, sensor] = np.nan
        return Signals(y, signals.u)


def find_dead(problem: Problem, outages: Iterable[NamedOutage]) -> Dead:
    """Look up each outage's names."""
    dead, names = Dead(), [node.name for node in problem.nodes]

    def place(name: str, among: list[str], what: str) -> int:
        if name not in among:
            known = ", ".join(among[:20]) + ", …" * (len(among) > 20) or "none"
            raise InputError(f'outages: "{name}" is not one of {what}: {known}')
        return among.index(name)

    for outage in outages:
        match (outage.kind, outage.node, outage.lost) if isinstance(outage, Outage) else outage:
            case ("node", name) | ("node", name, _):
                dead.nodes.add(place(name, names, "the nodes"))
            case ("sensor", name, lost):
                i = place(name, names, "the nodes")
                sensors = list(problem.nodes[i].sensors)
                dead.sensors.add((i, place(lost, sensors, f'the sensors of "{name}"')))
            case ("link", name, lost):
                i = place(name, names, "the nodes")
                senders = problem.nodes[i].listens_to
                slot = place(lost, [names[j] for j in senders], f'the nodes that "{name}" polls')
                dead.links.add((i, senders[slot]))
            case _:
                raise InputError(
                    f"outages: cannot read {outage!r}; give a list of entries such as "
                    '("sensor", node, sensor), ("link", listener, sender) or ("node", node)'
                )
    return dead


def deliveries(
    problem: Problem,
    steps: int,
    rng: np.random.Generator,
    loss: float,
    burst: float | None,
    dead: Dead,
) -> NDArray[np.bool_]:
    """Per step and node, whether the frame that it polls there arrives.

    With `burst`, each link loses its frames in runs that are so many of its polls long on average.
    """
    if burst is not None and not (1 <= burst < np.inf and loss <= burst / (burst + 1)):
        raise InputError(
            f"burst must be at least 1 poll and at least loss / (1 - loss), not {burst}"
        )
    delivered = rng.random((steps, len(problem.nodes))) >= loss
    for i, node in enumerate(problem.nodes):
        degree = len(node.listens_to)
        for slot, j in enumerate(node.listens_to):
            polls = delivered[:: problem.poll_every, i][-slot % degree :: degree]
            if j in dead.nodes or (i, j) in dead.links:
                polls[:] = False
            elif burst is not None and loss:
                polls[:] = _spells(len(polls), burst * (1 - loss) / loss, burst, rng)
    return delivered


def _spells(polls: int, good: float, bad: float, rng: np.random.Generator) -> NDArray[np.bool_]:
    """The Gilbert model: good and bad spells by turns, with these mean lengths."""
    means = np.array([good, bad])
    first = int(rng.random() < bad / (good + bad))
    kinds = (first + np.arange(polls)) % 2
    ends = np.cumsum(np.minimum(rng.geometric(np.minimum(1 / means[kinds], 1.0)), polls))
    arrives: NDArray[np.bool_] = kinds[np.searchsorted(ends, np.arange(polls), "right")] == 0
    return arrives
