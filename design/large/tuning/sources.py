"""Whose word a node takes for which state.

Two nodes that each correct a state by the other's copy count their own news again, and turn
unstable when a link between them fails. So news of a state travels only away from its sources: the
nodes that own or sense its subsystem, or that know the input.
"""

from collections import defaultdict, deque
from collections.abc import Sequence

import numpy as np

from ...model.network import NodeFilter
from ...model.problem import Problem
from ...numerics.arrays import Mask, used_columns


def trusted(problem: Problem, filters: Sequence[NodeFilter]) -> list[list[Mask]]:
    """Per node and link, which of the values of a whole frame it uses."""
    distance, far = _distances(problem, filters), len(filters)

    def outward(state: int, sender: int, listener: int) -> bool:
        theirs, ours = (distance.get((state, node), far) for node in (sender, listener))
        return theirs < ours or theirs == 0 or ours == far

    return [
        [
            np.array([outward(own.keeps[k], j, i) for k in link.T.nonzero()[1]], dtype=bool)
            for j, link in zip(node.listens_to, own.links, strict=True)
        ]
        for i, (node, own) in enumerate(zip(problem.nodes, filters, strict=True))
    ]


def _distances(problem: Problem, filters: Sequence[NodeFilter]) -> dict[tuple[int, int], int]:
    """For a state and a node, the links from the nearest source through nodes that keep it."""
    place = {k: len(problem.plant.states) + j for j, k in enumerate(problem.drifting)}
    subsystem = {state: node.owns for node in problem.nodes for state in node.owns}
    listeners, keeps = defaultdict(list), [set(own.keeps) for own in filters]
    distance: dict[tuple[int, int], int] = {}
    for i, node in enumerate(problem.nodes):
        sensed = (k for seen in used_columns(node.C).tolist() for k in subsystem.get(seen, [seen]))
        known = (place[k] for k in node.inputs if k in place)
        distance |= {(state, i): 0 for state in (*node.owns, *sensed, *known) if state in keeps[i]}
        for sender in node.listens_to:
            listeners[sender].append(i)
    queue = deque(distance)
    while queue:
        state, sender = queue.popleft()
        for i in listeners[sender]:
            if state in keeps[i] and (state, i) not in distance:
                distance[state, i] = distance[state, sender] + 1
                queue.append((state, i))
    return distance
