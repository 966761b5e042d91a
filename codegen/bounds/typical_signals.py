"""Signals of a realistic size, as the output of a stable system that white noise drives."""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from ...design.model.problem import Problem
from ...design.model.sampling import SampledPlant, sample_plant
from ...design.numerics.arrays import Matrix, Vector, block, used_columns
from ...design.numerics.lyapunov import accumulate, squarings
from ..lowering.ranges import input_range
from .model import Piece

_SHARE = 0.3
"""Of its range, the RMS of each input and the most for each state."""


def typical_signals(piece: Piece) -> tuple[Matrix, Matrix, Matrix, Matrix]:
    """A, B, C and D of the system that gives the piece's `SIGNALS`. The rim sends the truth."""
    whole, inner, count = piece.problem, len(piece.programs), len(piece.problem.plant.states)
    states, inputs = _needed(piece)
    problem = _cut(whole, states, inputs)
    sampled, nodes = sample_plant(problem), problem.nodes[:inner]
    A, B, unit = _wandering(problem, sampled)
    place = {k: j for j, k in enumerate([*states, *(count + k for k in inputs)])}
    extended, truth = [*range(count), *(count + k for k in piece.drifting)], np.eye(len(A))
    y = np.vstack([np.hstack([node.C, node.Du]) for node in nodes])
    u = truth[[place[count + k] for k in piece.inputs]]
    sent = [np.zeros((len(own.T), len(A))) for own in piece.filters[:inner]]
    sent += [
        own.T @ truth[[place[extended[k]] for k in own.keeps]] for own in piece.filters[inner:]
    ]
    C = np.vstack([y, u, *sent]) * unit
    noise = np.diag(np.concatenate([problem.noise_std(node) for node in nodes]))
    D = np.hstack([np.vstack(sampled.Dw[:inner]), np.zeros((len(y), len(inputs))), noise])
    return A, np.pad(B, ((0, 0), (0, len(y)))), C, np.pad(D, ((0, len(C) - len(y)), (0, 0)))


def _needed(piece: Piece) -> tuple[list[int], list[int]]:
    """The plant's states and inputs that the piece's nodes keep or know."""
    problem, count = piece.problem, len(piece.problem.plant.states)
    if problem.options.overlap is None:
        return [*range(count)], [*range(len(problem.plant.inputs))]
    kept = {k for own in piece.filters for k in own.keeps}
    drifting = {piece.drifting[k - count] for k in kept if k >= count}
    return sorted(k for k in kept if k < count), sorted({*piece.inputs, *drifting})


def _cut(problem: Problem, states: list[int], inputs: list[int]) -> Problem:
    """As far as it takes to sample the plant, with the other states and inputs at rest."""
    plant = problem.plant
    felt = [used_columns(plant.E, states), *(used_columns(node.Dw) for node in problem.nodes)]
    noises = np.unique(np.concatenate(felt))

    plant = replace(
        plant,
        A=block(plant.A, states, states),
        B=block(plant.B, states, inputs),
        E=block(plant.E, states, noises),
        state_range=None if plant.state_range is None else plant.state_range[states],
        input_range=input_range(problem)[inputs],
    )
    nodes = (
        replace(
            node,
            C=block(node.C, None, states),
            Du=block(node.Du, None, inputs),
            Dw=block(node.Dw, None, noises),
        )
        for node in problem.nodes
    )
    return replace(problem, plant=plant, nodes=tuple(nodes))


def _wandering(problem: Problem, sampled: SampledPlant) -> tuple[Matrix, Matrix, Vector]:
    """A and B of the plant under its modelled noise and slowly wandering inputs, and the unit of
    each entry of its state, which holds the plant's and then u.

    A plant that would leave its ranges is damped until it does not, and inputs are made as much
    smaller as that takes. Without ranges, damping only ends growth after a thousand steps.
    """
    ranges = problem.plant.state_range
    n, m = sampled.B.shape
    unit = np.concatenate([np.ones(n) if ranges is None else ranges, input_range(problem)])
    A = sampled.A * unit[:n] / unit[:n, None]
    B, E = sampled.B * unit[n:] / unit[:n, None], sampled.E / unit[:n, None]
    radius = max(float(np.abs(np.linalg.eigvals(A)).max()), 1e-9)

    def excess(A: Matrix, B: Matrix) -> float:
        powers = squarings(A, 1e-12)
        if powers is None or ranges is None:
            return np.inf if powers is None else 0.0
        return float(np.sqrt(accumulate(powers, B @ B.T).diagonal()[:n].max())) / _SHARE

    for memory in 2.0 ** np.arange(10 if ranges is None and radius > 1 - 1e-7 else 24, 0, -2):
        pole = min(radius, 1 - 1 / memory)
        damped = A * (pole / radius)
        if excess(damped, E) <= 1:
            break
    wander = max(pole, 0.99)
    joint = np.block([[damped, B], [np.zeros((m, n)), wander * np.eye(m)]])
    drive = _SHARE * np.sqrt(1 - wander**2) * np.eye(m)
    drive /= max(1.0, excess(joint, np.vstack([np.zeros((n, m)), drive])))
    return joint, block_diag(E / max(1.0, excess(damped, E)), drive), unit
