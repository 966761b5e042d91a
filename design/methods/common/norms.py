"""Norms of linear systems, computed without any inequality of the methods."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_continuous_lyapunov, solve_discrete_lyapunov

from ...numerics.arrays import Matrix
from .model import is_stable


class System(NamedTuple):
    """dx/dt (or x⁺) = A x + B u, with the output C x + D u."""

    A: Matrix
    B: Matrix
    C: Matrix
    D: Matrix


def h2_norm(system: System, *, discrete: bool = False) -> float:
    """The output's RMS under unit white noise; infinite when the system is not stable."""
    A, B, C, D = system
    if not is_stable(A, discrete=discrete) or (D.any() and not discrete):
        return math.inf
    P = solve_discrete_lyapunov(A, B @ B.T) if discrete else solve_continuous_lyapunov(A, -B @ B.T)
    return math.sqrt(max(0.0, np.sum(C @ P * C) + np.sum(D**2)))


def hinf_norm(system: System) -> float:
    """The peak gain of a continuous system, to seven digits; infinite when it is not stable.

    This is Bruinsma and Steinbuch's iteration: the Hamiltonian's imaginary eigenvalues are the
    frequencies at which the gain crosses a level, and the gain between them is the next level.
    """
    A, B, C, D = system
    if not is_stable(A):
        return math.inf
    if D.size == 0:
        return 0.0

    def gain(frequency: float) -> float:
        response = C @ np.linalg.solve(1j * frequency * np.eye(len(A)) - A, B) + D
        return float(np.linalg.norm(response, 2))

    speeds = np.sort(np.abs(np.linalg.eigvals(A)))
    peak = max(float(np.linalg.norm(D, 2)), *map(gain, [0.0, *speeds[:: len(A) // 16 + 1]]))
    while peak > 0:
        level = peak * (1 + 1e-7)
        b, c, d = B / math.sqrt(level), C / math.sqrt(level), D / level
        R = np.linalg.inv(np.eye(d.shape[1]) - d.T @ d)
        a = A + b @ R @ d.T @ c
        roots = np.linalg.eigvals(
            np.block([[a, b @ R @ b.T], [-c.T @ (c + d @ R @ d.T @ c), -a.T]])
        )
        crossings = np.unique([0.0, *np.abs(roots.imag[np.abs(roots.real) < 1e-3 * np.abs(roots)])])
        higher = max(map(gain, (crossings[1:] + crossings[:-1]) / 2), default=0.0)
        if higher <= level:
            break
        peak = higher
    return peak
