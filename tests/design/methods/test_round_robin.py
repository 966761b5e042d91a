"""The Round-Robin method against the figures of a separate prototype, and against simulation."""

import re
from functools import cache

import numpy as np
import pytest

from estimesh.design.analysis.figures import Analysis
from estimesh.design.errors import InputError, NoDesignError
from estimesh.design.methods import propose
from estimesh.design.methods.round_robin.method import analyse_round_robin
from estimesh.design.model.sampling import transition
from support.designs import make_problem
from support.variants import in_other_units, vary


def chua(**changes):
    return vary("chua", "round-robin", **{"alpha": 0.1, "epsilon": 0.1, **changes})


@cache
def chua_proposal():
    return propose(chua())


def continuous_gains(proposal):
    problem = proposal.problem
    undo = np.linalg.inv(transition(problem.plant.A, problem.sample_time)[1])
    L = [undo @ own.L for own in proposal.filters]
    K = [undo @ own.links[0].F if own.links else 0 * undo for own in proposal.filters]
    return L, K


def blind_follower(**network):
    """An unstable scalar plant, a node that measures it, and a node that only listens."""
    plant = {"time": "continuous", "A": [[1.0]], "E": [[1.0]]}
    nodes = [{"C": [[1.0]], "noise_density": 0.3}, {"listens_to": [0]}]
    return make_problem(plant, nodes, design={"method": "round-robin"}, **network)


def test_chua_at_the_papers_scalars():
    guarantee = chua_proposal().guarantee
    assert 0.40 < guarantee.gamma**2 < 0.45
    assert guarantee.achieved**2 == pytest.approx(0.33, rel=0.03)
    assert guarantee.details == {"alpha": 0.1, "epsilon": 0.1}
    assert Analysis(chua(), chua_proposal().filters).rms == pytest.approx(0.420, rel=0.02)


@pytest.mark.parametrize(
    ("changes", "promised", "achieved"),
    [
        ({"sample_time": 1e-4, "poll_every": 1, "epsilon": 0.01}, 0.2308, None),
        ({"poll_every": 20}, 4.752, 1.11),
        ({"poll_every": 22}, 11.65, 1.36),
    ],
)
def test_chua_at_other_polling_intervals(changes, promised, achieved):
    guarantee = propose(chua(**changes)).guarantee
    assert guarantee.gamma**2 == pytest.approx(promised, rel=0.02)
    assert guarantee.achieved < guarantee.gamma
    if achieved:
        assert guarantee.achieved**2 == pytest.approx(achieved, rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize(("poll_every", "coarse_grid"), [(10, 0.346), (22, 3.53)])
def test_the_search_matches_a_grid_over_alpha_and_epsilon(poll_every, coarse_grid):
    guarantee = propose(vary("chua", "round-robin", poll_every=poll_every)).guarantee
    assert guarantee.achieved**2 < guarantee.gamma**2 < 1.01 * coarse_grid


def test_chua_at_the_slowest_polling_that_has_a_proof():
    guarantee = propose(chua(poll_every=30, alpha=0.02, epsilon=1.5)).guarantee
    # So near to infeasible, the figure moves with the solver's margin.
    assert guarantee.achieved**2 < 650 < guarantee.gamma**2 < 900


def test_only_the_missing_scalar_is_searched_and_they_may_differ_per_node():
    details = propose(vary(blind_follower(), "round-robin", alpha=[0.2, 0.1])).guarantee.details
    assert (details["alpha.n0"], details["alpha.n1"]) == (0.2, 0.1)
    assert details["epsilon"] > 0


def test_analysis_of_the_synthesised_gains_is_at_least_as_tight():
    promised = chua_proposal().guarantee
    analysed = analyse_round_robin(chua(), *continuous_gains(chua_proposal()))
    assert analysed.achieved == pytest.approx(promised.achieved, rel=1e-3)
    assert analysed.achieved < analysed.gamma < 1.001 * promised.gamma


def test_analysis_proves_nothing_about_unstable_gains():
    L, K = continuous_gains(chua_proposal())
    with pytest.raises(NoDesignError, match="proves nothing"):
        analyse_round_robin(chua(), L, [0 * gain for gain in K])


def test_analysis_names_a_gain_of_the_wrong_shape():
    L, K = continuous_gains(chua_proposal())
    with pytest.raises(InputError, match=r'node "n2": L has the shape \(1, 3\)'):
        analyse_round_robin(chua(), [L[0], L[1].T, L[2]], K)


def test_achieved_is_the_norm_of_a_finely_simulated_loop():
    """The largest singular value of the map from ξ to the disagreement, built step by step."""
    L, K, interval, parts = 4.0, 3.0, 0.2, 10
    achieved = analyse_round_robin(blind_follower(sample_time=interval), [L, []], [0.0, K]).achieved
    h, steps = interval / parts, 400
    leader, follower, slot = np.zeros((3, 3 * steps))
    rows = []
    for k in range(steps):
        w0, v0, w1 = np.eye(3, 3 * steps, 3 * k)
        if k % parts == 0:
            slot = leader - follower
        leader = np.exp((1 - L) * h) * leader + np.expm1((1 - L) * h) / (1 - L) * (
            w0 - 0.3 * L * v0
        )
        follower = np.exp(h) * follower + np.expm1(h) * (w1 + K * slot)
        rows.append(leader - follower)
    assert np.linalg.norm(rows, 2) == pytest.approx(achieved, rel=0.02)


def test_nodes_compare_only_what_hc_picks():
    Hc = np.array([[1.0, 0.0, 0.0], [0.0, 0.0, 2.0]])
    proposal = propose(chua(Hc=Hc))
    F = proposal.filters[0].links[0].F
    assert F[:, [0, 2]].any()
    assert not F[:, 1].any()
    assert proposal.guarantee.gamma > chua_proposal().guarantee.gamma


def test_epsilon_bar_enters_the_inequality():
    gamma = propose(chua(epsilon_bar=0.005)).guarantee.gamma
    assert gamma != pytest.approx(chua_proposal().guarantee.gamma, rel=1e-3)


def test_units_do_not_matter():
    problem = in_other_units(chua(alpha=1e-4, epsilon=100.0), [1e4] * 3, 1e-6, seconds=1e3)
    expected = chua_proposal().guarantee.gamma * 1e4 * np.sqrt(1e3)
    assert propose(problem).guarantee.gamma == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("network", [{"sample_time": 1.5}, {"sample_time": 0.3, "loss": 0.7}])
def test_a_refusal_names_a_sample_time_that_works(network):
    with pytest.raises(NoDesignError, match="would do") as refusal:
        propose(blind_follower(**network))
    sample_time = float(re.search(r"sample_time = (\S+) would do", str(refusal.value))[1])
    problem = blind_follower(**network | {"sample_time": sample_time})
    assert Analysis(problem, propose(problem).filters).stable
