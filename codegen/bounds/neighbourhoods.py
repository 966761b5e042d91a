"""A large network in overlapping pieces, so that the cost of its bounds follows its links.

A neighbourhood answers for its core, and also holds the rings of nodes that the core hears. What
the nodes beyond send is an input to it. Those values are in turn outputs of other cores, and the
small-gain theorem closes the loop.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
from joblib import Parallel, delayed

from ...design.model.network import Design, NodeFilter
from ...design.model.problem import Problem
from ...design.model.schedule import linked_groups
from ...design.numerics.arrays import Matrix, Vector

Job = TypeVar("Job")
Result = TypeVar("Result")

MOST_WHOLE = 400
"""States of linked nodes. Beyond it, nodes that keep local states are taken in neighbourhoods."""
_MOST_WHOLE_AT_LAST = 1200
_CORE_STATES = 40
_LEAST_SHARED = 48
"""With fewer neighbourhoods, starting the workers takes longer than they save."""


@dataclass(frozen=True, eq=False)
class Neighbourhood:
    """Nodes by their numbers in the whole network."""

    core: tuple[int, ...]
    rings: tuple[int, ...] = ()
    rim: tuple[int, ...] = ()
    """Those that the others hear, and that are left out."""
    depth: int = 0
    """The number of rings."""

    @property
    def inner(self) -> tuple[int, ...]:
        """The nodes whose filters it holds."""
        return self.core + self.rings

    def problem(self, whole: Problem) -> Problem:
        """The core, the rings and the rim as a network of their own."""
        place = {i: k for k, i in enumerate(self.inner + self.rim)}
        inner, rim = ([whole.nodes[i] for i in each] for each in (self.inner, self.rim))
        nodes = [replace(n, listens_to=tuple(place[j] for j in n.listens_to)) for n in inner]
        nodes += [replace(node, listens_to=(), sample_every=()) for node in rim]
        return replace(whole, nodes=tuple(nodes))


def mute(gains: NodeFilter) -> NodeFilter:
    """A filter for the rim. It has no state, so it sends nothing but the input "sent"."""
    none = np.zeros((0, 0))
    return replace(
        gains,
        **dict.fromkeys(("A", "B", "C", "Du", "H", "Hu", "M", "L", "D"), none),  # type: ignore[arg-type]
        T=gains.T[:, :0],
        links=(),
        recovery=None,
    )


def partitions(design: Design) -> Iterator[list[Neighbourhood]]:
    """Ways to cover the network, the cheapest first."""
    problem, states = design.problem, [len(gains.A) for gains in design.filters]
    groups = {tuple(group): sum(states[i] for i in group) for group in linked_groups(problem)}
    large = [g for g, size in groups.items() if size > MOST_WHOLE]
    large = [] if problem.options.overlap is None else large
    small = [Neighbourhood(group) for group in groups if group not in large]
    cores = [core for group in large for core in _cores(problem, group, states)]
    for rings in (1, 2) if large else ():
        yield small + [_around(problem, core, rings) for core in cores]
    if all(groups[group] <= _MOST_WHOLE_AT_LAST for group in large):
        yield [Neighbourhood(group) for group in groups]


def _cores(problem: Problem, group: Sequence[int], states: Sequence[int]) -> Iterator[list[int]]:
    """Compact sets of a few nodes, which share the cost of the rings around them."""
    free = set(group)
    for first in group:
        if first not in free:
            continue
        core: list[int] = []
        heard = [first]
        while heard and sum(states[i] for i in core) < _CORE_STATES:
            core.append(max(heard, key=heard.count))
            free.remove(core[-1])
            heard = [j for i in core for j in problem.nodes[i].listens_to if j in free]
        yield core


def _around(problem: Problem, core: list[int], rings: int) -> Neighbourhood:
    inner, rim = core, core[:0]
    for _ in range(rings + 1):
        inner = inner + rim
        rim = sorted({j for i in inner for j in problem.nodes[i].listens_to} - set(inner))
    return Neighbourhood(tuple(core), tuple(inner[len(core) :]), tuple(rim), rings)


def each(work: Callable[[Job], Result], jobs: Sequence[Job]) -> list[Result]:
    """The results in order. Many jobs go to joblib's current backend, or else to all cores."""
    if len(jobs) < _LEAST_SHARED:
        return [work(job) for job in jobs]
    return list(Parallel(n_jobs=-1)(delayed(work)(job) for job in jobs))


def rim_sizes(
    parts: Sequence[Neighbourhood], sent: Sequence[Sequence[Matrix]], rounds: int | None = None
) -> list[Vector] | None:
    """Per neighbourhood and cause, a bound on all that its rim sends; None if the loop is open.

    `sent` has a bound on the values of each core's nodes: a column for each cause within the
    neighbourhood, and a last one for a rim that sends ±1. Each value has one unit throughout.
    With `rounds`, the bound holds until news has crossed the rings so many times.
    """
    most = {
        i: (k, values.max(axis=0, initial=0.0))
        for k, (part, own) in enumerate(zip(parts, sent, strict=True))
        for i, values in zip(part.core, own, strict=True)
    }
    heard = [most[i][1] for part in parts for i in part.rim]
    if not all((own[-1] < 1 or rounds) and np.isfinite(own).all() for own in heard):
        return None
    none = np.zeros(sent[0][0].shape[1] - 1)
    # No value can be the first to pass this size. Each round puts in the sizes found so far.
    first = [] if rounds else [own[:-1] / (1 - own[-1]) for own in heard]
    sizes = [np.max([none, *first], axis=0)] * len(parts)
    for _ in range(rounds or 8):
        values = {i: own[:-1] + own[-1] * sizes[k] for i, (k, own) in most.items()}
        sizes = [np.max([none, *(values[i] for i in part.rim)], axis=0) for part in parts]
    return sizes
