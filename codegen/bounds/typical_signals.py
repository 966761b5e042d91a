"""Signals of a realistic size, as the output of a stable system that white noise drives."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from ...design.model.problem import Problem
from ...design.model.sampling import sample_plant
from ...design.numerics.arrays import Matrix, Vector
from ...design.numerics.lyapunov import accumulate, squarings
from ..lowering.ranges import input_range

_SHARE = 0.3
"""Of its range, the RMS of each input and the most for each state."""


@dataclass(frozen=True, eq=False)
class Motion:
    """s⁺ = A s + B ξ, for unit white ξ. s holds the plant's state and then u, each times `unit`."""

    problem: Problem
    A: Matrix
    B: Matrix
    unit: Vector
    Dw: tuple[Matrix, ...]

    def source(self, group: Sequence[int]) -> tuple[Matrix, Matrix, Matrix, Matrix]:
        """A, B, C and D of the system that gives these nodes' y, and then u."""
        nodes, n = [self.problem.nodes[i] for i in group], len(self.problem.plant.A)
        inputs = np.eye(len(self.A))[n:]
        C = np.vstack([*(np.hstack([node.C, node.Du]) for node in nodes), inputs]) * self.unit
        noise = np.diag(np.concatenate([self.problem.noise_std(node) for node in nodes]))
        Dw = np.vstack([self.Dw[i] for i in group])
        D = np.hstack([Dw, np.zeros((len(Dw), len(inputs))), noise])
        B = np.pad(self.B, ((0, 0), (0, len(noise))))
        return self.A, B, C, np.pad(D, ((0, len(inputs)), (0, 0)))


def typical_motion(problem: Problem) -> Motion:
    """The plant under its modelled noise and slowly wandering inputs.

    A plant that would leave its ranges is damped until it does not, and inputs are made as much
    smaller as that takes. Without ranges, damping only ends growth after a thousand steps.
    """
    sampled, ranges = sample_plant(problem), problem.plant.state_range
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
    return Motion(
        problem, joint, block_diag(E / max(1.0, excess(damped, E)), drive), unit, sampled.Dw
    )
