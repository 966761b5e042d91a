"""What the papers take for granted, checked, and how large a problem the solver can take."""

import math
from collections.abc import Iterable
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.csgraph import connected_components

from ...errors import InputError, NoDesignError
from ...model.problem import Problem
from ...numerics.arrays import Matrix

MOST_WORK = 1.5e8
"""The largest `solver_work` of one solve; it takes some tens of seconds."""


def unmet(method: str, assumption: str) -> NoDesignError:
    """The error for an assumption that fails. The tuner makes none of them."""
    return NoDesignError(f'{method} needs {assumption}; use method = "auto"')


def require_plain(problem: Problem, method: str) -> None:
    """Refuse each key that no paper provides for. Those that steer the tuner need `tune`."""
    options, radio = problem.options, any(node.listens_to for node in problem.nodes)
    everything, untuned = len(problem.plant.inputs), not options.tune
    slow = [node.name for node in problem.nodes if max(node.sample_every, default=1) > 1]
    local = [node.name for node in problem.nodes if len(node.inputs) < everything]
    keys = {
        f'sample_every (node "{"".join(slow[:1])}")': bool(slow),
        f'inputs (node "{"".join(local[:1])}")': bool(local),
        "network.latency": problem.latency > 1 and radio,
        "network.frame_bytes": problem.frame_bytes is not None and radio,
        "design.overlap": options.overlap is not None,
        "design.outages": bool(options.outages) and untuned,
        "design.tolerance": bool(options.tolerance) and untuned,
    }
    if given := [key for key, used in keys.items() if used]:
        them = "it" if len(given) == 1 else "them"
        raise NoDesignError(
            f'{method} cannot honour {", ".join(given)}; use method = "auto", or leave {them} out'
        )


def require_continuous(problem: Problem, method: str) -> None:
    """Refuse a discrete plant."""
    if problem.plant.time != "continuous":
        raise unmet(method, "a continuous-time plant, and this one is discrete")


def adjacency(problem: Problem) -> Matrix:
    """Row i holds the weights of the nodes that node i listens to."""
    weights = np.zeros((len(problem.nodes),) * 2)
    for row, node in zip(weights, problem.nodes, strict=True):
        row[list(node.listens_to)] = node.weights
    return weights


def require_connected(problem: Problem, method: str, how: Literal["weak", "strong"]) -> None:
    """Refuse a graph that falls apart, and name two nodes that it keeps apart."""
    count, part = connected_components(adjacency(problem) > 0, connection=how)
    if count > 1:
        first, other = problem.nodes[0].name, problem.nodes[int(np.argmax(part != part[0]))].name
        links = "frames do not travel both ways" if how == "strong" else "no chain of links runs"
        raise unmet(
            method, f'a {how}ly connected graph, but {links} between "{first}" and "{other}"'
        )


def solver_work(rows: Iterable[int]) -> float:
    """A measure of the solver's time for inequalities of these sizes."""
    return sum(float(size) ** 4 for size in rows)


def too_large(method: str, what: str) -> NoDesignError:
    """The error for a problem that would keep the method busy for too long."""
    return unmet(method, f"a smaller problem: {what} would take too long")


def shaped(given: ArrayLike, shape: tuple[int, ...], name: str) -> Matrix:
    """A caller's matrix as floats. A flat list will do for a single row or column."""
    try:
        matrix = np.asarray(given, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a matrix of numbers") from None
    if matrix.ndim < 2 and min(shape) <= 1 and matrix.size == math.prod(shape):
        matrix = matrix.reshape(shape)
    if matrix.shape != shape:
        raise InputError(f"{name} has the shape {matrix.shape}, but needs {shape}")
    if not np.isfinite(matrix).all():
        raise InputError(f"{name} holds a number that is not finite")
    return matrix
