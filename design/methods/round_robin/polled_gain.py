"""The energy gain of a continuous system whose state jumps at regular instants.

Over a stretch of time, the most that ∫|z|² − γ²|ξ|² + x(end)'X x(end) can reach is x'X₀x, with
X₀ = Q + A'X(I − GX)⁻¹A. Two such stretches join into one of the same form, so doubling reaches
any horizon in a few steps. The gain is below γ if and only if that maximum stays finite.
"""

import math
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from ...numerics.arrays import Matrix


class _Stretch(NamedTuple):
    A: Matrix
    G: Matrix
    Q: Matrix


class _Unbounded(Exception):
    """Some disturbance gains more than γ."""


def polled_gain(
    A: Matrix, B: Matrix, C: Matrix, jumps: Sequence[Matrix], interval: float, guess: float
) -> float:
    """From ξ to z = Cx, to four digits, where dx/dt = Ax + Bξ between jumps x ← Jx.

    The jumps take turns, `interval` apart. The result is infinite if it is far above `guess`.
    """

    def is_below(gamma: float) -> bool:
        return _is_below_one(A, B @ B.T / gamma, C.T @ C / gamma, jumps, interval)

    low, high = guess * 1e-12, guess
    while not is_below(high):
        low, high = high, 4 * high
        if high > 1e3 * guess:
            return math.inf
    while high > low * (1 + 1e-4):
        middle = max(math.sqrt(low * high), high / 4)
        low, high = (low, middle) if is_below(middle) else (middle, high)
    return high


def _is_below_one(
    A: Matrix, G: Matrix, Q: Matrix, jumps: Sequence[Matrix], interval: float
) -> bool:
    try:
        flow = _flow(A, G, Q, interval)
        cycle = reduce(_join, (_Stretch(flow.A @ J, flow.G, J.T @ flow.Q @ J) for J in jumps))
        for _ in range(60):
            size = np.abs(cycle.A).max()
            if not 1e-9 < size < 1e30:
                return bool(size <= 1e-9)
            cycle = _join(cycle, cycle)
    except _Unbounded:
        pass
    return False


def _flow(A: Matrix, G: Matrix, Q: Matrix, time: float) -> _Stretch:
    """One stretch without jumps, doubled up from a step too short to hide an escape."""
    n = len(A)
    balance = math.sqrt((np.abs(Q).max() or 1.0) / (np.abs(G).max() or 1.0))
    hamiltonian = np.block([[A, G * balance], [-Q / balance, -A.T]]) * time
    doublings = math.ceil(math.log2(max(1.0, 2 * float(np.linalg.norm(hamiltonian, 1)))))
    step = expm(hamiltonian / 2**doublings)
    back = np.linalg.inv(step[n:, n:])
    flow = _Stretch(back.T, step[:n, n:] @ back / balance, -back @ step[n:, :n] * balance)
    for _ in range(doublings):
        flow = _join(flow, flow)
    return flow


def _join(first: _Stretch, then: _Stretch) -> _Stretch:
    product = first.G @ then.Q
    if np.linalg.eigvals(product).real.max() >= 1:
        raise _Unbounded
    feedback = np.linalg.inv(np.eye(len(product)) - product)
    G = then.G + then.A @ feedback @ first.G @ then.A.T
    Q = first.Q + first.A.T @ then.Q @ feedback @ first.A
    return _Stretch(then.A @ feedback @ first.A, (G + G.T) / 2, (Q + Q.T) / 2)
