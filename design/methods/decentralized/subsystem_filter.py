"""From continuous filters that are not observers to the NodeFilters that run them."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag, solve_discrete_lyapunov
from scipy.sparse.csgraph import shortest_path

from ...model.network import NodeFilter
from ...model.problem import Node, Problem
from ...model.sampling import SampledPlant, sample_plant
from ...numerics.arrays import Matrix, Vector
from ..common.model import Model, is_stable
from ..common.norms import System

_NOISE_PEAK = 6.0
"""Standard deviations of sensor noise that the state's range allows for."""


def sample_filters(
    problem: Problem, model: Model, filters: Sequence[System]
) -> tuple[NodeFilter, ...]:
    """Each filter is in the model's units, with one state for each that its node owns."""
    sampled = sample_plant(problem)
    depends_on = np.isfinite(shortest_path(problem.plant.A != 0, unweighted=True))
    driven = depends_on @ problem.plant.B.any(axis=1)
    result = []
    for i, (node, own) in enumerate(zip(problem.nodes, filters, strict=True)):
        A, B, C, D = _bilinear(own, problem.sample_time / model.time)
        B, D = B / model.sensor[i], D / model.sensor[i]
        expected = _expected_sample(problem, model, sampled, i, A, B)
        unit = model.state[list(node.owns)]
        A, B, C, expected = A * unit[:, None] / unit, B * unit[:, None], C / unit, expected / unit
        # What the known inputs do is modelled beside the filter, which then sees only the rest.
        known = np.flatnonzero(driven & (np.vstack([node.C, node.H]).any(axis=0) @ depends_on))
        names = problem.plant.states
        A = block_diag(A + B @ expected, sampled.A[np.ix_(known, known)])
        L = np.pad(B, ((0, len(known)), (0, 0)))
        inputs = np.pad(sampled.B[known], ((len(unit), 0), (0, 0)))
        sensing = np.hstack([expected, node.C[:, known]])
        result.append(
            NodeFilter(
                A=A,
                B=inputs,
                C=sensing,
                Du=node.Du,
                Hu=node.Hu,
                T=np.eye(len(A)),
                keeps=(),
                H=np.hstack([C + D @ expected, node.H[:, known]]),
                M=np.zeros_like(L),
                L=L,
                D=D,
                links=(),
                hold=False,
                observer=False,
                states=(
                    *(f"filter {names[k]}" for k in node.owns),
                    *(f"driven {names[k]}" for k in known),
                ),
                operating_point=np.zeros(len(A)),
                state_range=_state_range(
                    problem, node, sampled.Dw[i], A - L @ sensing, L, inputs, [*node.owns, *known]
                ),
            )
        )
    return tuple(result)


def _bilinear(own: System, h: float) -> System:
    """Tustin's rule keeps a filter stable however fast it is, and uses the current sample."""
    identity = np.eye(len(own.A))
    half_step = np.linalg.inv(identity - own.A * h / 2)
    B = half_step @ own.B * h
    return System(2 * half_step - identity, B, own.C @ half_step, own.D + own.C @ B / 2)


def _expected_sample(
    problem: Problem, model: Model, sampled: SampledPlant, i: int, A: Matrix, B: Matrix
) -> Matrix:
    """The least-squares prediction of y from the filter's state, which stands in for a missed y.

    It is shrunk if need be, so that the filter stays stable with one sensor out, one left, or none.
    """
    node, unit, n = problem.nodes[i], model.state, len(model.A)
    C = node.C * unit
    joint = np.block([[sampled.A * unit / unit[:, None], np.zeros((n, len(A)))], [B @ C, A]])
    noise = np.block(
        [
            [sampled.E / unit[:, None], np.zeros((n, len(C)))],
            [B @ sampled.Dw[i], B * problem.noise_std(node)],
        ]
    )
    W = noise @ noise.T
    # Without a little noise of their own, states that y hardly moves would make P singular.
    W[n:, n:] += 1e-6 * W.max(initial=1e-6) * np.eye(len(A))
    P = solve_discrete_lyapunov(joint, W, method="bilinear")
    best = np.asarray(C @ np.linalg.solve(P[n:, n:], P[n:, :n]).T)
    one_out = np.eye(len(C))
    outages = [*one_out, *(1 - one_out), np.ones(len(C))]
    for share in (1.0, 0.95, 0.8, 0.5):
        if all(is_stable(A + share * (B * out) @ best, discrete=True) for out in outages):
            return np.asarray(share * best, dtype=np.float64)
    return np.zeros_like(best)


def _state_range(
    problem: Problem, node: Node, Dw: Matrix, A: Matrix, L: Matrix, B: Matrix, like: list[int]
) -> Vector | None:
    """The most that x⁺ = A x + L y + B u reaches for any y and u within the plant's ranges.

    A state that nothing moves still needs a scale, which it takes from the plant state in `like`.
    """
    plant = problem.plant
    if plant.state_range is None or (plant.input_range is None and plant.inputs):
        return None
    noise = np.hypot(problem.noise_std(node), np.linalg.norm(Dw, axis=1))
    response = L * (np.abs(node.C) @ plant.state_range + _NOISE_PEAK * noise)
    if plant.input_range is not None:
        response = np.hstack([response, B * plant.input_range])
    floor, stride = 1e-3 * plant.state_range[like], A
    # The impulse response is summed in blocks; far into its tail, one block stands for several.
    for _ in range(10):
        response, stride = np.hstack([response, stride @ response]), stride @ stride
    total, leap, weight = np.zeros(len(A)), stride, 1
    for block in range(1, 2000):
        added = weight * np.abs(response).sum(axis=1)
        total += added
        if (added <= 1e-6 * np.maximum(total, floor)).all():
            break
        response = leap @ response
        if block % 32 == 0:
            leap, weight = leap @ leap, 2 * weight
    return np.maximum(total, floor)
