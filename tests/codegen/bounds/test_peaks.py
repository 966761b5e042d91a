"""The peak gain of periodic systems, against closed forms and brute force."""

from itertools import chain, cycle, islice

import numpy as np
import pytest
from scipy import sparse

from estimesh.codegen.bounds import peaks as module
from estimesh.codegen.bounds.joined import difference
from estimesh.codegen.bounds.peaks import Course, peaks
from estimesh.design.numerics.arrays import dense
from estimesh.design.numerics.periodic import Periodic


def periodic(size, idle, polls=(), poll_every=1):
    """The matrices of `polls` take turns, and `idle` acts between them."""
    idle, count = np.array(idle, float), len(polls)
    period, height = max(count * poll_every, 1), len(idle)
    changes = np.vstack([idle[:0], *(np.array(poll) - idle for poll in polls)])
    matrices = map(sparse.csr_array, (idle, np.tile(np.eye(height), count), changes))
    turns = np.arange(count)
    channels = np.repeat(turns, height), np.full(count, period), poll_every * turns
    return Periodic(size, *matrices, *channels, np.ones(count), period)


def random_system(seed, size, radius=0.9, poll_every=None):
    rng = np.random.default_rng(seed)
    idle, *polls = rng.normal(size=(4, size + 3, size + 2))
    for each in (idle, *polls):
        each[:size, :size] = radius * np.linalg.qr(each[:size, :size])[0]
    return periodic(size, idle, polls, poll_every or 1 + seed % 3)


def course(system, start=(), cut=False):
    return Course(system, system.spectral_radius, start, cut)


def peak(course, work):
    return peaks(course, np.ones((course.steady.at(0).B.shape[1], 1)), work)[:, 0]


def brute_force(course, steps, sizes=1.0):
    """The largest sum of magnitudes of each output's gains from every input so far."""
    runs, found = chain(course.start, cycle(course.steady.runs)), []
    columns = np.zeros((course.steady.size, 0))
    for step in islice((step for step, count in runs for _ in range(count)), steps):
        found.append(np.abs(np.hstack([step.C @ columns, dense(step.D) * sizes])).sum(axis=1))
        columns = np.hstack([step.A @ columns, dense(step.B) * sizes])
    return np.max(found, axis=0)


@pytest.mark.parametrize("pole", [0.0, 0.5, -0.9, 0.999, 0.9999999])
@pytest.mark.parametrize("work", [0, 1e5])
def test_one_pole_has_its_closed_form_however_little_is_summed(pole, work):
    exact, slack = 1 / (1 - abs(pole)), 1.001 if work or abs(pole) > 0.89 else 3.1
    assert exact <= peak(course(periodic(1, [[pole, 1], [1, 0]])), work)[0] <= exact * slack


@pytest.mark.parametrize(("seed", "size"), [(0, 1), (1, 3), (2, 5), (3, 8), (4, 70)])
@pytest.mark.parametrize("start", [0, 7])
def test_the_peak_is_never_below_brute_force_and_comes_down_to_it(seed, size, start):
    early = random_system(seed + 10, size, radius=1.3)
    whole = course(random_system(seed, size), [(early.at(k), 1) for k in range(start)])
    exact = brute_force(whole, 300)
    for work, slack in [(0, np.inf if start else 2), (5e5, 7 if start else 2), (1e8, 1.002)]:
        assert (exact <= peak(whole, work)).all()
        assert (peak(whole, work) <= slack * exact).all()


def test_causes_are_bounded_apart():
    whole, sizes = course(random_system(1, 3)), np.array([[2.0, 0.0], [0.1, 5.0]])
    exact = np.transpose([brute_force(whole, 300, own) for own in sizes.T])
    np.testing.assert_allclose(peaks(whole, sizes, 1e7), exact, rtol=1e-3)


def test_an_unstable_system_has_no_bound():
    assert peak(course(periodic(1, [[1.0001, 1], [1, 0]])), 1e6)[0] == np.inf


def test_the_start_of_a_longer_cycle_is_bounded_even_if_it_grows():
    whole = course(random_system(2, 4, radius=1.05), cut=True)
    np.testing.assert_allclose(peak(whole, 1e7), brute_force(whole, 9), rtol=1e-5)
    assert (peak(whole, 0) >= brute_force(whole, 9)).all()


def test_a_long_period_of_fast_decay_does_not_underflow():
    step = [[0.5, 1], [1, 0]]
    assert 2 <= peak(course(periodic(1, step, [step], 3000)), 1e7)[0] < 2.01


def test_a_tiny_difference_keeps_its_digits():
    first, second = (periodic(1, [[pole, 1], [1, 0]]) for pole in (0.9 + 2**-40, 0.9))
    gap = Course(difference(first, second, np.zeros((1, 0))), 0.9)
    assert peak(gap, 1e6)[0] == pytest.approx(2**-40 / 0.1**2, rel=1e-3)


@pytest.mark.parametrize(
    ("seed", "size", "slack"), [(2, 1, 2.5), (5, 2, 2.9), (8, 4, 3.5), (11, 70, 40)]
)
def test_taking_runs_at_once_is_looser_and_still_a_bound(seed, size, slack, monkeypatch):
    whole = course(random_system(seed, size, poll_every=12))
    exact = brute_force(whole, 300)
    monkeypatch.setattr(module, "_MOST_STEPWISE", 0)
    assert (exact <= peak(whole, 1e8)).all()
    assert (peak(whole, 1e8) <= slack * exact).all()
