"""Who polls whom, as a table over the polling cycle."""

import numpy as np
from scipy.sparse.csgraph import shortest_path

from ..numerics.arrays import Indices, Matrix
from .problem import Problem, polled_slot


def polls_per_cycle(problem: Problem) -> int:
    """Polls after which the whole network's polling repeats; 1 without a radio."""
    return max(1, problem.cycle // problem.poll_every)


def steps_per_poll(problem: Problem) -> int:
    """`poll_every`, or 1 without a radio."""
    return min(problem.poll_every, problem.cycle)


def window(problem: Problem, most: int) -> int:
    """How many polls stand for the cycle: all of it if that is at most `most`.

    A longer cycle is cut, and the piece is repeated. The cut is put where it breaks the fewest
    rounds, and never before every link has been polled.
    """
    polls = polls_per_cycle(problem)
    degrees = np.array([max(1, len(node.listens_to)) for node in problem.nodes])
    most = max(most, int(degrees.max()))
    if polls <= most:
        return polls
    lengths = np.arange(max(int(degrees.max()), most // 2), most + 1)
    broken = np.minimum(lengths[:, None] % degrees, -lengths[:, None] % degrees)
    return int(lengths[np.argmin(broken.sum(axis=1) / lengths)])


def link_ends(problem: Problem) -> tuple[Indices, Indices]:
    """Each link's listener and sender. Links are numbered by listener, then by `listens_to`."""
    ends = [(i, j) for i, node in enumerate(problem.nodes) for j in node.listens_to]
    table = np.array(ends, dtype=np.intp).reshape(-1, 2)
    return table[:, 0], table[:, 1]


def hops(problem: Problem) -> Matrix:
    """Entry (i, j) counts the links that node j's news takes to node i; infinite if none do."""
    hears = np.zeros((len(problem.nodes),) * 2)
    hears[link_ends(problem)] = 1
    result: Matrix = shortest_path(hears, unweighted=True)
    return result


def polled_links(problem: Problem, polls: int) -> Indices:
    """The link that each node (column) reads at each poll (row); -1 for a node that has none."""
    table = np.full((polls, len(problem.nodes)), -1, dtype=np.intp)
    first = 0
    for i, node in enumerate(problem.nodes):
        degree = len(node.listens_to)
        if degree:
            one_round = [polled_slot(poll, 1, degree) for poll in range(degree)]
            table[:, i] = first + np.resize(np.array(one_round), polls)
        first += degree
    return table


def frame_overhead(problem: Problem) -> int:
    """The bytes of a version 2 frame beside its values, which take two each."""
    return (2 if len(problem.nodes) <= 16 else 3) + 2 * problem.crc
