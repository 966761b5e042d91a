"""`central`, `limit` and `alone`, against measured figures and independent Kalman filters."""

import math
from dataclasses import replace

import control
import numpy as np
import pytest
from scipy.linalg import block_diag

from estimesh.design.analysis.references import references
from estimesh.design.model.conditioning import scale_plant
from estimesh.design.model.sampling import sample_plant
from estimesh.design.synthesis import design_network
from support.designs import example_design, example_problem, make_problem, random_problem
from support.variants import FEATURES, chain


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
    """Pass sets of measurements around, and run a Kalman filter on just those that a node has.

    Its state is the plant's and then every drifting input, which its owners read exactly.
    """
    plant, nodes, walks = sample_plant(problem), problem.nodes, list(problem.drifting)
    n, m = len(plant.A), len(walks)
    A = np.block([[plant.A, plant.B[:, walks]], [np.zeros((m, n)), np.eye(m)]])
    drift = problem.plant.input_drift[walks] * math.sqrt(problem.sample_time) if m else []
    E = block_diag(plant.E, np.diag(drift))
    cycle = math.lcm(problem.cycle, *(k for each in nodes for k in each.sample_every))
    has, sent, total = [set() for _ in nodes], [], 0.0
    for now in range(steps + cycle):
        sent.append([set(known) for known in has])
        polled = now - problem.latency + 1
        for i, other in enumerate(nodes):
            has[i].add((i, now))
            if other.listens_to and polled >= 0 and polled % problem.poll_every == 0:
                place = -(polled // problem.poll_every) % len(other.listens_to)
                has[i] |= sent[polled][other.listens_to[place]]
        if now < steps:
            continue
        P = np.zeros_like(A)
        for k in range(now + 1):
            joint = block_diag(P, np.eye(E.shape[1]))
            for j in (j for j in range(len(nodes)) if (j, k) in has[node]):
                own = nodes[j]
                rows = np.hstack([own.C, own.Du[:, walks], plant.Dw[j], np.zeros((len(own.C), m))])
                noisy = zip(rows, problem.noise_std(own), own.sample_every, strict=True)
                read = [(row, std**2) for row, std, every in noisy if k % every == 0]
                exact = [n + walks.index(u) for u in own.inputs if u in walks]
                for row, variance in [*read, *((row, 1e-12) for row in np.eye(len(joint))[exact])]:
                    joint -= np.outer(joint @ row, joint @ row) / (row @ joint @ row + variance)
            P = np.hstack([A, E]) @ joint @ np.hstack([A, E]).T
        H = np.hstack([nodes[node].H, nodes[node].Hu[:, walks]])
        total += np.trace(H @ joint[: len(P), : len(P)] @ H.T)
    return math.sqrt(total / cycle)


def limits(problem):
    """Per node, without designing anything."""
    plant = scale_plant(problem)
    found = zip(plant.H, references(problem, plant).limit, strict=True)
    return np.sqrt([np.trace(H @ P @ H.T) for H, P in found])


@pytest.mark.parametrize("feature", ["slow sensors", "local inputs", "latency", "all"])
def test_limit_covers_slow_sensors_local_inputs_and_latency(feature):
    problem = chain(**FEATURES[feature])
    expected = [forwarding_limit(problem, i) for i in range(3)]
    assert limits(problem) == pytest.approx(expected, rel=1e-4)


def tclab_with(latency=1, every=(1, 1), local=False):
    problem = example_problem("tclab")
    nodes = tuple(
        replace(node, sample_every=(every[i],), inputs=(i,) if local else node.inputs)
        for i, node in enumerate(problem.nodes)
    )
    plant = replace(problem.plant, input_drift=np.full(2, 5.0))
    return replace(problem, plant=plant, nodes=nodes, latency=latency)


@pytest.mark.parametrize(
    ("changes", "limit"),
    [
        ({"latency": 5}, 2.458),
        ({"latency": 10}, 2.545),
        ({"every": (1, 5)}, 2.501),
        ({"every": (5, 5)}, 2.611),
        ({"local": True}, 2.388),
    ],
)
def test_tclab_reaches_its_known_limits(changes, limit):
    rms = design_network(tclab_with(**changes), brief=True).figures.rms
    assert rms.limit == pytest.approx(limit, rel=1e-3)
    assert rms.limit <= rms.network <= 1.02 * rms.limit


@pytest.mark.parametrize(("seed", "feedthrough"), [(1, False), (2, True), (4, False)])
def test_limit_equals_forwarding_every_measurement(seed, feedthrough):
    problem = random_problem(seed, nodes=4, poll_every=2, growth=-1.5, feedthrough=feedthrough)
    expected = [forwarding_limit(problem, i) for i in range(4)]
    assert limits(problem) == pytest.approx(expected, rel=1e-5)


def test_alone_is_absent_for_a_node_that_cannot_track_the_plant():
    plant = {"time": "continuous", "A": [[0, 1], [0, 0]], "E": [[0], [1]]}
    position, speed = {"C": [[1, 0]], "noise_std": 1}, {"C": [[0, 1]], "noise_std": 1}
    figures = design_network(make_problem(plant, [position, speed | {"listens_to": [0]}])).figures
    assert [node.rms.alone is None for node in figures.nodes] == [False, True]
    assert figures.rms.alone is None
