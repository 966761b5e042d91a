"""Awkward plants and graphs: each gives a sound design, or an error that says why not."""

import json
import math
import sys
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
import pytest

from estimesh.design.errors import InputError, NoDesignError
from estimesh.design.limits import check_size
from estimesh.design.synthesis import design_network
from support.designs import example_problem, make_problem

ROOT = Path(__file__).parents[3]
INTEGRATORS, PUSH, NONE = [[0, 1], [0, 0]], [[0], [1]], [[0], [0]]
TURN = np.linalg.qr(np.random.default_rng(0).normal(size=(4, 4)))[0]

pytestmark = pytest.mark.filterwarnings("error")


def plant(time, A, E, **more):
    return {"time": time, "A": np.array(A, float), "E": np.array(E, float), **more}


def node(C, std=0.1, hears=()):
    return {"C": np.array(C, float), "noise_std": std, "listens_to": hears}


def pair(std=0.1):
    return [node([[1, 0]], std, [1]), node([[0, 1]], std, [0])]


GROWING, FOLLOWER = plant("discrete", [[1.1]], [[1]]), [node([[1]]), {"listens_to": [0]}]

AWKWARD = {
    "no disturbance": (plant("discrete", 0.5 * np.eye(2), NONE), pair()),
    "unstable with no disturbance": (plant("discrete", [[1.2, 0], [0, 1.1]], NONE), pair()),
    "a state that no noise reaches": (plant("continuous", [[-1, 1], [0, -1]], [[1], [0]]), pair()),
    "A is zero": (plant("discrete", np.zeros((2, 2)), np.eye(2)), pair()),
    "forgets within a step": (plant("continuous", -1e3 * np.eye(2), np.eye(2)), [node(np.eye(2))]),
    "perfect sensors": (plant("continuous", INTEGRATORS, PUSH), pair(1e-14)),
    "useless sensors": (plant("continuous", INTEGRATORS, PUSH), pair(1e6)),
    "tiny units": (plant("continuous", [[0, 1], [-1, 0]], [[0], [1e-30]]), pair(1e-31)),
    "huge units": (plant("continuous", [[0, 1], [-1, 0]], [[0], [1e30]]), pair(1e29)),
    "stiff": (plant("continuous", [[-1e7, 1e7], [0, -1e-4]], PUSH), pair()),
    "outputs of zero": (plant("continuous", INTEGRATORS, PUSH, H=np.zeros((1, 2))), pair()),
    "a blind sensor": (
        plant("continuous", INTEGRATORS, PUSH),
        [node([[1, 0]]), node([[0, 0]], 1, [0])],
    ),
    "a node with nothing": (plant("discrete", [[0.9]], [[1]]), [node([[1]]), {}]),
    "a chain of relays": (GROWING, [node([[1]])] + [{"listens_to": [i]} for i in range(6)]),
    "two islands": (GROWING, [*FOLLOWER, node([[1]]), {"listens_to": [2]}]),
    "turned integrators": (
        plant("continuous", TURN @ np.eye(4, k=1) @ TURN.T, TURN[:, 3:]),
        [node(TURN.T[[i]], hears=[(i + 1) % 4]) for i in range(4)],
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", AWKWARD)
def test_it_reaches_the_limit_with_finite_figures(name):
    plain = design_network(make_problem(*AWKWARD[name], design={"outages": False}), brief=True)
    design = design_network(make_problem(*AWKWARD[name]))
    figures, recovery = design.figures, [asdict(own.recovery) for own in design.filters]
    json.dumps([asdict(figures), recovery], allow_nan=False, default=np.ndarray.tolist)
    assert figures.spectral_radius < 1
    assert plain.figures.rms.network == pytest.approx(figures.rms.limit, rel=0.01, abs=0)
    assert figures.rms.network <= 1.03 * plain.figures.rms.network
    assert figures.worst_case_gain is not None


@pytest.mark.slow
@pytest.mark.parametrize("name", ["no disturbance", "A is zero", "tiny units", "outputs of zero"])
def test_hinf_is_no_worse_in_the_worst_case(name):
    usual = design_network(make_problem(*AWKWARD[name]), brief=True)
    design = design_network(make_problem(*AWKWARD[name], design={"objective": "hinf"}), brief=True)
    assert design.figures.worst_case_gain <= 1.001 * usual.figures.worst_case_gain


def test_sensors_without_any_noise():
    problem = make_problem(
        plant("continuous", INTEGRATORS, PUSH), pair(), design={"outages": False}
    )
    silent = tuple(replace(node, noise=0 * node.noise) for node in problem.nodes)
    rms = design_network(replace(problem, nodes=silent)).figures.rms
    assert rms.network == pytest.approx(rms.limit, rel=0.01)


@pytest.mark.parametrize("A", [np.zeros((2, 2)), INTEGRATORS, [[0, 1], [-1, 0]]])
def test_a_lasting_mode_that_no_noise_reaches_is_still_followed(A):
    design = design_network(make_problem(plant("continuous", A, NONE), pair()))
    rms = design.figures.rms
    assert design.figures.spectral_radius < 0.9995
    assert rms.limit < rms.network <= min(0.005, 1.001 * (rms.alone or math.inf))
    assert any("no disturbance reaches" in warning for warning in design.warnings)


def test_a_loss_just_below_what_any_gains_can_take():
    design = design_network(make_problem(GROWING, FOLLOWER, poll_every=10, loss=0.14))
    assert design.figures.critical_loss == pytest.approx(1.1**-20, rel=0.01)
    assert any("unstable when 14.9% of frames are lost" in w for w in design.warnings)


SPIRAL = plant("continuous", [[0.3, 1, 0], [-1, 0.3, 0], [0, 0, -1]], np.eye(3), states=list("pqr"))


@pytest.mark.parametrize(
    ("tables", "network", "words"),
    [
        (
            (plant("continuous", INTEGRATORS, PUSH), [node([[0, 1]])]),
            {},
            ["no sensor of any node sees the undamped mode at s = 0 /s (mostly in x1)"],
        ),
        (
            (plant("continuous", TURN @ np.eye(4, k=1) @ TURN.T, TURN), [node(TURN.T[[1]])]),
            {},
            ["no sensor of any node sees the undamped mode at s = 0 /s"],
        ),
        (
            (GROWING, [node([[1]]), {}]),
            {},
            ['node "n1" cannot see the unstable mode at z = 1.1', 'add "n0" to its listens_to'],
        ),
        (
            (SPIRAL, [node([[1, 0, 0]]), node([[0, 0, 1]], hears=[2]), {"listens_to": [1]}]),
            {},
            ['nodes "n1", "n2" cannot see', "s = 0.3 ± 1i /s (mostly in p, q)"],
        ),
        ((GROWING, FOLLOWER), {"poll_every": 9000}, ["polling is too slow", '"n1"', "10^373"]),
        ((GROWING, FOLLOWER), {"poll_every": 10, "loss": 0.2}, ["this loss", "below 0.15"]),
    ],
)
def test_it_says_why_there_is_no_design(tables, network, words):
    with pytest.raises(NoDesignError) as caught:
        design_network(make_problem(*tables, **network))
    assert [word for word in words if word not in str(caught.value)] == []


def test_sizes_beyond_the_limits_are_refused_before_any_work():
    problem = example_problem("six_state")
    check_size(replace(problem, nodes=problem.nodes * 42))
    hub = replace(problem.nodes[0], listens_to=tuple(range(1, 160)))
    for change, words in [
        ({"nodes": problem.nodes * 64}, "256 nodes are beyond the limit of 255"),
        ({"nodes": problem.nodes * 43}, "1,032 nodes × states are beyond the limit of 1,024"),
        ({"nodes": (hub, *problem.nodes * 40)}, 'node "n1": 159 neighbours'),
        ({"poll_every": 10**6}, "network.poll_every: 1,000,000 steps"),
    ]:
        with pytest.raises(InputError, match=words):
            design_network(replace(problem, **change), progress=pytest.fail)


@pytest.mark.slow
@pytest.mark.parametrize("case", [1, 3, 8, 9, 12])
def test_published_plants_design_with_no_hand_scaling(case, monkeypatch):
    monkeypatch.setattr(sys, "path", [str(ROOT / "benchmarks"), *sys.path])
    import real_plants

    if not real_plants.MODELS.is_dir():
        pytest.skip("the published models are not in ../shared")
    problem = real_plants.real_problem(real_plants.MODELS, *real_plants.CASES[case])
    figures = design_network(problem).figures
    assert 1 - 1e-6 <= figures.rms.network / figures.rms.limit <= 1.02
    assert all(outage.stable for outage in figures.outages if outage.survivable)


def stiff_and_slow(seed, loss):
    """Poles from 1e-3 to 1e3 rad/s at 1 kHz, mixed into every state, and barely seen."""
    rng = np.random.default_rng(seed)
    T, C = rng.normal(size=(7, 7)), rng.normal(size=(3, 7))
    A = T @ np.diag(-(10.0 ** np.array([3, 1, -0.5, -1.5, -2.3, -2.6, -3]))) @ np.linalg.inv(T)
    nodes = [node(C[:1], 0.01, [1]), node(C[1:], 0.2, [0])]
    table = plant("continuous", A, 0.3 * rng.normal(size=(7, 4)))
    return make_problem(table, nodes, sample_time=1e-3, poll_every=20, loss=loss)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 16, 18, 25, 29])
def test_time_constants_of_a_million_steps_keep_the_radio_under_loss(seed):
    rms = design_network(stiff_and_slow(seed, 0.3), brief=True).figures.rms
    assert rms.limit <= rms.network < 1.5 * rms.limit < rms.alone


@pytest.mark.parametrize("seed", range(4))
def test_the_limit_of_a_lone_node_is_its_own_error_however_little_it_sees(seed):
    problem = stiff_and_slow(seed, 0.0)
    lone = replace(problem.nodes[0], listens_to=(), weights=np.zeros(0))
    rms = design_network(replace(problem, nodes=(lone,)), brief=True).figures.rms
    assert rms.limit == pytest.approx(rms.network, rel=1e-4)
