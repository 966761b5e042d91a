"""What the tuner trades RMS for: outages, fewer gains and shorter frames."""

import math
import re
from itertools import islice

import numpy as np
import pytest

from estimesh.design.analysis.figures import Analysis
from estimesh.design.analysis.outages import failures
from estimesh.design.analysis.references import references
from estimesh.design.errors import InputError, NoDesignError
from estimesh.design.model.conditioning import scale_plant
from estimesh.design.synthesis import design_network
from estimesh.design.tuning.gains import to_filters
from estimesh.design.tuning.hedging import hedged
from estimesh.design.tuning.model import build_model
from estimesh.design.tuning.start import greedy, without_radio
from support.brute_force import Stepper
from support.designs import example_design, example_problem, make_problem, random_problem
from support.variants import vary


def radius(problem, filters, **dead):
    n = len(problem.plant.states)
    A = Stepper(problem, filters, **dead).lifted()[0]
    return np.abs(np.linalg.eigvals(A[n:, n:])).max()


def test_no_single_outage_is_unstable_and_that_is_nearly_free():
    problem = random_problem(0, states=4, nodes=3, growth=-0.05, poll_every=1)
    plain, design = design_network(vary(problem, outages=False)), design_network(problem)
    assert not all(outage.stable for outage in plain.figures.outages)
    assert any("other gains might survive" in warning for warning in plain.warnings)
    assert {outage.kind for outage in design.figures.outages} == {"sensor", "link", "node"}
    for outage in design.figures.outages:
        assert outage.stable
        dead = {f"dead_{outage.kind}": (outage.node, outage.lost)}
        assert radius(problem, design.filters, **dead) < 1
    assert design.figures.critical_loss is None
    assert design.figures.rms.network < 1.03 * plain.figures.rms.network
    assert design.figures.burst_rms < 5 * design.figures.rms.network


def test_a_warning_gives_the_cost_of_outages_where_it_is_high():
    problem = random_problem(157, growth=0.3)
    plain, design = (design_network(vary(problem, outages=o), brief=True) for o in (False, True))
    (warning,) = design.warnings
    stated = int(re.search(r"RMS error (\d+)% larger; set design.outages = false", warning)[1])
    actual = design.figures.rms.network / plain.figures.rms.network - 1
    assert stated == pytest.approx(100 * actual, abs=2)
    assert plain.warnings == example_design("tclab").warnings == ()


def test_outages_too_many_to_cure_cost_no_rms_and_are_warned_of(monkeypatch):
    problem = random_problem(157, growth=0.3)
    plain = design_network(vary(problem, outages=False, tolerance=0.0), brief=True)
    monkeypatch.setattr("estimesh.design.tuning.outages.SOLVES_PER_CURE", 10**9)
    design = design_network(problem)
    assert design.figures.rms.network == pytest.approx(plain.figures.rms.network)
    assert any("other gains might survive" in warning for warning in design.warnings)


@pytest.mark.slow
def test_the_least_worst_case_gain_is_nearly_that_without_outages():
    plain, design = (
        design_network(vary("tclab", objective="hinf", outages=o)).figures for o in (False, True)
    )
    assert plain.critical_loss is not None
    assert design.critical_loss is None
    assert design.worst_case_gain < 1.03 * plain.worst_case_gain


def test_gains_are_still_dropped_where_the_first_choice_would_break_an_outage():
    design = design_network(vary("tclab", frame_bytes=8))
    assert design.savings.gains_kept < design.savings.gains_dropped
    assert design.figures.critical_loss is None


def test_an_outage_that_no_gains_survive_is_named_and_grows_no_faster_than_the_plant():
    design = example_design("chua")
    problem = design.problem
    own = math.exp(np.linalg.eigvals(problem.plant.A).real.max() * problem.sample_time)
    hopeless = [outage for outage in design.figures.outages if not outage.survivable]
    assert hopeless
    assert any("no gains survive" in warning for warning in design.warnings)
    for outage in design.figures.outages:
        dead = {f"dead_{outage.kind}": (outage.node, outage.lost)}
        assert radius(problem, design.filters, **dead) ** (1 / problem.cycle) < own * 1.0003


def gains_of(design):
    gains = [gain for own in design.filters for gain in (own.M, *(k.K for k in own.links))]
    return sum(map(np.count_nonzero, gains))


def test_gains_that_buy_nothing_are_dropped_within_the_tolerance():
    full = design_network(vary("six_state", tolerance=0.0), brief=True)
    lean = example_design("six_state")
    assert gains_of(lean) == lean.savings.gains_kept < 0.6 * gains_of(full)
    share = lean.figures.rms.network / full.figures.rms.network - 1
    assert 0 < share <= 0.005
    assert lean.savings.rms_share == pytest.approx(share, abs=2e-4)


@pytest.mark.parametrize("name", ["tclab", "six_state"])
def test_eight_bytes_are_enough(name):
    design = design_network(vary(name, frame_bytes=8), brief=True)
    assert max(len(own.T) for own in design.filters) <= 2
    assert design.figures.rms.network < 1.02 * design.figures.rms.limit


def test_eight_bytes_cost_little_on_an_unstable_plant():
    problem = random_problem(6, states=4, nodes=4, inputs=0, poll_every=1, growth=0.2)
    rms = design_network(vary(problem, frame_bytes=8)).figures.rms
    assert rms.network < 1.08 * rms.limit


def test_a_budget_that_holds_no_value_is_refused_with_the_smallest():
    with pytest.raises(InputError, match="the smallest frame has 6 bytes"):
        design_network(vary(example_problem("tclab"), frame_bytes=5))


def test_a_budget_that_leaves_no_stable_network_is_refused_with_the_smallest_that_does():
    """A follower must hear of two modes that grow alike, so no one value shows both."""
    plant = {"time": "discrete", "A": 1.05 * np.eye(2), "E": np.eye(2), "state_range": 1000}
    nodes = [{"C": np.eye(2), "noise_std": 1}, {"listens_to": [0]}]
    with pytest.raises(NoDesignError, match="the smallest frame that works has 8 bytes"):
        design_network(make_problem(plant, nodes, frame_bytes=6))
    assert design_network(make_problem(plant, nodes, frame_bytes=8)).figures.spectral_radius < 1


def test_hedging_cures_most_outages_of_rooms_at_once():
    problem = vary("rooms", latency=1)
    plant = scale_plant(problem)
    model = build_model(problem, plant, references(problem, plant), problem.cycle)
    *_, plain = greedy(model, without_radio(model, plant), 0.05, 8)
    links = [failure.scenario for failure in failures(problem) if failure.kind == "link"]

    def unstable(gains):
        loop = model.closed(gains.feedback)
        return sum(loop.under(scenario).spectral_radius >= 1 for scenario in links)

    _, wary = islice(hedged(plain, 0.05), 2)
    assert unstable(plain) > 5
    assert unstable(wary) == 0
    rms = Analysis(problem, to_filters(problem, plant, wary), plant).figures().rms
    assert rms.network < 1.02 * rms.limit
