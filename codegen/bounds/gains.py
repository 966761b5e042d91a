"""The RMS and the peak gain of a periodic system."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
from scipy import sparse

from ...design.numerics.arrays import Matrix, Vector, dense
from ...design.numerics.lyapunov import accumulate, squarings
from ...design.numerics.repeats import repeat
from .periodic import Periodic, Sparse

_AGE_OVERHEAD = 40_000
"""What one round of NumPy calls costs, in multiplications."""
_SLACK = 1 + 1e-6
"""Covers the rounding of this analysis itself, and the powers that it leaves out."""


def rms(system: Periodic) -> Vector:
    """Each output's RMS over the period for unit white inputs; infinite if unstable.

    If there are too many steps to follow, those between polls are judged by their first and last.
    """
    if not _too_long(system):
        return np.sqrt(_mean_square(system, 0.0))
    A, B, C, D = system.blocks(1)
    idle, size = system.poll_every - 1, system.size

    def join(first: tuple[Any, Matrix], second: tuple[Any, Matrix]) -> tuple[Any, Matrix]:
        return second[0] @ first[0], second[0] @ (second[0] @ first[1]).T + second[1]

    def ends(matrix: Sparse) -> Sparse:
        before = sparse.eye_array(size, matrix.shape[1])
        return sparse.vstack([sparse.csr_array(C) @ state for state in (before, matrix[:size])])

    coarse = _poll_by_poll(system, ends, np.zeros(size))
    squares = _mean_square(coarse, repeat((A, dense(B @ B.T)), idle, join)[1])
    polled, last, first = np.split(squares, 3)
    result: Vector = np.sqrt(
        (polled + idle * ((first + last) / 2 + (D**2).sum(axis=1))) / (idle + 1)
    )
    return result


def peak(system: Periodic, work: float) -> Vector:
    """A bound on each output, at any step, for inputs within ±1; infinite if unstable.

    The least such bound is the sum of the impulse responses' magnitudes. They are added up for as
    long as `work` multiplications allow, and all that follows is bounded by an ellipsoid. A system
    that is cut is bounded for its first period only.
    """
    if system.spectral_radius >= 1 and not system.cut:
        return np.full(system.blocks(0)[2].shape[0], np.inf)
    if _too_long(system):
        return _peak_poll_by_poll(system, work)
    period, (head, remaining) = system.period, _head(system, work)
    # By Cauchy-Schwarz, Σ|c g| ≤ √(Σ (c g)² / p) √(Σ p) for any weights p. Here p is the length
    # of the column g as it enters, times `decay` for each step since. For one real mode that is
    # an equality.
    decay = max(system.spectral_radius, 0.8 ** (1 / system.poll_every))
    decay = min(decay, period / (period + 1)) if system.cut else decay
    lengths = [np.sqrt((remaining(step) ** 2).sum(axis=0)) for step in range(period)]
    entering = np.array([length.sum() for length in lengths])
    mass = 0.0 if system.cut else entering[::-1] @ decay ** np.arange(period) / (1 - decay**period)

    def source(step: int) -> Matrix:
        weighted = remaining(step) * np.where(lengths[step] > 0, lengths[step], 1.0) ** -0.5
        return dense(weighted @ weighted.T)

    result = np.zeros(head.shape[1])
    for step, variance in enumerate(_variances(system, source, decay, from_zero=system.cut)):
        result = np.maximum(result, head[step] + (np.sqrt(mass * variance) if mass else 0.0))
        mass = decay * mass + entering[step]
    return result * _SLACK


def _too_long(system: Periodic) -> bool:
    return system.poll_every > 2 and system.period * (system.size**2 + 2500) > 5e6


def _poll_by_poll(system: Periodic, more: Callable[[Sparse], Sparse], box: Vector) -> Periodic:
    """One step for each poll and the steps that follow it, whose inputs are replaced by one of
    the size `box` on each state. Its outputs are the poll step's, then `more` of that matrix."""
    size, (power, logarithm) = system.size, system.between_polls
    between = sparse.csr_array(power * np.exp(logarithm))

    def step(matrix: Sparse) -> Sparse:
        whole = sparse.vstack([between @ matrix[:size], matrix[size:], more(matrix)])
        return sparse.hstack([whole, sparse.diags_array(box, shape=(whole.shape[0], size))])

    return replace(system.changed(size, step), poll_every=1)


def _peak_poll_by_poll(system: Periodic, work: float) -> Vector:
    """Looser, as it keeps only each state's own bound across a poll, but its cost is the sum of
    the polls and the steps between two, and not their product."""
    A, B, C, D = system.blocks(1)
    size, rows, columns = system.size, C.shape[0], B
    box, since_poll = np.zeros(size), [abs(D).sum(axis=1)]
    for _ in range(system.poll_every - 1):
        box = box + abs(columns).sum(axis=1)
        since_poll.append(since_poll[-1] + abs(C @ columns).sum(axis=1))
        columns = A @ columns
    bounds = peak(_poll_by_poll(system, lambda matrix: matrix[:size], box), work)
    result, state = bounds[:rows], bounds[rows:]
    for inputs in since_poll[:-1]:
        result, C = np.maximum(result, (abs(C) @ state + inputs) * _SLACK), C @ A
    return result


def _head(system: Periodic, work: float) -> tuple[Matrix, Callable[[int], Any]]:
    """Per step and output, the sum over the latest inputs; and per step, the columns by which the
    inputs that have just dropped out of that sum enter the next state."""
    period, size, blocks = system.period, system.size, system.blocks
    head = np.array([abs(blocks(step)[3]).sum(axis=1) for step in range(period)])
    A, B, C, _ = (sparse.csr_array(block) for block in blocks(0))
    cost = period * (A.nnz + C.nnz + size + C.shape[0]) * B.shape[1] + _AGE_OVERHEAD
    if 8 * cost > work or period * size * B.shape[1] > 1e7 or system.spectral_radius >= 1:
        return head, lambda step: blocks(step)[1]
    # Block k holds the state at step k + 1, so one product ages the inputs of every step.
    following = [blocks(step + 1) for step in range(period)]
    A, C = (sparse.block_diag([each[i] for each in following], format="csr") for i in (0, 2))
    A, C = sparse.csr_array(A[np.roll(np.arange(period * size), size)]), sparse.csr_array(C)
    A.eliminate_zeros()
    C.eliminate_zeros()
    columns = np.vstack([dense(blocks(step)[1]) for step in range(period)])
    ones, total = np.ones(B.shape[1]), np.zeros(C.shape[0])
    for age in range(int(work / cost)):
        added = np.abs(C @ columns) @ ones
        total, columns = total + added, A @ columns
        if age % 64 == 63 and (added <= 1e-4 * (1 - system.spectral_radius) * total).all():
            break
    head += np.roll(total.reshape(period, -1), 1, axis=0)
    return head, lambda step: columns[step * size : (step + 1) * size]


def _mean_square(system: Periodic, extra: Matrix | float) -> Vector:
    """With one more covariance that enters the state at every step."""

    def source(step: int) -> Matrix:
        B = system.blocks(step)[1]
        return dense(B @ B.T) + extra

    variances = enumerate(_variances(system, source, 1.0, from_zero=False))
    total = sum(
        variance + (system.blocks(step)[3] ** 2).sum(axis=1) for step, variance in variances
    )
    return np.asarray(total / system.period, dtype=np.float64)


def _variances(
    system: Periodic, source: Callable[[int], Matrix], decay: float, *, from_zero: bool
) -> Iterator[Vector]:
    """Per step, the diagonal of C P C', where P⁺ = A P A' / decay + source.

    P is the periodic solution, or the one that starts from zero.
    """

    def advance(P: Matrix, step: int) -> Matrix:
        A = system.blocks(step)[0]
        result: Matrix = A @ (A @ P).T / decay + source(step)
        return result

    P = np.zeros((system.size, system.size))
    if not from_zero:
        product, logarithm = system.over_period
        growth = np.exp(logarithm - system.period * math.log(decay) / 2)
        powers = squarings(product * growth, 1e-12)
        if powers is None:
            yield from [np.full(system.blocks(0)[2].shape[0], np.inf)] * system.period
            return
        P = accumulate(powers, reduce(advance, range(system.period), P))
    for step in range(system.period):
        C = system.blocks(step)[2]
        # The second term is for the digits that cancel, as when two nodes nearly agree.
        yield abs((C * (C @ P)).sum(axis=1)) + 1e-14 * (C**2 @ abs(P.diagonal()))
        P = advance(P, step)
