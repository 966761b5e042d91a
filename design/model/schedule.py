"""Who polls whom, as a table over the polling cycle."""

import math

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, shortest_path

from ..numerics.arrays import Indices, Matrix
from .problem import Problem, polled_slot


def polls_per_cycle(problem: Problem) -> int:
    """Polls after which the whole network's polling repeats; 1 without a radio."""
    return max(1, problem.cycle // problem.poll_every)


def steps_per_poll(problem: Problem) -> int:
    """`poll_every`, or 1 without a radio."""
    return min(problem.poll_every, problem.cycle)


def beats(problem: Problem) -> list[int]:
    """The steps after which each node's polls, and each sensor's samples, come round again."""
    rounds = [
        problem.poll_every * len(node.listens_to) for node in problem.nodes if node.listens_to
    ]
    return rounds + [every for node in problem.nodes for every in node.sample_every if every > 1]


def full_cycle(problem: Problem) -> int:
    """Steps after which all polls and samples repeat."""
    return math.lcm(*beats(problem))


def events_per_step(problem: Problem) -> float:
    """Roughly, the share of the steps on which a poll or a slow sample is due."""
    slow = {every for node in problem.nodes for every in node.sample_every if every > 1}
    polls = any(node.listens_to for node in problem.nodes) / problem.poll_every
    return min(1.0, polls * min(problem.latency, 2) + sum(1 / every for every in slow))


def steps_followed(problem: Problem, most_events: int) -> int:
    """How many steps stand for the cycle: all of it, if it has few enough polls and slow samples.

    A longer cycle is cut, and the piece is repeated. The cut is put where it breaks the fewest
    rounds, and never before every link has been polled and every sensor read.
    """
    cycle, period = full_cycle(problem), steps_per_poll(problem)
    if cycle == 1:
        return 1
    rounds, count = np.unique(beats(problem), return_counts=True)
    least = -(-int(rounds.max()) // period)
    most = max(least, round(most_events / events_per_step(problem) / period))
    if cycle <= most * period:
        return cycle
    first = max(least, most // 2)
    lengths = period * np.arange(first, min(most, first + 100_000) + 1)[:, None]
    broken = np.minimum(lengths % rounds, -lengths % rounds) @ count
    return int(lengths[np.argmin(broken / lengths[:, 0]), 0])


def link_ends(problem: Problem) -> tuple[Indices, Indices]:
    """Each link's listener and sender. Links are numbered by listener, then by `listens_to`."""
    ends = [(i, j) for i, node in enumerate(problem.nodes) for j in node.listens_to]
    table = np.array(ends, dtype=np.intp).reshape(-1, 2)
    return table[:, 0], table[:, 1]


def linked_groups(problem: Problem) -> list[list[int]]:
    """The sets of nodes that are joined by links, in either direction."""
    ends, shape = link_ends(problem), (len(problem.nodes),) * 2
    graph = csr_array((np.ones(len(ends[0])), ends), shape=shape)
    count, labels = connected_components(graph, directed=False)
    return [np.flatnonzero(labels == label).tolist() for label in range(count)]


def hops(problem: Problem) -> Matrix:
    """Entry (i, j) counts the links that node j's news takes to node i; infinite if none do."""
    hears = np.zeros((len(problem.nodes),) * 2)
    hears[link_ends(problem)] = 1
    result: Matrix = shortest_path(hears, unweighted=True)
    return result


def frame_overhead(problem: Problem) -> int:
    """The bytes of a version 2 frame beside its values, which take two each."""
    return (2 if len(problem.nodes) <= 16 else 3) + 2 * problem.crc


def polled_senders(problem: Problem, polls: int) -> Indices:
    """The node that each node (column) reads at each poll (row); itself if it has no neighbour."""
    columns = [
        np.resize(
            [heard[polled_slot(poll, 1, len(heard)) or 0] for poll in range(len(heard))], polls
        )
        for i, node in enumerate(problem.nodes)
        for heard in [node.listens_to or (i,)]
    ]
    return np.array(columns, dtype=np.intp).T
