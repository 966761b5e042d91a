"""H∞ filters for coupled subsystems, with no radio (Xie, Xie and Rahardja).

dx_f/dt = A_f x_f + B_f y,   ẑ = C_f x_f + D_f y,   Σ ∫|z_i − ẑ_i|² ≤ Σ γ_i² ∫|ω_i|²
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag, matrix_balance

from ...analysis.figures import Analysis
from ...errors import InputError, NoDesignError
from ...model.network import Guarantee
from ...model.problem import Problem
from ...numerics.arrays import Vector
from ...numerics.threads import quietly
from ...progress import Progress
from ..common import assumptions
from ..common.model import Model, is_stable, scaled_model
from ..common.norms import System, hinf_norm
from ..common.proposal import Proposal, per_node, without_radio
from .hinf_inequality import Theorem, form_parts
from .subsystem_filter import sample_filters
from .subsystems import METHOD, Subsystem, require_subsystems, subsystems

_TRUST = (0.1, 1e-4, 1e-14)
"""Units to solve in, from those of the errors to those of the states: the inequality holds both."""


def design(problem: Problem, progress: Progress) -> Proposal | None:
    """Filters of the subsystems' own orders, with the least common γ or the γ_i asked for."""
    problem, warnings = without_radio(problem)
    rho = problem.options.rho or 1 / problem.sample_time
    for model, parts in _models(problem):
        progress(f"{METHOD}: solving")
        theorem = Theorem(problem, model, parts)
        unknown = [theorem.add_unknown_filter(i, rho * model.time) for i in range(len(parts))]
        if (gammas := theorem.solve()) is not None:
            break
    else:
        raise _too_strongly_coupled()
    filters = [solution() for solution in unknown]
    guarantee = _guarantee(problem, model, parts, filters, gammas, {"rho": rho})
    sampled = sample_filters(problem, model, filters)
    analysis = Analysis(problem, sampled)
    if not analysis.stable:
        return None
    if problem.options.gamma is None and analysis.rms > 2 * (analysis.figures().rms.alone or 0.0):
        warnings += (
            f"{METHOD} passes on much sensor noise at its least γ; for a lower RMS error, ask for "
            f"a little more, such as gamma = {1.25 * gammas.max():.2g} in [design]",
        )
    return Proposal(problem, sampled, guarantee, warnings)


@quietly
def analyse_decentralized_hinf(
    problem: Problem, filters: Sequence[Sequence[ArrayLike]]
) -> Guarantee:
    """What the theorem promises for given filters: (A_f, B_f, C_f, D_f) per node, of any order.

    The γ_i are those of `problem.options`, or else the least common one. Raises NoDesignError
    when the theorem proves nothing about these filters.
    """
    if len(filters) != len(problem.nodes) or any(len(own) != 4 for own in filters):
        raise InputError(f"give (A_f, B_f, C_f, D_f) for each of the {len(problem.nodes)} nodes")
    for model, parts in _models(problem):
        given = [_in_model_units(problem, model, i, own) for i, own in enumerate(filters)]
        theorem = Theorem(problem, model, parts)
        for i, own in enumerate(given):
            theorem.add_given_filter(i, own)
        if (gammas := theorem.solve()) is not None:
            return _guarantee(problem, model, parts, given, gammas, {})
    raise _too_strongly_coupled()


def _models(problem: Problem) -> Iterator[tuple[Model, list[Subsystem]]]:
    """Check the assumptions. Gives the same subsystems in one set of units after another."""
    require_subsystems(problem)
    for trust in _TRUST:
        model = scaled_model(problem, trust=trust)
        parts = subsystems(problem, model)
        rows = [sum(form_parts(part, len(part.A))) for part in parts]
        if 4 * assumptions.solver_work(rows) > assumptions.MOST_WORK:
            raise assumptions.too_large(METHOD, f"inequalities of up to {max(rows)} rows")
        yield model, parts


def _too_strongly_coupled() -> NoDesignError:
    return assumptions.unmet(
        METHOD,
        "couplings too weak to make the plant unstable whatever their phase, and these are not",
    )


def _in_model_units(problem: Problem, model: Model, i: int, own: Sequence[ArrayLike]) -> System:
    node = problem.nodes[i]
    order, sensors, outputs = math.isqrt(np.size(own[0])), len(node.C), len(node.H)
    shapes = ((order, order), (order, sensors), (outputs, order), (outputs, sensors))
    A, B, C, D = (
        assumptions.shaped(matrix, shape, f'node "{node.name}": {letter}_f')
        for matrix, shape, letter in zip(own, shapes, "ABCD", strict=True)
    )
    if not is_stable(A):
        raise NoDesignError(f'node "{node.name}": its filter is not stable')
    A, B, D = A * model.time, B * model.time * model.sensor[i], D * model.sensor[i]
    if not order:
        return System(A, B, C, D)
    # The filter's states get units in which it is balanced between its input and its output.
    inflow, outflow = np.abs(B).sum(axis=1), np.abs(C).sum(axis=0) / np.abs(model.H[i]).max()
    loop = np.block([[A, inflow[:, None]], [outflow[None, :], np.zeros((1, 1))]])
    _, (scale, _) = matrix_balance(loop, permute=False, separate=True)
    unit = scale[:-1] / scale[-1]
    return System(A * unit / unit[:, None], B / unit[:, None], C * unit, D)


def _guarantee(
    problem: Problem,
    model: Model,
    parts: list[Subsystem],
    filters: Sequence[System],
    gammas: Vector,
    details: dict[str, float],
) -> Guarantee:
    """The network's γ counts a column of w once for each subsystem that it reaches."""
    counted = np.zeros(model.E.shape[1])
    for part, gamma in zip(parts, gammas, strict=True):
        counted[part.columns] += gamma**2
    A_f, B_f, C_f, D_f = (block_diag(*matrices) for matrices in zip(*filters, strict=True))
    C = np.vstack(model.C)
    D = np.hstack([np.vstack(model.Dw), np.eye(len(C))])
    whole = System(
        np.block([[model.A, np.zeros((len(model.A), len(A_f)))], [B_f @ C, A_f]]),
        np.vstack([np.pad(model.E, ((0, 0), (0, len(C)))), B_f @ D]),
        np.hstack([np.vstack(model.H) - D_f @ C, -C_f]),
        -D_f @ D,
    )
    return Guarantee(
        "H∞ gain to all nodes' output errors",
        max(math.sqrt(counted.max(initial=0.0)), float(gammas.max())),
        hinf_norm(whole) * math.sqrt(model.time),
        per_node(problem, "node_gamma", gammas) | details,
    )
