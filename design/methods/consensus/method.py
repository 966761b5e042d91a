"""H2 and H∞ filters on a strongly connected graph (Jiao, Trentelman and Camlibel).

    dx̂/dt = A x̂ + G (y − C x̂) + F Σ_j a_ij (x̂_j − x̂)

The paper has every neighbour heard all the time. Its gains are backed off until polling does.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from scipy.linalg import block_diag

from ...analysis.figures import Analysis
from ...model.network import Guarantee
from ...model.problem import Problem
from ...progress import Progress
from ..common import assumptions
from ..common.model import Model, scaled_model
from ..common.norms import System, h2_norm, hinf_norm
from ..common.proposal import Proposal, held_observers
from .gains import Coupling, optimised, solver_free, solver_work
from .split import Split, laplacian, splits

METHOD = "consensus"

_CAPS = (1.0, 0.5, 0.25, 0.1, 0.03, 0.01)
"""The share of a difference that a node may correct before it polls that neighbour again."""
_MOST_STATES = 1000

Route: TypeAlias = Callable[[Problem, Model, Split], Iterator[Coupling]]
"""Gives couplings from its first choice down to the slowest."""


@dataclass(frozen=True, eq=False)
class _Deployed:
    proposal: Proposal
    rms: float


def design(problem: Problem, progress: Progress) -> Proposal | None:
    """The better of the designs for the two ways of splitting each node's states."""
    _check(problem)
    model = scaled_model(problem, keep_within=30.0)
    ways = splits(problem, model)

    def best(route: Route) -> Proposal | None:
        found = filter(None, (_back_off(problem, model, way, route, progress) for way in ways))
        return min(found, key=lambda one: one.guarantee.achieved, default=None)

    if problem.options.optimize is False:
        return best(_without_solver)
    if solver_work(problem) > assumptions.MOST_WORK:
        reason = "the problem is too large for the solver"
    elif proposal := best(_with_solver):
        return proposal
    else:
        reason = "the solver found no gains that suit the polls"
    proposal = best(_without_solver)
    warning = f"{METHOD} took its solver-free route, as {reason}"
    return proposal and replace(proposal, warnings=(warning, *proposal.warnings))


def _check(problem: Problem) -> None:
    assumptions.require_continuous(problem, METHOD)
    assumptions.require_connected(problem, METHOD, "strong")
    states = sum(1 + len(node.listens_to) for node in problem.nodes) * len(problem.plant.A)
    if states > _MOST_STATES:
        raise assumptions.too_large(METHOD, f"a network of {states} states and held differences")


def _back_off(
    problem: Problem, model: Model, split: Split, route: Route, progress: Progress
) -> Proposal | None:
    """The first stable design; or, where speed is ours to choose, the last that does much better.

    Gains that are barely stable as polled ring, and slower ones then have the smaller error.
    """
    ours = route is _with_solver and problem.options.rho is None
    best: _Deployed | None = None
    progress(f"{METHOD}: solving")
    for attempt, coupling in enumerate(route(problem, model, split)):
        progress(f"{METHOD}: checking gains as sampled and polled, try {attempt + 1}")
        found = _deploy(problem, model, split, coupling, backed_off=attempt > 0)
        if best and not (found and found.rms < 0.98 * best.rms):
            break
        best = found
        if best and not ours:
            break
    return best.proposal if best else None


def _without_solver(problem: Problem, model: Model, split: Split) -> Iterator[Coupling]:
    found = (solver_free(model, split, problem.options.objective, 3.0**-k) for k in range(16))
    return filter(None, found)


def _with_solver(problem: Problem, model: Model, split: Split) -> Iterator[Coupling]:
    interval = problem.poll_every * problem.sample_time
    load = max(len(node.listens_to) * node.weights.sum() for node in problem.nodes) or 1.0
    caps = [cap / (load * interval) for cap in _CAPS]
    if (asked := problem.options.rho) is not None:
        caps = [asked, *(rho for rho in caps if rho < asked)]
    solve = optimised(model, split, problem.options.objective)
    for rho in caps:
        if (coupling := solve(rho)) is None:
            # A lower cap is harder still.
            return
        yield coupling


def _deploy(
    problem: Problem, model: Model, split: Split, coupling: Coupling, *, backed_off: bool
) -> _Deployed | None:
    filters = held_observers(
        problem,
        [model.sensor_gain(i, local.G) for i, local in enumerate(split.nodes)],
        [
            [weight * model.state_gain(F) for weight in node.weights]
            for node, F in zip(problem.nodes, coupling.F, strict=True)
        ],
    )
    if filters is None:
        return None
    warnings = []
    if split.softened:
        warnings.append(f"{METHOD} backed its sensor gains off, to suit the sample time")
    if backed_off:
        speed = max(np.linalg.norm(F, 2) for F in coupling.F) / model.time
        warnings.append(f"{METHOD} backed its coupling off to {speed:.3g} rad/s, to suit the polls")
    proposal = Proposal(problem, filters, guarantee(problem, model, split, coupling), (*warnings,))
    return _Deployed(proposal, Analysis(problem, filters).rms)


def guarantee(problem: Problem, model: Model, split: Split, coupling: Coupling) -> Guarantee:
    """The bound, beside the norm of the whole continuous network with its one shared w."""
    A = block_diag(*(local.A for local in split.nodes))
    A -= block_diag(*coupling.F) @ np.kron(laplacian(problem), np.eye(len(model.A)))
    B, C = model.network_noise([local.G for local in split.nodes]), block_diag(*model.H)
    network = System(A, B, C, np.zeros((len(C), B.shape[1])))
    if problem.options.objective == "h2":
        name, achieved = "H2 norm", h2_norm(network)
    else:
        name, achieved = "H∞ gain", hinf_norm(network) * math.sqrt(model.time)
    details = {"epsilon": split.epsilon, **coupling.details}
    return Guarantee(f"{name} to all nodes' output errors", coupling.gamma, achieved, details)
