"""Exact model matching: its figures, its identity, and the filter that it leads to."""

import control
import numpy as np
import pytest
from scipy.linalg import block_diag

from estimesh.design.analysis.figures import Analysis
from estimesh.design.methods import propose
from estimesh.design.methods.common.model import scaled_model
from estimesh.design.methods.decentralized.h2 import LocalGain, local_kalman, model_matching
from support.designs import make_problem, random_problem
from support.variants import vary

METHOD = "decentralized-h2"


def test_carts():
    guarantee = propose(vary("carts", METHOD)).guarantee
    assert guarantee.details["central"] ** 2 == pytest.approx(0.804008, abs=1e-6)
    assert guarantee.details["Q"] ** 2 == pytest.approx(0.011041, abs=1e-6)
    assert guarantee.achieved**2 == pytest.approx(0.815049, abs=1e-6)
    assert guarantee.achieved <= guarantee.gamma < 1.00001 * guarantee.achieved


def test_six_state_with_four_nodes_and_its_radio_left_out():
    proposal = propose(vary("six_state", METHOD))
    assert proposal.guarantee.achieved == pytest.approx(1.254, abs=1e-3)
    assert proposal.guarantee.details["central"] / 2 == pytest.approx(0.5477, abs=1e-4)
    assert not any(node.listens_to for node in proposal.problem.nodes)
    assert "uses no radio" in proposal.warnings[0]


@pytest.mark.parametrize("placed", [False, True])
def test_q_makes_the_filter_block_diagonal_and_the_squared_norms_add_up(placed):
    model = scaled_model(vary("carts"))
    gains = [local_kalman(model, C)[1] for C in model.C]
    if placed:
        poles = -np.linspace(0.3, 0.8, 3)[:, None] + [1j, -1j] * np.linspace(0.8, 1.2, 3)[:, None]
        placements = [control.place(model.A.T, C.T, poles.ravel()).T for C in model.C]
        gains = [LocalGain(L, 0 * L) for L in placements]
    central, blocks = model_matching(model, gains)
    A, C, H = model.A, np.vstack(model.C), np.vstack(model.H)
    L, P, _ = control.lqe(A, model.E, C, np.eye(3), np.eye(3), method="scipy")
    M11, M21 = control.ss(A - L @ C, L, H, 0), control.ss(A - L @ C, -L, C, np.eye(3))
    Aq, Bq, Cq, _ = zip(*blocks, strict=True)
    Q = control.ss(block_diag(*Aq), np.vstack(Bq), block_diag(*Cq), 0)
    K = M11 + Q * M21
    for s in (0.1j, 1j, 7j):
        local = [
            (own @ np.linalg.solve(s * np.eye(6) - A + gain.L @ sensor, gain.L)).item()
            for own, sensor, gain in zip(model.H, model.C, gains, strict=True)
        ]
        assert K(s) == pytest.approx(np.diag(local), abs=1e-7)
    E = np.pad(model.E, ((0, 0), (0, 3)))
    T = control.ss(A, E, H, 0) - K * control.ss(A, E, C, np.eye(3, 6, 3))
    cost = control.norm(Q, 2, print_warning=False) ** 2
    assert central == pytest.approx(np.trace(H @ P @ H.T))
    # T is not minimal, which python-control's own H2 norm takes for unstable.
    gramian = control.lyap(T.A, T.B @ T.B.T, method="scipy")
    assert np.trace(T.C @ gramian @ T.C.T) == pytest.approx(central + cost, rel=1e-6)
    assert (cost > 0.02) == placed


@pytest.mark.parametrize("seed", range(12))
def test_any_plant_and_any_number_of_nodes_get_their_local_kalman_filters(seed):
    problem = vary(random_problem(seed, nodes=1 + seed % 6), METHOD)
    proposal = propose(problem)
    rms = Analysis(proposal.problem, proposal.filters).figures().rms
    assert rms.network == pytest.approx(rms.alone, rel=1e-6)
    assert proposal.guarantee.achieved == pytest.approx(proposal.guarantee.gamma, rel=2e-6)


def test_for_a_discrete_plant_the_guarantee_is_the_deployed_error():
    plant = {"time": "discrete", "A": [[1.1, 1.0], [0.0, 0.0]], "E": np.eye(2)}
    nodes = [{"C": [[1, 0]], "noise_std": 0.5}, {"C": [[1, 1], [0, 1]], "noise_std": [2.0, 1.0]}]
    problem = make_problem(plant, nodes, design={"method": METHOD})
    proposal = propose(problem)
    rms = Analysis(problem, proposal.filters).figures().rms
    assert proposal.guarantee.achieved == pytest.approx(np.sqrt(2) * rms.network)
    assert proposal.guarantee.details["central"] == pytest.approx(np.sqrt(2) * rms.central)
