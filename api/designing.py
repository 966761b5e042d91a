"""From a problem to a design: by a method, or from the user's own gains."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import get_args

import numpy as np
from numpy.typing import ArrayLike

from .design import synthesis
from .design.errors import InputError
from .design.limits import check_size
from .design.model.network import Design, NodeFilter
from .design.model.observers import blank_filters
from .design.model.problem import Method, Node, Objective, Problem
from .design.model.radio import frame_bytes, value_scale, values_that_fit
from .design.model.sampling import sample_plant, transition
from .design.numerics.arrays import Matrix, dense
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
    without any other sign. The states are those that the node keeps: the plant's, then the inputs
    that some node does not know, or with `overlap` its own share of those.
    """

    filter: ArrayLike | None = None
    """M: the estimate is x + M v. Alone, it also makes the prediction, A (x + M v) + B u."""
    predictor: ArrayLike | None = None
    """L: the prediction is A x + B u + L v, as from dlqe. Alone, the estimate is x."""
    continuous: ArrayLike | None = None
    """L of dx/dt = A x + B u + L v, as from lqe. It is sampled into a predictor gain."""
    links: Mapping[str, ArrayLike] = field(default_factory=dict)
    """K by neighbour, states × the states that both keep: K (x_j − x) is added to the estimate."""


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
    check_size(problem)
    blanks = zip(blank_filters(problem, sample_plant(problem)), problem.nodes, strict=True)
    filters = (_filter(problem, own, node, gains.get(node.name, Gains())) for own, node in blanks)
    return synthesis.assess(problem, tuple(filters))


def _filter(problem: Problem, blank: NodeFilter, node: Node, gains: Gains) -> NodeFilter:
    where, shape = f"gains of node {quote(node.name)}", blank.M.shape
    M, L = _gain(gains.filter, shape, f"{where}: filter"), blank.L
    if gains.continuous is not None:
        plant, keeps = problem.plant, list(blank.keeps)
        if plant.time != "continuous" or gains.predictor is not None:
            raise InputError(f"{where}: continuous needs a continuous plant, and no predictor gain")
        if keeps != list(range(len(plant.states))):
            raise InputError(
                f"{where}: continuous needs a node that keeps just the plant's states, which "
                "design.overlap and inputs change; give a filter or a predictor gain"
            )
        held = transition(dense(plant.A), problem.sample_time)[1]
        L = held @ _gain(gains.continuous, shape, f"{where}: continuous") - blank.A @ M
    elif gains.predictor is not None:
        L = _gain(gains.predictor, shape, f"{where}: predictor") - blank.A @ M
    neighbours = [problem.nodes[j].name for j in node.listens_to]
    for name in gains.links:
        if name not in neighbours:
            raise InputError(f"{where}: it does not listen to {quote(name)}; add it to listens_to")
    links = (
        replace(link, K=_gain(gains.links.get(name), link.K.shape, f"{where}: link {quote(name)}"))
        for name, link in zip(neighbours, blank.links, strict=True)
    )
    own = replace(blank, M=M, L=L, links=tuple(links))
    if problem.frame_bytes is None:
        return own
    if len(own.T) > values_that_fit(problem):
        raise InputError(
            f"network.frame_bytes: with your own gains, node {quote(node.name)} sends all its "
            f"{len(own.T)} states, in {frame_bytes(problem, len(own.T))} bytes; raise it to that, "
            'or let method = "auto" choose fewer values'
        )
    return replace(own, value_scale=value_scale(own))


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
