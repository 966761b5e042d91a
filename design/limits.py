"""How large a problem may be, and how much work its design may take.

Work is counted in nominal seconds, worked out from sizes and never read from a clock, so a problem
gives the same design on a fast machine and a slow one.
"""

from .errors import InputError
from .model.problem import Problem

MOST_NODES = 255
"""A frame holds its sender in one byte."""
MOST_STATES = 128
MOST_SIGNALS = 128
"""Sensors, and outputs, of one node."""
MOST_ERRORS = 1024
"""Nodes times states: the analysis follows the covariance of all their errors."""
MOST_ENTRIES = 40_000_000
"""Neighbours of one node times that covariance's entries: the tuner keeps one for each poll."""
MOST_POLL_EVERY = 65_535


def check_size(problem: Problem) -> None:
    """Refuse a problem beyond the limits, naming each one that it exceeds."""
    count, n = len(problem.nodes), len(problem.plant.states)
    sizes = [
        ("node", count, "nodes", MOST_NODES, "split the network"),
        ("plant.A", n, "states", MOST_STATES, "reduce the model"),
        ("node", count * n, "nodes × states", MOST_ERRORS, "reduce the model or split the network"),
        ("network.poll_every", problem.poll_every, "steps", MOST_POLL_EVERY, "poll more often"),
    ]
    neighbours = MOST_ENTRIES // min(count * n, MOST_ERRORS) ** 2
    for node in problem.nodes:
        where = f'node "{node.name}"'
        sizes += [
            (where, len(node.sensors), "sensors", MOST_SIGNALS, "share them between two nodes"),
            (where, len(node.outputs), "outputs", MOST_SIGNALS, "estimate fewer"),
            (where, len(node.listens_to), "neighbours", neighbours, "shorten listens_to"),
        ]
    faults = [
        f"{where}: {size:,} {what} are beyond the limit of {limit:,}; {remedy}"
        for where, size, what, limit, remedy in sizes
        if size > limit
    ]
    if faults:
        raise InputError("\n".join(faults[:8]))


def budget(problem: Problem) -> float:
    """Nominal seconds for the whole design: 40 for 32 nodes of 6 states, 400 for 100 of 4."""
    errors = len(problem.nodes) * len(problem.plant.states)
    return min(1200.0, max(30.0, 40 * (errors / 192) ** 3.14))


def product_work(size: int) -> float:
    """Nominal seconds for a product of two full matrices."""
    return 3e-6 + 3e-11 * size**3
