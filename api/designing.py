"""From a problem to a design: by a method, or from the user's own gains."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import get_args

import numpy as np
from numpy.typing import ArrayLike

from .design import synthesis
from .design.errors import InputError
from .design.model.network import Design, Link, NodeFilter
from .design.model.observers import observer_filter
from .design.model.problem import Method, Objective, Problem
from .design.model.sampling import SampledPlant, sample_plant, transition
from .design.numerics.arrays import Matrix
from .design.progress import Progress, silent
from .readers.matrices.arrays import as_array, describe_shape
from .readers.names import check_choice, quote, suggestion


def design_network(
    problem: Problem,
    *,
    method: Method | None = None,
    objective: Objective | None = None,
    tune: bool | None = None,
    progress: Progress = silent,
) -> Design:
    """Find every node's gains, and analyse the network as it will be sampled and polled.

    The arguments that are given override the problem's [design] table. Raises NoDesignError, with
    the reason, if there is no stable network.
    """
    return synthesis.design_network(
        with_options(problem, method, objective, tune), progress=progress
    )


def with_options(
    problem: Problem, method: Method | None, objective: Objective | None, tune: bool | None
) -> Problem:
    """The problem, with those that are given in place of its own."""
    options = problem.options
    options = replace(
        options,
        method=check_choice("method", method or options.method, get_args(Method)),
        objective=check_choice("objective", objective or options.objective, get_args(Objective)),
        tune=options.tune if tune is None else tune,
    )
    return replace(problem, options=options)


@dataclass(frozen=True, eq=False, kw_only=True)
class Gains:
    """One node's own gains, each states × sensors, on the innovation v = y − C x − Du u.

    The keyword says which kind a gain is, because mistaking one for another costs accuracy
    without any other sign.
    """

    filter: ArrayLike | None = None
    """M: the estimate is x + M v. Alone, it also makes the prediction, A (x + M v) + B u."""
    predictor: ArrayLike | None = None
    """L: the prediction is A x + B u + L v, as from dlqe. Alone, the estimate is x."""
    continuous: ArrayLike | None = None
    """L of dx/dt = A x + B u + L v, as from lqe. It is sampled into a predictor gain."""
    links: Mapping[str, ArrayLike] = field(default_factory=dict)
    """K by neighbour, states × states: at its poll, K (x_j − x) is added to the estimate."""


def design_from_gains(problem: Problem, gains: Mapping[str, Gains]) -> Design:
    """Analyse your own gains, by node name, into a Design that generates and verifies like any.

    Gains that are not given are zero. Raises NoDesignError if the network is unstable.
    """
    names = [node.name for node in problem.nodes]
    for name, given in gains.items():
        if name not in names:
            raise InputError(f"gains: there is no node {quote(name)}; {suggestion(name, names)}")
        if not isinstance(given, Gains):
            raise InputError(
                f"gains: say which kind node {quote(name)} has, with Gains(filter=…), "
                "Gains(predictor=…) or Gains(continuous=…)"
            )
    sampled = sample_plant(problem)
    filters = (_filter(problem, sampled, i, gains.get(n, Gains())) for i, n in enumerate(names))
    return synthesis.assess(problem, tuple(filters))


def _filter(problem: Problem, sampled: SampledPlant, index: int, gains: Gains) -> NodeFilter:
    node, plant = problem.nodes[index], problem.plant
    where = f"gains of node {quote(node.name)}"
    n = len(plant.states)
    shape = (n, len(node.sensors))
    M = _gain(gains.filter, shape, f"{where}: filter")
    L = None
    if gains.continuous is not None:
        if plant.time != "continuous" or gains.predictor is not None:
            raise InputError(f"{where}: continuous needs a continuous plant, and no predictor gain")
        held = transition(plant.A, problem.sample_time)[1]
        L = held @ _gain(gains.continuous, shape, f"{where}: continuous") - sampled.A @ M
    elif gains.predictor is not None:
        L = _gain(gains.predictor, shape, f"{where}: predictor") - sampled.A @ M
    neighbours = [problem.nodes[j].name for j in node.listens_to]
    for name in gains.links:
        if name not in neighbours:
            raise InputError(f"{where}: it does not listen to {quote(name)}; add it to listens_to")
    links = [
        Link.whole(
            _gain(gains.links.get(name), (n, n), f"{where}: link {quote(name)}"), np.zeros((n, n))
        )
        for name in neighbours
    ]
    return observer_filter(problem, sampled, index, M=M, L=L, links=links)


def _gain(value: ArrayLike | None, shape: tuple[int, int], where: str) -> Matrix:
    if value is None:
        return np.zeros(shape)
    try:
        gain = as_array(value)
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    if gain.ndim < 2 and 1 in shape and gain.size == shape[0] * shape[1]:
        return gain.reshape(shape)
    if gain.shape != shape:
        raise InputError(
            f"{where}: is {describe_shape(gain.shape)}, but must be {describe_shape(shape)}"
        )
    return gain
