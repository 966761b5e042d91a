"""The Kalman filters that a network is measured against: `central`, `limit` and `alone`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from ..model.conditioning import ScaledPlant
from ..model.problem import Problem
from ..model.schedule import hops, link_ends, polled_links, steps_per_poll, window
from ..numerics.arrays import Indices, Matrix, Stack, Vector
from ..numerics.repeats import repeat
from ..numerics.riccati import Stretch, corrected

LIMIT_WORK = 1e6
"""Joins of small matrices that `limit` may take before it averages over part of the cycle."""


@dataclass(frozen=True, eq=False)
class References:
    """Covariances of the error after a step's correction, in the scaled plant's units."""

    central: Matrix
    limit: Stack
    """Per node, as the mean over the cycle."""
    alone: tuple[Matrix | None, ...]
    """None for a node that cannot track the plant by itself."""


def references(problem: Problem, plant: ScaledPlant) -> References:
    """Every node, with those it hears from, must detect the plant."""
    n, step = len(plant.A), _step(plant, 1e-4 * plant.probe, range(len(plant.C)))
    everything = Stretch(step.A, step.Q, step.J.sum(axis=0))
    return References(
        central=corrected(everything.settled(), everything.J)[:n, :n],
        limit=_limit(problem, step)[:, :n, :n],
        alone=tuple(_alone(plant, i) for i in range(len(problem.nodes))),
    )


def _alone(plant: ScaledPlant, node: int) -> Matrix | None:
    if plant.hidden([node]).size:
        return None
    (M, L), C, Dw = local_kalman(plant, node), plant.C[node], plant.Dw[node]
    gain, kept = plant.A @ M + L, np.eye(len(M)) - M @ C
    noise = np.hstack([gain @ Dw - plant.E, gain])
    P = Stretch(plant.A - gain @ C, noise @ noise.T, 0 * kept).settled()
    result: Matrix = kept @ P @ kept.T + M @ (Dw @ Dw.T + np.eye(len(C))) @ M.T
    return result


def local_kalman(plant: ScaledPlant, node: int) -> tuple[Matrix, Matrix]:
    """M and L of the Kalman filter of a node that detects the plant by itself, in scaled units."""
    n, step = len(plant.A), _step(plant, plant.probe, [node])
    P = Stretch(step.A, step.Q, step.J[0]).settled()[:n, :n]
    C, Dw = plant.C[node], plant.Dw[node]
    inverse = np.linalg.inv(C @ P @ C.T + Dw @ Dw.T + np.eye(len(C)))
    return P @ C.T @ inverse, plant.E @ Dw.T @ inverse


def _step(plant: ScaledPlant, probe: Vector, nodes: Sequence[int]) -> Stretch:
    """One step, with each node's information. A disturbance that sensors feel joins the state."""
    A, Q, C = plant.A, np.diag(probe**2), plant.C
    if any(Dw.any() for Dw in plant.Dw):
        w = plant.E.shape[1]
        A = np.vstack([np.hstack([A, plant.E]), np.zeros((w, len(A) + w))])
        Q = block_diag(Q, np.eye(w))
        C = tuple(np.hstack(pair) for pair in zip(C, plant.Dw, strict=True))
    else:
        Q = Q + plant.E @ plant.E.T
    return Stretch(A, Q, np.array([C[i].T @ C[i] for i in nodes]))


def _limit(problem: Problem, step: Stretch) -> Stack:
    """Each node's error if a poll forwarded every measurement that its sender had.

    News travels in whole periods, from one poll to the next. So just after a poll a node knows its
    own last period, and the further back a period lies, the more nodes' it knows.
    """
    count, period, n = len(problem.nodes), steps_per_poll(problem), len(step.A)
    joins = count * count * (1 + 2 * math.log2(period)) * max(1, n / 6) ** 2
    reached = np.isfinite(hops(problem))
    ages = _ages(problem, window(problem, min(2520, max(12, int(LIMIT_WORK / joins)))))
    cases, case_of = np.unique(ages.reshape(-1, count), axis=0, return_inverse=True)

    def sensed(by: ArrayLike) -> Stretch:
        return Stretch(step.A, step.Q, np.tensordot(np.asarray(by, dtype=float), step.J, 1))

    owner = np.argmin(cases, axis=1)
    past = Stretch(np.eye(n), np.zeros((n, n)), np.zeros((len(cases), n, n)))
    for age in range(int(cases[reached[owner]].max())):
        past = repeat(sensed(cases <= age), period, Stretch.then).then(past)
        if np.abs(past.A).max() < 1e-9:
            break
    P = past.after(sensed(reached).settled()[owner])

    own, total = sensed(np.eye(count)[owner]), np.zeros_like(P)
    for _ in range(period):
        P = corrected(P, own.J)
        total += P
        P = own.A @ P @ own.A.T + own.Q
    result: Stack = total[case_of].reshape(len(ages), count, n, n).mean(axis=0) / period
    return result


def _ages(problem: Problem, polls: int) -> Indices:
    """Entry (r, i, j): how many of node j's latest periods node i lacks just after poll r.

    It is -1 for j = i, and huge where nothing ever arrives.
    """
    count, never = len(problem.nodes), 2**40
    links = polled_links(problem, polls)
    senders = np.where(links < 0, np.arange(count), np.append(link_ends(problem)[1], 0)[links])
    ages = np.full((polls, count, count), never, dtype=np.intp)
    while True:
        before = ages[-1].copy()
        for poll in range(polls):
            older = np.minimum(ages[poll - 1] + 1, never)
            np.fill_diagonal(older, 0)
            ages[poll] = np.minimum(older, older[senders[poll]])
            np.fill_diagonal(ages[poll], -1)
        if np.array_equal(before, ages[-1]):
            return ages
