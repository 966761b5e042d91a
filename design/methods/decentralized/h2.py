"""No radio, and the cost of that, by exact model matching (Jo, Kong and Seo).

Every filter of z = H x is the central Kalman filter plus some stable Q acting on that filter's
innovations, and its squared error is ‖G_f‖² + ‖Q‖². Q is chosen so that each node needs only its
own sensors. The node is then an observer, and its local Kalman gain gives the least ‖Q‖.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...analysis.figures import Analysis
from ...model.conditioning import scale_plant
from ...model.network import Guarantee, NodeFilter
from ...model.observers import observer_filter
from ...model.problem import Problem
from ...model.sampling import sample_plant
from ...numerics.arrays import Matrix, spans
from ...progress import Progress
from ..common import assumptions
from ..common.model import Model, kalman, scaled_model
from ..common.norms import System, h2_norm
from ..common.proposal import Proposal, without_radio

METHOD = "decentralized-h2"

_ROUNDING = 1e-6
"""The identity is exact, so the promise is raised by this share to cover rounding on both sides."""


@dataclass(frozen=True, eq=False)
class LocalGain:
    """dx̂/dt (or x̂⁺) = A x̂ + L v and ẑ = H (x̂ + M v), for the innovation v = y − C x̂.

    L is the paper's −Γ. M is zero in continuous time.
    """

    L: Matrix
    M: Matrix


def design(problem: Problem, progress: Progress) -> Proposal | None:
    """Local Kalman filters, and what they cost against the central one."""
    problem, warnings = without_radio(problem)
    _check(problem)
    progress(f"{METHOD}: solving the Riccati equations")
    model = scaled_model(problem)
    gains = [local_kalman(model, C)[1] for C in model.C]
    central, Q = model_matching(model, gains)
    cost = sum(h2_norm(block, discrete=model.discrete) ** 2 for block in Q)
    achieved = sum(
        h2_norm(error_system(model, i, gain), discrete=model.discrete) ** 2
        for i, gain in enumerate(gains)
    )
    guarantee = Guarantee(
        "H2 norm to all nodes' output errors",
        math.sqrt(central + cost) * (1 + _ROUNDING),
        math.sqrt(achieved),
        {"central": math.sqrt(central), "Q": math.sqrt(cost)},
    )
    filters = _sampled_filters(problem, model)
    stable = Analysis(problem, filters).stable
    return Proposal(problem, filters, guarantee, warnings) if stable else None


def local_kalman(model: Model, C: Matrix) -> tuple[Matrix, LocalGain]:
    """The Kalman filter of these sensors: the covariance of its prediction error, and its gains."""
    P, L = kalman(
        model.A, model.E, C, np.zeros((len(C), model.E.shape[1])), discrete=model.discrete
    )
    M = P @ C.T @ np.linalg.inv(np.eye(len(C)) + C @ P @ C.T) if model.discrete else 0 * L
    return P, LocalGain(L, M)


def model_matching(model: Model, gains: Sequence[LocalGain]) -> tuple[float, list[System]]:
    """‖G_f‖², and the row blocks of the Q that turns the central filter into these local ones.

    Q's input is the central filter's innovation, scaled to unit intensity.
    """
    C = np.vstack(model.C)
    P, central = local_kalman(model, C)
    root = np.linalg.cholesky(np.eye(len(C)) + model.discrete * C @ P @ C.T)
    corrected = P - central.M @ C @ P
    Q = []
    for own, H, gain, rows in zip(
        model.C, model.H, gains, spans([*map(len, model.C)]), strict=True
    ):
        pick = np.eye(len(C))[rows]
        Q.append(
            System(
                model.A - gain.L @ own,
                (gain.L @ pick - central.L) @ root,
                H - H @ gain.M @ own,
                H @ (gain.M @ pick - central.M) @ root,
            )
        )
    return sum(float(np.sum(H @ corrected * H)) for H in model.H), Q


def error_system(model: Model, index: int, gain: LocalGain) -> System:
    """From w and the node's sensor noise to its output error."""
    C, H, (B, D) = model.C[index], model.H[index], model.noise_inputs(index)
    return System(model.A - gain.L @ C, B - gain.L @ D, H - H @ gain.M @ C, -H @ gain.M @ D)


def _check(problem: Problem) -> None:
    for node in problem.nodes:
        if node.Dw.any():
            raise assumptions.unmet(
                METHOD, f'sensor noise that is independent of w, but node "{node.name}" has Dw'
            )
    plant = scale_plant(problem)
    if plant.probe.any():
        states = ", ".join(np.array(problem.plant.states)[plant.probe > 0][:6])
        raise assumptions.unmet(
            METHOD, f"(A, E) stabilisable, but no disturbance reaches a lasting mode in {states}"
        )
    for i, node in enumerate(problem.nodes):
        if plant.hidden([i]).size:
            raise assumptions.unmet(
                METHOD,
                f'every node to detect the plant by itself, but node "{node.name}" cannot see a '
                "mode that does not die down",
            )


def _sampled_filters(problem: Problem, model: Model) -> tuple[NodeFilter, ...]:
    """The same design for the sampled plant, whose gains are never too fast for the node."""
    sampled, filters = sample_plant(problem), []
    unit = model.state
    per_step = replace(
        model, A=sampled.A * unit / unit[:, None], E=sampled.E / unit[:, None], discrete=True
    )
    for i, node in enumerate(problem.nodes):
        std = problem.noise_std(node)
        _, gain = local_kalman(per_step, node.C * unit / std[:, None])
        filters.append(observer_filter(problem, sampled, i, M=unit[:, None] * gain.M / std))
    return tuple(filters)
