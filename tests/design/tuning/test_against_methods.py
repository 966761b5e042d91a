"""`auto` beside the published methods, and the tuner started from their gains."""

from functools import cache

import pytest

from estimesh.design.synthesis import design_network
from support.variants import vary

CASES = [
    ("chua", "round-robin", "hinf"),
    ("six_state", "consensus", "h2"),
    ("carts", "decentralized-hinf", "hinf"),
    ("carts", "decentralized-h2", "h2"),
]


@cache
def designed(name, method, objective, tune=None):
    return design_network(vary(name, method, objective=objective, tune=tune), brief=True)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "method", "objective"), CASES)
def test_auto_is_at_least_as_good(name, method, objective):
    named = designed(name, method, objective).figures
    assert designed(name, "auto", "h2").figures.rms.network <= named.rms.network * (1 + 1e-9)
    if objective == "hinf":
        tuned = designed(name, "auto", "hinf")
        assert tuned.figures.worst_case_gain <= named.worst_case_gain
        assert tuned.figures.worst_case_gain < designed(name, "auto", "h2").figures.worst_case_gain


@pytest.mark.slow
@pytest.mark.parametrize(("name", "method"), [case[:2] for case in CASES[:3]])
def test_tuning_a_method_keeps_its_guarantee_and_says_whose_it_is(name, method):
    start, tuned = designed(name, method, "h2"), designed(name, method, "h2", tune=True)
    assert (start.tuned, tuned.tuned, tuned.method) == (False, True, method)
    assert tuned.figures.rms.network < start.figures.rms.network
    assert tuned.figures.rms.network < 1.01 * tuned.figures.rms.limit
    assert tuned.guarantee.gamma == start.guarantee.gamma
    assert any("the guarantee belongs to the gains of" in warning for warning in tuned.warnings)
