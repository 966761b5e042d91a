"""What a method hands back, and the steps from its paper's gains to filters that a node can run."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...analysis.figures import Analysis
from ...model.network import Guarantee, Link, NodeFilter
from ...model.observers import observer_filter
from ...model.problem import Problem
from ...model.sampling import sample_plant, transition
from ...numerics.arrays import Matrix, Vector


@dataclass(frozen=True, eq=False)
class Proposal:
    """A method's filters, stable as sampled and polled and at the declared loss."""

    problem: Problem
    """The problem as it was given, less its links if the method uses no radio."""
    filters: tuple[NodeFilter, ...]
    guarantee: Guarantee
    warnings: tuple[str, ...] = ()


def held_observers(
    problem: Problem, L: Sequence[Matrix], F: Sequence[Sequence[Matrix]]
) -> tuple[NodeFilter, ...] | None:
    """Sample dx̂/dt = A x̂ + B u + L (y − C x̂) + Σ_j F_j (x̂_j − x̂); None if that is unstable.

    The innovation is held over a step, and each difference until its next poll. The output also
    takes the best use of the current sample, which changes nothing in the estimate's course.
    """
    sampled = sample_plant(problem)
    _, integral = transition(problem.plant.A, problem.sample_time)
    filters = tuple(
        observer_filter(
            problem,
            sampled,
            i,
            L=integral @ L[i],
            links=[Link.whole(np.zeros_like(gain), integral @ gain) for gain in F[i]],
            hold=bool(node.listens_to),
        )
        for i, node in enumerate(problem.nodes)
    )
    analysis = Analysis(problem, filters)
    if not analysis.stable:
        return None
    result = []
    for node, own, P, Dw in zip(
        problem.nodes, filters, analysis.covariances, sampled.Dw, strict=True
    ):
        innovation = own.C @ P @ own.C.T + Dw @ Dw.T + np.diag(problem.noise_std(node) ** 2)
        result.append(replace(own, D=own.H @ P @ own.C.T @ np.linalg.inv(innovation)))
    return tuple(result)


def without_radio(problem: Problem) -> tuple[Problem, tuple[str, ...]]:
    """The problem with no links, and a warning if it had any."""
    if not any(node.listens_to for node in problem.nodes):
        return problem, ()
    nodes = tuple(replace(node, listens_to=(), weights=np.zeros(0)) for node in problem.nodes)
    warning = f"{problem.options.method} uses no radio, so listens_to is left out"
    return replace(problem, nodes=nodes), (warning,)


def per_node(problem: Problem, name: str, values: Vector) -> dict[str, float]:
    """A scalar for a Guarantee's details: once if all nodes share it, else as `name.node`."""
    if (values == values[0]).all():
        return {name: float(values[0])}
    return {f"{name}.{node.name}": float(v) for node, v in zip(problem.nodes, values, strict=True)}
