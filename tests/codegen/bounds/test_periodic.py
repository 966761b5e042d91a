"""Peak gain and RMS of periodic systems, against closed forms and brute force."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from estimesh.codegen.bounds import gains
from estimesh.codegen.bounds.gains import peak, rms
from estimesh.codegen.bounds.periodic import Periodic, difference


def periodic(size, polls, idle=None, poll_every=1, cut=False):
    def matrix(poll):
        return sparse.csr_array(np.array(idle if poll is None else polls[poll], float))

    return Periodic(size, len(polls), poll_every, matrix, cut)


def random_system(seed, size, cut=False):
    rng = np.random.default_rng(seed)
    idle, *polls = rng.normal(size=(4, size + 3, size + 2))
    for each in (idle, *polls):
        each[:size, :size] = (1.05 if cut else 0.9) * np.linalg.qr(each[:size, :size])[0]
    return periodic(size, polls, idle, 1 + seed % 3, cut)


def responses(system, steps):
    """Per step, each output's gain from every input so far."""
    columns = np.zeros((system.size, 0))
    for step in range(steps):
        A, B, C, D = (sparse.csr_array(block).toarray() for block in system.blocks(step))
        yield np.hstack([C @ columns, D])
        columns = np.hstack([A @ columns, B])


@pytest.mark.parametrize("pole", [0.0, 0.5, -0.9, 0.999, 0.9999999])
@pytest.mark.parametrize("work", [0, 1e7])
def test_one_pole_has_its_closed_form_however_little_is_summed(pole, work):
    system = periodic(1, [[[pole, 1], [1, 0]]])
    exact = 1 / (1 - abs(pole))
    assert exact <= peak(system, work)[0] <= exact * (1.001 if work or abs(pole) > 0.8 else 2.3)
    assert rms(system)[0] == pytest.approx((1 - pole**2) ** -0.5)


@pytest.mark.parametrize(("seed", "size"), [(0, 1), (1, 3), (2, 5), (3, 8), (4, 70)])
def test_the_peak_is_never_below_brute_force_and_comes_down_to_it(seed, size):
    system = random_system(seed, size)
    late = list(responses(system, 30 * system.period + 150))[-system.period :]
    exact = np.max([np.abs(each).sum(axis=1) for each in late], axis=0)
    for work, slack in [(0, 2.0), (5e5, 2.0), (1e8, 1.001)]:
        assert (exact <= peak(system, work)).all()
        assert (peak(system, work) <= slack * exact).all()
    wanted = np.sqrt(np.mean([(each**2).sum(axis=1) for each in late], axis=0))
    np.testing.assert_allclose(rms(system), wanted, rtol=1e-6)


def test_an_unstable_system_has_no_bound():
    system = periodic(1, [[[1.0001, 1], [1, 0]]])
    assert system.spectral_radius == pytest.approx(1.0001)
    assert peak(system, 1e6)[0] == rms(system)[0] == np.inf


def test_the_start_of_a_longer_cycle_is_bounded_even_if_it_grows():
    system = random_system(2, 4, cut=True)
    exact = np.max([np.abs(each).sum(axis=1) for each in responses(system, system.period)], axis=0)
    assert (exact <= peak(system, 1e7)).all()
    assert (peak(system, 1e7) <= 3 * exact).all()


def test_a_long_period_of_fast_decay_does_not_underflow():
    step = [[0.5, 1], [1, 0]]
    system = periodic(1, [step], step, 3000)
    assert system.spectral_radius == pytest.approx(0.5)
    assert 2 <= peak(system, 1e7)[0] < 2.01


def test_a_tiny_difference_keeps_its_digits():
    first, second = (periodic(1, [[[pole, 1], [1, 0]]]) for pole in (0.9 + 2**-40, 0.9))
    assert peak(difference(first, second), 1e7)[0] == pytest.approx(2**-40 / 0.1**2, rel=1e-3)


@pytest.mark.parametrize(
    ("seed", "size", "slack"), [(2, 1, 2.5), (5, 2, 2.9), (8, 4, 3.5), (11, 70, 40)]
)
def test_going_poll_by_poll_is_looser_and_still_a_bound(seed, size, slack, monkeypatch):
    system = replace(random_system(seed, size), poll_every=12)
    exact, usual = peak(system, 1e9) / 1.001, rms(system)
    monkeypatch.setattr(gains, "_too_long", lambda system: system.poll_every > 1)
    assert (exact <= peak(system, 1e8)).all()
    assert (peak(system, 1e8) <= slack * exact).all()
    np.testing.assert_allclose(rms(system), usual, rtol=0.4)
