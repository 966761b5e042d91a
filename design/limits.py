"""How large a problem may be, and how much work its design may take.

Work is counted in nominal seconds, worked out from sizes and never read from a clock, so a problem
gives the same design on a fast machine and a slow one.
"""

from typing import TypeAlias

from .errors import InputError
from .model.parts import parts
from .model.problem import Problem
from .model.schedule import beats

MOST_NODES = 4096
"""A frame holds its sender in 12 bits."""
MOST_STATES = 32_768
MOST_INPUTS = 32_768
"""Inputs, and disturbances."""
MOST_DENSE_STATES = 128
"""That one node keeps. A plant with more needs `overlap`, and is held sparse."""
MOST_SIGNALS = 128
"""Sensors, and outputs, of one node."""
MOST_POLL_EVERY = 65_535

MOST_WHOLE_NODES = 255
"""Where every node keeps the whole plant."""
MOST_ERRORS = 1024
"""Nodes times states, there: the analysis follows the covariance of all their errors."""
MOST_ENTRIES = 40_000_000
"""Neighbours of one node times that covariance's entries: the tuner keeps one for each poll."""

MOST_KEPT = 131_072
"""With `overlap`, the states that all nodes keep together."""
MOST_MODEL_ENTRIES = 2_000_000
"""The sum of their squares, node by node: about the products in one step of the whole network."""
MOST_ROUND_WORK = 10_000_000
"""In a large network, those states times the steps in which every link and sensor has its turn."""
MOST_NEIGHBOURS = 64
"""With `overlap`, of one node."""
MOST_EXACT = 256
"""With `overlap`, the plant's states and all kept ones together. Beyond, figures are estimated."""

_Size: TypeAlias = tuple[str, int, str, int, str]
"""Where, how many, of what, the limit, and the remedy."""


def check_size(problem: Problem) -> None:
    """Refuse a problem beyond the limits, naming each one that it exceeds."""
    plant, whole = problem.plant, problem.options.overlap is None
    sizes = [
        ("node", len(problem.nodes), "nodes", MOST_NODES, "split the network"),
        ("plant.A", len(plant.states), "states", MOST_STATES, "reduce the model"),
        ("plant.B", len(plant.inputs), "inputs", MOST_INPUTS, "reduce the model"),
        ("plant.E", plant.E.shape[1], "disturbances", MOST_INPUTS, "reduce the model"),
        ("network.poll_every", problem.poll_every, "steps", MOST_POLL_EVERY, "poll more often"),
    ]
    for node in problem.nodes:
        where = f'node "{node.name}"'
        sizes += [
            (where, len(node.sensors), "sensors", MOST_SIGNALS, "share them between two nodes"),
            (where, len(node.outputs), "outputs", MOST_SIGNALS, "estimate fewer"),
        ]
    _refuse(sizes)
    _refuse(_whole_sizes(problem) if whole else _local_sizes(problem))


def is_large(problem: Problem) -> bool:
    """Whether the network is beyond the tuner and the analysis that follow whole covariances."""
    if problem.options.overlap is None:
        return False
    kept, plant = sum(len(part.keeps) for part in parts(problem)), len(problem.extended_states)
    return kept + plant > MOST_EXACT or plant > MOST_DENSE_STATES


def _whole_sizes(problem: Problem) -> list[_Size]:
    count, n = len(problem.nodes), len(problem.extended_states)
    local = "set design.overlap, so that each node keeps only its own part of the plant"
    states = "states and drifting inputs" if problem.drifting else "states"
    neighbours = MOST_ENTRIES // min(count * n, MOST_ERRORS) ** 2
    return [
        ("node", count, "nodes", MOST_WHOLE_NODES, f"split the network, or {local}"),
        ("plant.A", n, states, MOST_DENSE_STATES, f"reduce the model, or {local}"),
        ("node", count * n, "nodes × states", MOST_ERRORS, f"reduce the model, or {local}"),
        *_neighbours(problem, neighbours),
    ]


def _local_sizes(problem: Problem) -> list[_Size]:
    fewer = "give every state an owner, in smaller subsystems (owns)"
    if problem.options.overlap:
        fewer = f"lower design.overlap, or {fewer}"
    kept = [len(part.keeps) for part in parts(problem)]
    entries, turn = sum(count**2 for count in kept), max(beats(problem), default=1)
    often = "lower network.poll_every or sample_every, with a longer network.sample_time"
    waits = ("network", turn, "steps between two turns of one link or sensor")
    return [
        ("node", sum(kept), "states kept by all nodes together", MOST_KEPT, fewer),
        ("node", entries, "entries in all nodes' own A together", MOST_MODEL_ENTRIES, fewer),
        *[(*waits, MOST_ROUND_WORK // sum(kept), often)] * is_large(problem),
        *(
            (f'node "{node.name}"', count, "kept states", MOST_DENSE_STATES, fewer)
            for node, count in zip(problem.nodes, kept, strict=True)
        ),
        *_neighbours(problem, MOST_NEIGHBOURS),
    ]


def _neighbours(problem: Problem, most: int) -> list[_Size]:
    return [
        (f'node "{node.name}"', len(node.listens_to), "neighbours", most, "shorten listens_to")
        for node in problem.nodes
    ]


def _refuse(sizes: list[_Size]) -> None:
    faults = [
        f"{where}: {size:,} {what} are beyond the limit of {limit:,}; {remedy}"
        for where, size, what, limit, remedy in sizes
        if size > limit
    ]
    if faults:
        raise InputError("\n".join(faults[:8]))


def budget(problem: Problem, errors: int = 0) -> float:
    """Nominal seconds for the whole design: 40 for 32 nodes of 6 states, 400 for 100 of 4.

    Work on more `errors` than nodes times the plant's states gets more.
    """
    errors = max(errors, len(problem.nodes) * len(problem.plant.states))
    return min(1200.0, max(30.0, 40 * (errors / 192) ** 3.14))


def product_work(size: int) -> float:
    """Nominal seconds for a product of two full matrices."""
    return 3e-6 + 3e-11 * size**3
