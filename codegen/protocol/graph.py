"""Walks over the links. A graph lists, for each node, the nodes that it hears."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from .wire import Mark

Graph: TypeAlias = Sequence[Sequence[int]]


def listeners_of(heard: Graph) -> list[list[int]]:
    """The same links, listed by sender."""
    listeners: list[list[int]] = [[] for _ in heard]
    for listener, senders in enumerate(heard):
        for sender in senders:
            listeners[sender].append(listener)
    return listeners


def breadth_first(root: int, graph: Graph, allowed: Callable[[int], bool]) -> dict[int, int]:
    """The allowed nodes that `root` leads to, nearest first, each with the one before it."""
    found, queue = {root: root}, [root]
    for node in queue:
        fresh = [other for other in graph[node] if other not in found and allowed(other)]
        found |= dict.fromkeys(fresh, node)
        queue += fresh
    return found


def components(heard: Graph) -> list[int]:
    """For each node, the first of the nodes that it both hears and is heard by, over any hops."""
    rows = [listener for listener, senders in enumerate(heard) for _ in senders]
    columns = [sender for senders in heard for sender in senders]
    links = csr_array(([1] * len(rows), (rows, columns)), shape=(len(heard),) * 2, dtype=float)
    first: dict[int, int] = {}
    labels = connected_components(links, connection="strong")[1].tolist()
    return [first.setdefault(label, node) for node, label in enumerate(labels)]


def relays(heard: Graph) -> dict[tuple[int, int], tuple[int, int]]:
    """Per (listener, sender): the marks as which HEARSAY and DOUBT are passed on.

    Where links form loops, DOUBT goes on only towards the loops' first node, and HEARSAY only away
    from it. So each reaches every node downstream, and none can go round and keep itself alive.
    """
    first = components(heard)

    def ranks(graph: Graph) -> dict[int, int]:
        def walk(root: int) -> dict[int, int]:
            return breadth_first(root, graph, lambda node: first[node] == root)

        return {node: rank for root in set(first) for rank, node in enumerate(walk(root))}

    towards, away = ranks(heard), ranks(listeners_of(heard))

    def relay(listener: int, sender: int) -> tuple[int, int]:
        if first[listener] != first[sender]:
            return int(Mark.DOUBT), int(Mark.DOUBT)
        return (
            int(Mark.HEARSAY if away[listener] > away[sender] else Mark.PLAIN),
            int(Mark.DOUBT if towards[listener] < towards[sender] else Mark.HEARSAY),
        )

    return {(i, j): relay(i, j) for i, senders in enumerate(heard) for j in senders}
