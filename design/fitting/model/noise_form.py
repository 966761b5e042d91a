"""The noise of an identified model, as disturbances of the plant and each signal's own noise.

A subspace fit gives one noise, the innovation, that drives both the state and the signals. Many
other noises give the signals the same spectrum. The innovation is the worst of them for a design:
its state is a prediction, which a filter with all signals knows exactly, so the RMS would be zero.
This finds the one in which the signals share the least noise with the plant and with each other.

A noise matches if the model's Kalman filter still whitens it. That is linear in its covariance.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.linalg import block_diag, cho_factor, cho_solve

from ...numerics.arrays import Matrix, Vector, symmetric
from ...numerics.lyapunov import accumulate, squarings
from ...numerics.riccati import Stretch
from ..kalman import System

SHARING_COSTS = (10.0, 1.0, 0.2, 0.05)
"""Of Dw, as a share of the innovation, against a mismatch of the spectrum. Under the last alone,
the search would creep along the narrow valley of noises that match."""
LEAST_NOISE = 0.05
"""Of a signal's own, as a share of the part of its innovation that the others do not explain."""
MOST_STEPS = 40
BLUR = 0.1
"""The match is judged as if each signal had this share of its innovation as further noise. That
keeps the problem well conditioned where precise signals follow from each other."""


def steady_filter(system: System) -> tuple[Matrix, Matrix]:
    """The gain K of the predictor, and the covariance S of its innovation."""
    n = system.order
    (A, C), W = np.vsplit(system.AC, [n]), system.W
    shared = np.linalg.solve(W[n:, n:], W[n:, :n]).T
    # A trace of noise on every state picks the stable solution where the rest has none.
    Q = W[:n, :n] - shared @ W[n:, :n] + 1e-12 * np.diag(np.diag(W)[:n])
    P = Stretch(A - shared @ C, Q, C.T @ np.linalg.solve(W[n:, n:], C)).settled()
    S = C @ P @ C.T + W[n:, n:]
    return np.asarray(np.linalg.solve(S, C @ P @ A.T + W[n:, :n]), dtype=float).T, S


def separate(system: System) -> tuple[Matrix, Vector]:
    """(E; Dw) and each signal's own standard deviation."""
    n, p = system.order, len(system.AC) - system.order
    gain, S = steady_filter(system)
    innovation = np.vstack([gain, np.eye(p)]) @ np.linalg.cholesky(S)
    unit = np.sqrt(np.diag(S))
    blur = np.diag(np.append(np.zeros(n), (BLUR * unit) ** 2))
    forms, basis = _innovation_moments(replace(system, W=system.W + blur))
    inverse = np.linalg.inv(basis)
    columns, innovation = inverse[:, n:] * unit, inverse @ innovation
    own = np.einsum("kab,ai,bi->ki", forms, columns, columns)
    target = np.tensordot(forms, innovation @ innovation.T, 2)
    # It starts as the innovation, which matches, and a little of a disturbance on the state alone.
    extra = innovation * (np.arange(n + p) < n)[:, None]
    effect = np.linalg.norm(np.tensordot(forms, extra @ extra.T, 2))
    start = np.hstack([innovation, extra * np.sqrt(0.2 / (1 + effect))])
    first = np.append(start, np.sqrt(0.2 / (1 + np.linalg.norm(own, axis=0))))
    sharing = np.kron(basis[n:] / unit[:, None], np.eye(2 * p))
    sharing = np.pad(sharing, [(0, 0), (0, p)])

    def mismatch(x: Vector, cost: float) -> Vector:
        F = x[:-p].reshape(start.shape)
        moments = np.tensordot(forms, F @ F.T, 2) + own @ x[-p:] ** 2
        return np.append(moments - target, cost * sharing @ x)

    def slopes(x: Vector, cost: float) -> Matrix:
        through = (forms @ x[:-p].reshape(start.shape)).reshape(len(forms), -1)
        return np.vstack([2 * np.hstack([through, own * x[-p:]]), cost * sharing])

    def search(x: Vector, costs: Sequence[float]) -> tuple[float, Vector]:
        for cost in costs:
            x = _least_squares(partial(mismatch, cost=cost), partial(slopes, cost=cost), x)
        return float(np.sum(mismatch(x, costs[-1]) ** 2)), x

    missed, x = search(first, SHARING_COSTS)
    if missed > SHARING_COSTS[-1] ** 2 / 4:
        # Where noise truly is shared, the high costs may have removed it beyond recall.
        x = min((missed, x), search(first, SHARING_COSTS[-1:]), key=lambda found: found[0])[1]
    left, sizes, _ = np.linalg.svd(x[:-p].reshape(start.shape), full_matrices=False)
    F = (left * sizes)[:, sizes >= 1e-3 * min(1.0, sizes[0])]
    least = LEAST_NOISE / np.sqrt(np.diag(np.linalg.inv(S)))
    return basis @ F, np.hypot(unit * x[-p:], least)


def _least_squares(
    residuals: Callable[[Vector], Vector], slopes: Callable[[Vector], Matrix], x: Vector
) -> Vector:
    """Levenberg and Marquardt's method. With fewer residuals than unknowns, a Cholesky factor of
    J J' takes a tenth of the time of the decompositions that SciPy uses."""
    now, damping = residuals(x), 1e-2
    for _ in range(MOST_STEPS):
        J = slopes(x)
        gram = J @ J.T
        while damping < 1e9:
            shifted = gram + (damping + 1e-12 * gram.max()) * np.eye(len(gram))
            trial = x - J.T @ cho_solve(cho_factor(shifted), now)
            if (then := residuals(trial)) @ then < now @ now:
                break
            damping *= 4
        else:
            break
        done = then @ then > 0.999 * (now @ now)
        x, now, damping = trial, then, damping / 3
        if done:
            break
    return x


def _innovation_moments(system: System) -> tuple[Matrix, Matrix]:
    """What a noise does to the system's Kalman filter, and the basis in which it is to be given.

    The inner products of the matrices with its covariance are half the covariance of the whitened
    innovation, and that of the innovation with the next error of the state.
    """
    n, p = system.order, len(system.AC) - system.order
    (A, C), (K, S) = np.vsplit(system.AC, [n]), steady_filter(system)
    root = np.linalg.cholesky(S)
    closed, C, K = A - K @ C, np.linalg.solve(root, C), K @ root
    # In this basis, a unit of error in any state shows as a unit in the innovations to come.
    values, vectors = np.linalg.eigh(Stretch(closed.T, C.T @ C, 0 * A).settled())
    T = vectors / np.sqrt(np.maximum(values, 1e-12 * values[-1]))
    closed, C, K = np.linalg.solve(T, closed @ T), C @ T, np.linalg.solve(T, K)
    seen, carried = np.hstack([C, np.zeros((p, n)), np.eye(p)]), np.hstack([closed, np.eye(n), -K])
    pairs = np.einsum("ia,jb->ijab", np.vstack([seen / 2, carried]), seen)
    pairs = symmetric(pairs.reshape(-1, *pairs.shape[2:]))
    weights = accumulate(squarings(closed.T, 1e-6) or [], pairs[:, :n, :n])
    return pairs[:, n:, n:] + carried[:, n:].T @ weights @ carried[:, n:], block_diag(T, root)
