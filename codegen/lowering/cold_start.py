"""The gains that act on each step after all nodes start together, with nothing missed."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ...design.model.network import NodeFilter, Phase, Source
from ...design.model.problem import Node, Problem

_Choice = tuple[Phase | None, ...]
"""For each sensor of a node, then each link, the phase in force; None for the steady gains."""


def cold_start(
    problem: Problem, filters: Sequence[NodeFilter]
) -> list[tuple[range, tuple[NodeFilter, ...]]]:
    """Stretches of steps from 0, each with the filters that act in it. The steady gains follow."""
    beats = [_beats(problem, node) for node in problem.nodes]
    sources = [(*f.recovery.sensors, *f.recovery.links) if f.recovery else () for f in filters]
    # A gain holds from just after the last use of the one before it, up to its own first use.
    changes = sorted(
        (first + count * every, first + (count - 1) * every + 1)
        for own, own_beats in zip(sources, beats, strict=True)
        for source, (first, every) in zip(own, own_beats, strict=False)
        for phase in source.startup
        for count in (phase.start, phase.stop)
        if count
    )
    edges = [0]
    for latest, earliest in changes:
        if earliest > edges[-1]:
            edges.append(latest)
    edges[-1] = max((earliest for _, earliest in changes), default=0)
    return [
        (
            range(start, stop),
            tuple(
                _acting(gains, _choice(own, own_beats, start))
                for gains, own, own_beats in zip(filters, sources, beats, strict=True)
            ),
        )
        for start, stop in pairwise(edges)
    ]


def _beats(problem: Problem, node: Node) -> list[tuple[int, int]]:
    """The first step on which each sensor and link acts, and the steps between two such."""
    degree, interval = len(node.listens_to), problem.poll_every
    firsts = [-slot % degree * interval + problem.latency - 1 for slot in range(degree)]
    return [(0, every) for every in node.sample_every] + [(k, degree * interval) for k in firsts]


def _choice(sources: Sequence[Source], beats: Sequence[tuple[int, int]], step: int) -> _Choice:
    """At each one's first use from this step on."""
    counts = (-((first - step) // every) for first, every in beats)
    return tuple(
        next((p for p in source.startup if p.start <= count < (p.stop or np.inf)), None)
        for source, count in zip(sources, counts, strict=False)
    )


def _acting(gains: NodeFilter, choice: _Choice) -> NodeFilter:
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
