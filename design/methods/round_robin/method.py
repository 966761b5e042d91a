"""H∞ consensus with one neighbour polled at a time (Ugrinovskii and Fridman, 2014).

    dx̂/dt = A x̂ + L (y − C x̂) + K Hc Σ_j (x̂_j − x̂), each difference as it was at its last poll

The promise is about the nodes' disagreement, not about their estimation error.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import minimize

from ...errors import InputError, NoDesignError
from ...model.network import Guarantee
from ...model.problem import Problem, polled_slot
from ...model.schedule import polls_per_cycle
from ...numerics.arrays import Matrix, Vector
from ...numerics.threads import quietly
from ...progress import Progress, silent
from ..common import assumptions
from ..common.lmi import selectors
from ..common.model import Model, scaled_model
from ..common.proposal import Proposal, held_observers, per_node
from .inequality import Certificate, Gains, Theorem, form_sizes
from .polled_gain import polled_gain

METHOD = "round-robin"

_CAPS = (1.0, 0.3, 0.1)
"""The share of an error that a node may correct in one step: first choice, then backing off."""
_STARTS = ((1, 1), (1 / 8, 5), (1 / 8, 1), (1 / 64, 5), (1 / 64, 1), (1 / 8, 25), (1 / 512, 1 / 5))
"""Multiples of the first guess at α and ε, tried in turn until one is feasible."""
_SEARCH_WORK = 1e8
_MOST_GAIN_WORK = 1e9


def design(problem: Problem, progress: Progress) -> Proposal | None:
    """The gains with the least γ among those that the nodes can run."""
    model, Hc = _prepare(problem)
    warnings = []
    if any((node.weights != 1).any() for node in problem.nodes):
        warnings.append(f"{METHOD} treats all neighbours alike, so weights are left out")
    for cap in _CAPS:
        rho = cap / problem.sample_time
        found = _search(problem, model, Theorem(problem, model, Hc, rho=rho), progress)
        if found is None:
            return None
        filters = held_observers(
            problem,
            [model.sensor_gain(i, gains.L) for i, gains in enumerate(found.gains)],
            [
                [model.state_gain(gains.K @ Hc)] * len(node.listens_to)
                for node, gains in zip(problem.nodes, found.gains, strict=True)
            ],
        )
        if filters is not None:
            if cap != _CAPS[0]:
                warnings.append(f"{METHOD} backed its gains off to {rho:.3g} rad/s to stay stable")
            progress(f"{METHOD}: computing the achieved gain")
            return Proposal(problem, filters, _guarantee(problem, model, Hc, found), (*warnings,))
    return None


@quietly
def analyse_round_robin(problem: Problem, L: Sequence[Matrix], K: Sequence[Matrix]) -> Guarantee:
    """What the theorem promises for given continuous-time gains, one L and one K per node.

    α and Hc are those of `problem.options`; α is searched when absent. Raises NoDesignError when
    the theorem proves nothing about these gains.
    """
    model, Hc = _prepare(problem)
    if not len(L) == len(K) == len(problem.nodes):
        raise InputError(f"L and K need one matrix for each of the {len(problem.nodes)} nodes")
    lengths = np.linalg.norm(_compared(problem) * model.state, axis=1)
    per_unit = model.time / model.state[:, None]
    given = []
    for i, node in enumerate(problem.nodes):
        own = assumptions.shaped(L[i], (len(model.A), len(node.C)), f'node "{node.name}": L')
        shared = assumptions.shaped(K[i], Hc.T.shape, f'node "{node.name}": K')
        given.append(Gains(per_unit * own * model.sensor[i], per_unit * shared * lengths))
    found = _search(problem, model, Theorem(problem, model, Hc, given=given), silent)
    if found is None:
        raise NoDesignError(
            f"the {METHOD} theorem proves nothing about these gains: they are unstable, or the "
            "polling is too slow for them, or alpha is too large"
        )
    return _guarantee(problem, model, Hc, found)


def _prepare(problem: Problem) -> tuple[Model, Matrix]:
    """Check the assumptions. Gives the model, and Hc in its units with rows of length one."""
    assumptions.require_continuous(problem, METHOD)
    links = sum(len(node.listens_to) for node in problem.nodes)
    if not links:
        raise assumptions.unmet(METHOD, "a radio, but no node has listens_to")
    assumptions.require_connected(problem, METHOD, "weak")
    sizes = form_sizes(problem)
    if assumptions.solver_work(sizes) > assumptions.MOST_WORK:
        raise assumptions.too_large(METHOD, f"{len(sizes)} inequalities of up to {max(sizes)} rows")
    states, polls = (len(sizes) + links) * len(problem.plant.A), polls_per_cycle(problem)
    if states**3 * (polls + 25) > _MOST_GAIN_WORK:
        raise assumptions.too_large(METHOD, f"the gain of {states} states over {polls} polls")
    model = scaled_model(problem)
    Hc = _compared(problem) * model.state
    lengths = np.linalg.norm(Hc, axis=1, keepdims=True)
    return model, Hc / np.where(lengths > 0, lengths, 1.0)


def _compared(problem: Problem) -> Matrix:
    return np.eye(len(problem.plant.A)) if problem.options.Hc is None else problem.options.Hc


def _search(
    problem: Problem, model: Model, theorem: Theorem, progress: Progress
) -> Certificate | None:
    """The best certificate over the scalars that are not given, in a bounded number of solves."""
    options, ones = problem.options, np.ones(len(problem.nodes))
    oldest = max(len(node.listens_to) for node in problem.nodes)
    oldest_age = oldest * problem.poll_every * problem.sample_time
    alpha, epsilon = options.alpha, options.epsilon
    searched = np.array([alpha is None, epsilon is None and theorem.uses_epsilon])
    if alpha is None:
        alpha = ones * min(0.03 / model.time, 0.1 / oldest_age)
    if epsilon is None:
        epsilon = ones * math.sqrt(oldest_age * model.time)
    tried: dict[tuple[float, ...], Certificate | None] = {}

    def cost(logarithms: Vector) -> float:
        factors = np.ones(2)
        factors[searched] = np.exp(logarithms)
        key = tuple(factors)
        if key not in tried:
            progress(f"{METHOD}: solving, try {len(tried) + 1}")
            tried[key] = theorem.solve(alpha * factors[0], epsilon * factors[1])
        found = tried[key]
        return 1e9 if found is None else math.log(found.gamma)

    solves = int(np.clip(_SEARCH_WORK / assumptions.solver_work(form_sizes(problem)), 3, 30))
    starts = (np.log(start)[searched] for start in _STARTS[:solves])
    start = next((point for point in starts if cost(point) < 1e9), None)
    if start is None:
        return None
    if searched.any():
        simplex = np.vstack([start, start + np.diag([-0.8, 0.8])[searched][:, searched]])
        limits = {"maxfev": solves, "xatol": 0.3, "fatol": 2e-3, "initial_simplex": simplex}
        minimize(cost, start, method="Nelder-Mead", options=limits)
    return min(filter(None, tried.values()), key=lambda found: found.gamma)


def _guarantee(problem: Problem, model: Model, Hc: Matrix, found: Certificate) -> Guarantee:
    details: dict[str, float] = {}
    for name, values in found.scalars.items():
        details |= per_node(problem, name, values)
    root = math.sqrt(model.time)
    achieved = _disagreement_gain(problem, model, Hc, found.gains, found.gamma / root) * root
    return Guarantee("H∞ gain to the nodes' disagreement", found.gamma, achieved, details)


def _disagreement_gain(
    problem: Problem, model: Model, Hc: Matrix, gains: Sequence[Gains], guess: float
) -> float:
    """In the theorem's setting: a copy of w for each node, held slots, frames that take no time."""
    count = len(problem.nodes)
    links = [(i, j) for i, node in enumerate(problem.nodes) for j in node.listens_to]
    parts = selectors([len(model.A)] * count + [len(Hc)] * len(links))
    e, slot = parts[:count], dict(zip(links, parts[count:], strict=True))
    local = (e[i].T @ (model.A - gains[i].L @ model.C[i]) @ e[i] for i in range(count))
    A = sum(local) + sum(e[i].T @ gains[i].K @ slot[i, j] for i, j in links)
    noises = [model.noise_inputs(i) for i in range(count)]
    own = block_diag(*(B - node.L @ D for node, (B, D) in zip(gains, noises, strict=True)))
    C = np.vstack([model.state[:, None] * (e[j] - e[i]) for i, j in links])
    jumps = []
    for poll in range(polls_per_cycle(problem)):
        jump = np.eye(C.shape[1])
        for i, node in enumerate(problem.nodes):
            place = polled_slot(poll, 1, len(node.listens_to))
            if place is not None:
                j = node.listens_to[place]
                jump += slot[i, j].T @ (Hc @ (e[j] - e[i]) - slot[i, j])
        jumps.append(jump)
    interval = problem.poll_every * problem.sample_time / model.time
    return polled_gain(np.asarray(A), np.vstack(e).T @ own, C, jumps, interval, guess)
