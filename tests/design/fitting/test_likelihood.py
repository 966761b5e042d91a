"""The filter, its likelihood and their slopes, against the joint Gaussian of a whole recording."""

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.optimize import minimize
from scipy.stats import multivariate_normal

from estimesh.design.fitting.judging import errors
from estimesh.design.fitting.kalman import Filter, System
from estimesh.design.fitting.noise.likelihood import PRIOR_SPREAD, Likelihood, maximise
from estimesh.design.fitting.recording import Recording
from estimesh.design.progress import silent

N, P = 3, 2
FIXED = np.zeros(P, bool)


def case(seed, steps, missed=0.3):
    """Noise that the plant and the sensors share, and a recording with holes."""
    rng = np.random.default_rng(seed)
    AC = rng.standard_normal((N + P, N))
    AC[:N] *= 0.9 / np.abs(np.linalg.eigvals(AC[:N])).max()
    roots = [*np.eye(N + P)[N:], *rng.standard_normal((2, N + P))]
    noises = np.array([np.outer(root, root) for root in roots])
    system = System(AC, rng.standard_normal((N + P, 1)), noises.sum(axis=0), 4 * np.eye(N))
    u = rng.standard_normal((steps, 1))
    mean, covariance = joint(system, u)
    y = rng.multivariate_normal(mean, covariance).reshape(steps, P)
    y[rng.random(y.shape) < missed] = np.nan
    return system, noises, Recording(y, u)


def joint(system, u, W=None):
    """The mean and the covariance of all samples, as a map of the first state and every noise."""
    steps, size = len(u), N + P
    x, state, rows, means = np.zeros(N), np.eye(N, N + steps * size), [], []
    for k in range(steps):
        both = system.AC @ state + np.eye(size, N + steps * size, N + k * size)
        mean = system.AC @ x + system.BD @ u[k]
        state, x = both[:N], mean[:N]
        rows.append(both[N:])
        means.append(mean[N:])
    rows = np.vstack(rows)
    sources = block_diag(system.start, *[system.W if W is None else W] * steps)
    return np.concatenate(means), rows @ sources @ rows.T


def brute_force(system, noises, recording, factors, offsets=(0, 0)):
    mean, covariance = joint(system, recording.u, np.tensordot(factors, noises, 1))
    y = (recording.y - offsets).ravel()
    came = ~np.isnan(y)
    return multivariate_normal(mean[came], covariance[np.ix_(came, came)]).logpdf(y[came])


@pytest.mark.parametrize(("seed", "missed"), [(0, 0.3), (1, 0.7), (2, 0.0)])
def test_the_likelihood_and_its_gradient(seed, missed):
    system, noises, recording = case(seed, 60, missed)
    factors = np.array([0.5, 2.0, 1.5, 0.3])
    found = Likelihood(system, noises, [recording], FIXED, factors)
    assert found.value == pytest.approx(brute_force(system, noises, recording, factors), abs=1e-4)
    squares, expected, _ = found.slopes()
    for j, nudge in enumerate(1e-5 * np.eye(4)):
        up, down = (
            brute_force(system, noises, recording, factors * np.exp(sign * nudge))
            for sign in (1, -1)
        )
        assert (squares - expected)[j] / 2 == pytest.approx((up - down) / 2e-5, abs=1e-4)


def test_the_maximum_with_offsets_over_two_recordings():
    system, noises, recording = case(3, 50, 0.2)
    data = [recording.less(np.array([-3.0, 1.0]), 0).part(k, k + 25) for k in (0, 25)]

    def cost(x):
        fits = (brute_force(system, noises, r, np.exp(x[:4]), x[4:]) for r in data)
        return np.sum((x[:4] / PRIOR_SPREAD) ** 2) / 2 - sum(fits)

    found = maximise(system, noises, data, ~FIXED, np.array([100, 0.01, 0.01, 100]), silent)
    x = np.append(np.log(found.factors), found.offsets)
    best = minimize(cost, x, options={"maxiter": 10})
    assert found.converged
    assert cost(x) - best.fun < 0.02
    assert found.offsets == pytest.approx(best.x[4:], abs=0.05)


def test_gains_that_repeat_are_worked_out_once():
    system = case(4, 10, 0.0)[0]
    y = np.zeros((5000, P))
    y[np.arange(5000) % 7 > 0, 1] = np.nan
    own = Filter(system, Recording(y, np.zeros((5000, 1))))
    assert len(own.K) < 200
    assert (own.K[own.index[-7:], :, 1] != 0).any(axis=1).sum() == 1


def test_a_hidden_signal_is_estimated_by_its_conditional_mean():
    system, _, recording = case(5, 12, 0.0)
    system = System(system.AC, system.BD, block_diag(system.W[:N, :N], np.eye(P)), system.start)
    error, variance = errors(system, recording, np.array([True, False]))
    mean, covariance = joint(system, recording.u)
    weights = np.linalg.solve(covariance[::2, ::2], covariance[::2, -1])
    away = recording.y.ravel() - mean
    assert error[-1, 1] == pytest.approx(away[-1] - weights @ away[::2])
    assert variance[-1, 1] == pytest.approx(covariance[-1, -1] - weights @ covariance[::2, -1])
