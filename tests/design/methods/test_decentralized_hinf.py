"""Decentralized H∞ filters against the figures of a separate prototype, and as deployed."""

from dataclasses import replace
from functools import cache

import control
import numpy as np
import pytest

from estimesh.design.analysis.figures import Analysis
from estimesh.design.errors import InputError, NoDesignError
from estimesh.design.methods import propose
from estimesh.design.methods.decentralized.hinf import analyse_decentralized_hinf
from estimesh.design.model.sampling import sample_plant
from estimesh.design.synthesis import assess
from support.designs import make_problem
from support.variants import coupled_subsystems, in_other_units, vary

METHOD = "decentralized-hinf"


@cache
def carts(**changes):
    return propose(vary("carts", METHOD, **changes))


def test_carts():
    guarantee = carts().guarantee
    assert (guarantee.gamma, guarantee.achieved) == pytest.approx((0.31496, 0.31496), rel=1e-4)
    assert Analysis(carts().problem, carts().filters).worst_case_gain < 1.01 * guarantee.gamma
    assert "gamma = 0.39" in carts().warnings[0]


@pytest.mark.parametrize("rho", [30.0, 5.0])
def test_the_cap_keeps_the_poles_slow_at_almost_no_cost(rho):
    proposal = carts(rho=rho)
    for own in proposal.filters:
        z = np.linalg.eigvals(own.A - own.L @ own.C)
        assert np.abs(2 / 0.01 * (z - 1) / (z + 1)).max() <= rho
    assert proposal.guarantee.gamma == pytest.approx(0.31495, rel=1e-4 if rho == 30 else 0.05)


def test_a_disturbance_that_reaches_every_cart_counts_three_times():
    problem = vary("carts", METHOD)
    E = problem.plant.E.sum(axis=1, keepdims=True)
    nodes = tuple(replace(node, Dw=np.zeros((1, 1))) for node in problem.nodes)
    found = propose(replace(problem, plant=replace(problem.plant, E=E), nodes=nodes)).guarantee
    assert found.details["node_gamma"] == pytest.approx(0.315, rel=1e-3)
    assert found.gamma == pytest.approx(np.sqrt(3) * 0.315, rel=1e-3)
    assert found.achieved == pytest.approx(0.530, rel=0.02)


def test_a_gamma_per_node_is_met_and_its_slack_lowers_the_noise():
    proposal = carts(gamma=(0.4, 0.5, 0.45))
    assert proposal.guarantee.achieved < proposal.guarantee.gamma == pytest.approx(0.5)
    assert proposal.guarantee.details["node_gamma.cart1"] == 0.4
    rms = Analysis(proposal.problem, proposal.filters).figures().rms
    assert rms.network < 1.15 * rms.alone


def test_too_small_a_gamma_is_refused_with_one_that_works():
    with pytest.raises(NoDesignError, match=r"design\.gamma is too small.*\[0\.3156, "):
        carts(gamma=0.3)
    assert carts(gamma=0.3156).guarantee.gamma == pytest.approx(0.3156)


def test_analysis_of_no_filter_at_all():
    nothing = (np.zeros((0, 0)), np.zeros((0, 1)), np.zeros((1, 0)), 0.0)
    guarantee = analyse_decentralized_hinf(vary("carts"), [nothing] * 3)
    assert guarantee.achieved == pytest.approx(1.2136, rel=1e-4)
    assert guarantee.gamma > guarantee.achieved


def test_analysis_without_couplings_is_exact_in_any_units_of_the_filter():
    plant = {"time": "continuous", "A": [[-1.0]], "E": [[2.0]]}
    problem = make_problem(plant, [{"C": [[1.0]], "noise_density": 0.5, "owns": ["x1"]}])
    guarantee = analyse_decentralized_hinf(problem, [(-4.0, 3e6, 1e-6, 0.1)])
    s = control.tf("s")
    estimate = 3 / (s + 4) + 0.1
    points = 1j * np.linspace(0, 20, 2001)
    peak = np.hypot(abs((2 / (s + 1) * (1 - estimate))(points)), abs(0.5 * estimate(points))).max()
    assert (guarantee.achieved, guarantee.gamma) == pytest.approx((peak, peak), rel=1e-3)


def test_analysis_refuses_bad_filters():
    with pytest.raises(NoDesignError, match='"cart1": its filter is not stable'):
        analyse_decentralized_hinf(vary("carts"), [(1.0, 1.0, 1.0, 0.0)] * 3)
    with pytest.raises(InputError, match='"cart1": B_f has the shape'):
        analyse_decentralized_hinf(vary("carts"), [(-1.0, [1.0, 2.0], 1.0, 0.0)] * 3)


def test_units_do_not_matter():
    problem = in_other_units(vary("carts", METHOD), np.logspace(-5, 5, 6), 1e5, seconds=1e4)
    assert propose(problem).guarantee.gamma == pytest.approx(31.496, rel=1e-3)


@pytest.mark.parametrize("factor", [1e-3, 1e-7])
def test_nearly_perfect_sensors(factor):
    problem = vary("carts", METHOD)
    nodes = tuple(replace(node, noise=factor * node.noise) for node in problem.nodes)
    assert propose(replace(problem, nodes=nodes)).guarantee.gamma < 0.04


@pytest.mark.parametrize("seed", range(4))
def test_known_inputs_leave_no_error_and_any_sensor_may_fail(seed):
    problem = coupled_subsystems(seed, inputs=2, feedthrough=seed % 2)
    filters = propose(problem).filters
    assert all(outage.stable for outage in assess(problem, filters).figures.outages)
    plant, rng = sample_plant(problem), np.random.default_rng(seed)
    x, states = np.zeros(len(plant.A)), [np.zeros(len(own.A)) for own in filters]
    for u in rng.uniform(-3, 3, size=(100, 2)):
        for i, (node, own) in enumerate(zip(problem.nodes, filters, strict=True)):
            v = (node.C @ x - own.C @ states[i]) * (rng.random(len(own.C)) < 0.7)
            assert own.H @ states[i] + own.D @ v == pytest.approx(node.H @ x, abs=1e-9)
            states[i] = own.A @ states[i] + own.B @ u + own.L @ v
        x = plant.A @ x + plant.B @ u
    assert np.abs(x).max() > 0.01


def test_the_state_range_is_what_the_worst_signal_reaches():
    own, node = carts().filters[0], carts().problem.nodes[0]
    peak = 4 + 6 * carts().problem.noise_std(node)[0]
    response, reach = own.L[:, 0], np.zeros(2)
    for _ in range(20_000):
        reach += peak * np.abs(response)
        response = (own.A - own.L @ own.C) @ response
    assert own.state_range == pytest.approx(reach, rel=1e-4)


def test_a_missed_sample_does_less_harm_than_a_reading_of_zero():
    problem, own = carts(gamma=0.4).problem, carts(gamma=0.4).filters[0]
    innovation = Analysis(problem, carts(gamma=0.4).filters).figures().nodes[0].innovation_std[0]
    blind = [replace(own, A=own.A - own.L @ own.C, C=0 * own.C), *carts(gamma=0.4).filters[1:]]
    reading = Analysis(problem, blind).figures().nodes[0].innovation_std[0]
    noise = problem.noise_std(problem.nodes[0])[0] ** 2
    assert innovation**2 - noise < 0.3 * (reading**2 - noise)
