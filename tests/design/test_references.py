"""`central`, `limit` and `alone`, against measured figures and independent Kalman filters."""

import math

import control
import numpy as np
import pytest
from scipy.linalg import block_diag

from estimesh.design.model.sampling import sample_plant
from estimesh.design.synthesis import design_network
from support.designs import example_design, make_problem, random_problem


@pytest.mark.parametrize(
    ("name", "central", "limit", "alone"),
    [
        ("chua", 0.11489, 0.30083, 2410),
        ("six_state", 0.54698, 0.54897, 0.62661),
        ("carts", 0.51672, 0.52023, 0.52023),
        ("tclab", 2.2835, 2.3858, 9.6485),
    ],
)
def test_the_examples(name, central, limit, alone):
    rms = example_design(name).figures.rms
    assert (rms.central, rms.limit, rms.alone) == pytest.approx((central, limit, alone), rel=1e-4)


@pytest.mark.parametrize("A", [[[0.0, 1.0], [0.0, 0.0]], [[1.1, 0.3], [0.0, 0.0]]])
def test_one_node_with_a_singular_plant_is_the_kalman_filter(A):
    C, E = np.array([[1.0, 0.5]]), np.array([[0.3, 0.0], [1.0, 0.2]])
    plant = {"time": "discrete", "A": A, "E": E}
    design = design_network(make_problem(plant, [{"C": C, "noise_std": 0.5}]))
    predictor, P, _ = control.dlqe(np.array(A), E, C, np.eye(2), 0.25 * np.eye(1))
    (own,), rms = design.filters, design.figures.rms
    assert np.allclose(own.M, P @ C.T / (C @ P @ C.T + 0.25), atol=1e-3)
    assert np.allclose(own.A @ own.M + own.L, predictor, atol=1e-3)
    expected = math.sqrt(np.trace(P - P @ C.T @ C @ P / (C @ P @ C.T + 0.25)))
    assert (rms.network, rms.limit, rms.central, rms.alone) == pytest.approx([expected] * 4)


def forwarding_limit(problem, node, steps=60):
    """Pass sets of measurements around, and run a Kalman filter on just those that a node has."""
    plant, nodes = sample_plant(problem), problem.nodes
    has, total = [set() for _ in nodes], 0.0
    for now in range(steps + problem.cycle):
        sent = [set(known) for known in has]
        for i, other in enumerate(nodes):
            has[i].add((i, now))
            if other.listens_to and now % problem.poll_every == 0:
                has[i] |= sent[
                    other.listens_to[-(now // problem.poll_every) % len(other.listens_to)]
                ]
        if now < steps:
            continue
        P = np.zeros_like(plant.A)
        for k in range(now + 1):
            joint = block_diag(P, np.eye(plant.E.shape[1]))
            for j in (j for j in range(len(nodes)) if (j, k) in has[node]):
                C, R = (
                    np.hstack([nodes[j].C, plant.Dw[j]]),
                    np.diag(problem.noise_std(nodes[j]) ** 2),
                )
                joint -= joint @ C.T @ np.linalg.solve(C @ joint @ C.T + R, C @ joint)
            P = np.hstack([plant.A, plant.E]) @ joint @ np.hstack([plant.A, plant.E]).T
        total += np.trace(nodes[node].H @ joint[: len(P), : len(P)] @ nodes[node].H.T)
    return math.sqrt(total / problem.cycle)


@pytest.mark.parametrize(("seed", "feedthrough"), [(1, False), (2, True), (4, False)])
def test_limit_equals_forwarding_every_measurement(seed, feedthrough):
    problem = random_problem(seed, nodes=4, poll_every=2, growth=-1.5, feedthrough=feedthrough)
    figures = design_network(problem, brief=True).figures
    expected = [forwarding_limit(problem, i) for i in range(4)]
    assert [node.rms.limit for node in figures.nodes] == pytest.approx(expected, rel=1e-5)


def test_alone_is_absent_for_a_node_that_cannot_track_the_plant():
    plant = {"time": "continuous", "A": [[0, 1], [0, 0]], "E": [[0], [1]]}
    position, speed = {"C": [[1, 0]], "noise_std": 1}, {"C": [[0, 1]], "noise_std": 1}
    figures = design_network(make_problem(plant, [position, speed | {"listens_to": [0]}])).figures
    assert [node.rms.alone is None for node in figures.nodes] == [False, True]
    assert figures.rms.alone is None
