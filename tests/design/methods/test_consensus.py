"""The consensus method against the figures of a separate prototype, and python-control."""

import re

import control
import cvxpy as cp
import numpy as np
import pytest
from scipy.linalg import block_diag

from estimesh.design.analysis.figures import Analysis
from estimesh.design.errors import InputError, NoDesignError
from estimesh.design.methods import propose
from estimesh.design.methods.common.model import scaled_model
from estimesh.design.methods.consensus.gains import solver_free
from estimesh.design.methods.consensus.method import guarantee
from estimesh.design.methods.consensus.split import splits
from estimesh.design.model.sampling import transition
from support.designs import make_problem
from support.variants import in_other_units, vary


def integrators(count, **network):
    """Two integrators, and nodes on a directed ring that measure them in turn."""
    plant = {"time": "continuous", "A": np.zeros((2, 2)), "E": np.eye(2)}
    nodes = [
        {"C": np.eye(2)[[i % 2]], "noise_density": 0.1, "listens_to": [(i + 1) % count]}
        for i in range(count)
    ]
    return make_problem(plant, nodes, **network)


def solver_free_guarantees(problem):
    model = scaled_model(problem, keep_within=30.0)
    return [
        guarantee(problem, model, split, solver_free(model, split, "h2"))
        for split in splits(problem, model)
    ]


def test_six_state_without_a_solver():
    found = propose(vary("six_state", "consensus", optimize=False)).guarantee
    assert found.gamma**2 == pytest.approx(35.8, rel=2e-3)
    assert found.achieved == pytest.approx(1.189, rel=1e-3)
    assert found.details == pytest.approx({"epsilon": 0.1277, "kappa": 62.5}, rel=2e-3)


def test_six_state_with_either_split():
    observability, detectability = solver_free_guarantees(vary("six_state"))
    assert (observability.achieved, detectability.achieved) == pytest.approx((1.19, 1.24), abs=2e-3)
    assert detectability.details["kappa"] == 1


def test_six_state_at_the_papers_epsilon():
    observability, _ = solver_free_guarantees(vary("six_state", epsilon=0.0398))
    assert observability.details["kappa"] == pytest.approx(200.4, rel=2e-3)


def test_six_state_optimised():
    found = propose(vary("six_state", "consensus", rho=100.0)).guarantee
    assert (found.gamma**2, found.achieved) == pytest.approx((7.82, 1.187), rel=1e-3)


@pytest.mark.parametrize(("count", "true_norm"), [(4, 0.2450), (8, 0.3163)])
def test_the_papers_hinf_claim_is_false_and_the_sum_is_sound(count, true_norm):
    problem = vary(integrators(count, sample_time=1e-5), "consensus", objective="hinf")
    found = propose(problem).guarantee
    # The nodes are alike, so the paper's one γ for all of them is each node's share of the sum.
    claim = found.gamma / np.sqrt(count)
    assert found.achieved == pytest.approx(true_norm, rel=2e-3)
    assert claim < 0.9 * found.achieved
    assert found.achieved < found.gamma


@pytest.mark.parametrize("optimize", [True, False])
@pytest.mark.parametrize(("objective", "order"), [("h2", 2), ("hinf", "inf")])
def test_achieved_on_a_weighted_graph_agrees_with_python_control(objective, order, optimize):
    A, E = np.array([[0.0, 1, 0], [-1, 0, 0], [0, 0, 0.1]]), np.diag([0.3, 0.2, 0.5])
    nodes = [
        {"C": [[1, 0, 0]], "noise_density": 0.2, "listens_to": [1, 2], "weights": [0.5, 2.0]},
        {"C": [[0, 0, 1]], "noise_density": 0.4, "listens_to": [2], "Dw": [[0, 0.1, 0.2]]},
        {"listens_to": [0], "weights": [3.0]},
    ]
    problem = make_problem({"time": "continuous", "A": A, "E": E}, nodes, sample_time=0.002)
    proposal = propose(vary(problem, "consensus", objective=objective, optimize=optimize, m=2))
    undo = np.linalg.inv(transition(A, problem.sample_time)[1])
    G = [undo @ own.L for own in proposal.filters]
    pairs = list(zip(G, problem.nodes, strict=True))
    whole = block_diag(*(A - gain @ node.C for gain, node in pairs))
    for i, (node, own) in enumerate(zip(problem.nodes, proposal.filters, strict=True)):
        for j, link in zip(node.listens_to, own.links, strict=True):
            whole += np.kron(np.outer(np.eye(3)[i], np.eye(3)[j] - np.eye(3)[i]), undo @ link.F)
    shared = np.vstack([E - gain @ node.Dw for gain, node in pairs])
    B = np.hstack([shared, block_diag(*(-gain * node.noise for gain, node in pairs))])
    # python-control's own H∞ routine takes square systems only.
    system = control.ss(whole, np.pad(B, ((0, 0), (0, 4))), np.eye(9), np.zeros((9, 9)))
    expected = control.norm(system, order, tol=1e-6, method="scipy")
    assert proposal.guarantee.achieved == pytest.approx(expected, rel=1e-4)
    assert expected < proposal.guarantee.gamma


def test_the_radio_is_used_even_when_every_node_could_do_without():
    plant = {"time": "continuous", "A": [[-0.1]], "E": [[1.0]]}
    nodes = [{"C": [[1]], "noise_density": 1, "listens_to": [(i + 1) % 3]} for i in range(3)]
    problem = vary(make_problem(plant, nodes, sample_time=0.02), "consensus")
    rms = Analysis(problem, propose(problem).filters).figures().rms
    assert rms.network < 0.95 * rms.alone


@pytest.mark.parametrize("options", [{"rho": 1e4}, {"optimize": False, "poll_every": 20}])
def test_a_coupling_that_is_too_fast_is_backed_off(options):
    problem = vary(integrators(4, sample_time=0.01), "consensus", **options)
    proposal = propose(problem)
    assert any("backed its coupling off" in warning for warning in proposal.warnings)
    assert Analysis(problem, proposal.filters).stable


def test_sensor_gains_that_are_too_fast_are_backed_off():
    problem = vary(integrators(2, sample_time=0.5), "consensus")
    proposal = propose(problem)
    assert any("backed its sensor gains off" in warning for warning in proposal.warnings)
    assert Analysis(problem, proposal.filters).stable


def test_a_refusal_names_a_sample_time_that_works():
    plant = {"time": "continuous", "A": np.eye(2), "E": np.eye(2)}
    nodes = [{"C": np.eye(2)[[i]], "noise_density": 1, "listens_to": [1 - i]} for i in range(2)]
    problem = vary(make_problem(plant, nodes, sample_time=0.2, poll_every=5), "consensus")
    with pytest.raises(NoDesignError, match="would do") as refusal:
        propose(problem)
    sample_time = float(re.search(r"sample_time = (\S+) would do", str(refusal.value))[1])
    problem = vary(problem, "consensus", sample_time=sample_time)
    assert Analysis(problem, propose(problem).filters).stable


def test_a_failing_solver_leaves_the_solver_free_route(monkeypatch):
    def fail(*_, **__):
        raise cp.SolverError

    monkeypatch.setattr(cp.Problem, "solve", fail)
    proposal = propose(vary("six_state", "consensus"))
    assert "solver-free route" in proposal.warnings[0]
    assert proposal.guarantee.gamma**2 == pytest.approx(35.8, rel=2e-3)


def test_too_large_an_epsilon_is_refused_with_its_limit():
    with pytest.raises(InputError, match=r"design\.epsilon: consensus needs it below 1 "):
        propose(vary("six_state", "consensus", epsilon=2.0))


def test_states_in_units_ten_orders_apart():
    problem = in_other_units(vary("six_state", "consensus"), np.logspace(-5, 5, 6), 1e5, 1e3)
    assert propose(problem).guarantee.achieved == pytest.approx(1.187, rel=0.03)
