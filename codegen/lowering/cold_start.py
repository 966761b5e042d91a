"""The gains that act on each step after all nodes start together, with nothing missed."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ...design.model.network import NodeFilter, Phase, Source
from ...design.model.problem import Node, Problem

Choice = tuple[Phase | None, ...]
"""For each sensor of a node, then each link, the phase in force; None for the steady gains."""


def stretches(problem: Problem, filters: Sequence[NodeFilter]) -> list[range]:
    """Steps from 0, split wherever a gain changes. The steady gains follow the last."""
    # A gain holds from just after the last use of the one before it, up to its own first use.
    # A held slot is used on every step.
    changes = sorted(
        (first + count * every, first + count * every - (0 if gains.hold else every - 1))
        for node, gains in zip(problem.nodes, filters, strict=True)
        for source, (first, every) in zip(sources(gains), _beats(problem, node), strict=False)
        for phase in source.startup
        for count in (phase.start, phase.stop)
        if count
    )
    edges = [0]
    for latest, earliest in changes:
        if earliest > edges[-1]:
            edges.append(latest)
    edges[-1] = max((earliest for _, earliest in changes), default=0)
    return [range(start, stop) for start, stop in pairwise(edges)]


def choices(problem: Problem, filters: Sequence[NodeFilter], step: int) -> list[Choice]:
    """Per node, what acts at each source's first use from this step on."""
    return [
        tuple(
            _covering(source, -((first - step) // every))
            for source, (first, every) in zip(sources(gains), _beats(problem, node), strict=False)
        )
        for node, gains in zip(problem.nodes, filters, strict=True)
    ]


def acting(gains: NodeFilter, choice: Choice) -> NodeFilter:
    """The filter with those phases in place of its steady gains."""
    if not any(choice):
        return gains
    M, L, D, links = gains.M.copy(), gains.L.copy(), gains.D.copy(), list(gains.links)
    for k, phase in enumerate(choice[: len(gains.C)]):
        if phase:
            M[:, k], L[:, k], D[:, k] = phase.gain[:, 0], 0.0, 0.0
    for k, phase in enumerate(choice[len(gains.C) :]):
        if phase:
            links[k] = replace(links[k], K=phase.gain, F=0 * phase.gain)
    return replace(gains, M=M, L=L, D=D, links=tuple(links))


def sources(gains: NodeFilter) -> tuple[Source, ...]:
    """Its sensors, then its links; none without start-up gains."""
    return (*gains.recovery.sensors, *gains.recovery.links) if gains.recovery else ()


def _beats(problem: Problem, node: Node) -> list[tuple[int, int]]:
    """The first step on which each sensor and link acts, and the steps between two such."""
    degree, interval = len(node.listens_to), problem.poll_every
    firsts = [-slot % degree * interval + problem.latency - 1 for slot in range(degree)]
    return [(0, every) for every in node.sample_every] + [(k, degree * interval) for k in firsts]


def _covering(source: Source, count: int) -> Phase | None:
    return next((p for p in source.startup if p.start <= count < (p.stop or np.inf)), None)
