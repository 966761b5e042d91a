"""What all methods share: clear refusals, real plants, and code that does what was designed."""

import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import estimesh
from estimesh.design.analysis.figures import Analysis
from estimesh.design.errors import NoDesignError
from estimesh.design.methods import propose
from estimesh.design.synthesis import design_network
from support.designs import example_problem, make_problem, random_problem
from support.variants import coupled_subsystems, vary

ROOT = Path(__file__).parents[3]
MODELS = ROOT.parent / "shared" / "data" / "models"


def small(nodes, A=((-1.0, 0.1), (0.1, -2.0)), **plant):
    sensors = [{"C": np.eye(2)[[i % 2]], "noise_std": 0.1} | node for i, node in enumerate(nodes)]
    return make_problem({"time": "continuous", "A": np.array(A), "E": np.eye(2)} | plant, sensors)


def ring(count, states):
    plant = {"time": "continuous", "A": -np.eye(states), "E": np.eye(states)}
    node = {"C": np.ones((1, states)), "noise_std": 1}
    return make_problem(plant, [node | {"listens_to": [(i + 1) % count]} for i in range(count)])


PAIR = [{"listens_to": [1]}, {"listens_to": [0]}]
OWNERS = [{"owns": [name], "estimates": [name]} for name in ("x1", "x2")]


@pytest.mark.parametrize(
    ("method", "problem", "assumption"),
    [
        ("round-robin", small(PAIR, 0.5 * np.eye(2), time="discrete"), "a continuous-time plant"),
        ("round-robin", small([{}, {}]), "a radio"),
        ("round-robin", small([*PAIR, {}]), 'weakly connected.*"n0" and "n2"'),
        ("round-robin", ring(2, 30), "a smaller problem"),
        ("round-robin", ring(100, 2), "a smaller problem"),
        ("consensus", small(PAIR, 0.5 * np.eye(2), time="discrete"), "a continuous-time plant"),
        ("consensus", example_problem("chua"), 'strongly connected.*"n1" and "n3"'),
        ("consensus", ring(128, 8), "a smaller problem"),
        ("decentralized-hinf", small(OWNERS, 0.5 * np.eye(2), time="discrete"), "a continuous"),
        ("decentralized-hinf", small(PAIR), '"n0" has no owns'),
        ("decentralized-hinf", small(OWNERS[:1]), 'one owner for each state, but "x2" has 0'),
        ("decentralized-hinf", small(OWNERS[::-1]), '"n0" measures "x1"'),
        ("decentralized-hinf", small([{"owns": ["x1"]}, OWNERS[1]]), '"n0" estimates "x2"'),
        ("decentralized-hinf", small(OWNERS, [[-3, 1], [-1, 0]]), 'stable subsystems.*"n1"'),
        ("decentralized-hinf", small(OWNERS, [[-1, 2], [2, -1]]), "a stable plant"),
        ("decentralized-hinf", small(OWNERS, [[-1, 2], [-2, -1]]), "couplings too weak"),
        ("decentralized-h2", small([{"Dw": [[1, 0]]}]), 'independent of w.*"n0" has Dw'),
        ("decentralized-h2", small([{}], [[-1, 1], [0, 0]], E=[[1], [0]]), "stabilisable.*x2"),
        ("decentralized-h2", small(PAIR, np.eye(2)), 'detect the plant by itself.*"n0"'),
    ],
)
def test_a_refusal_names_the_assumption_and_a_method(method, problem, assumption):
    with pytest.raises(NoDesignError, match=f'^{method} needs .*{assumption}.*method = "auto"'):
        propose(vary(problem, method))


@pytest.mark.parametrize("method", ["round-robin", "consensus"])
@pytest.mark.parametrize("seed", [4, 6, 14, 25])
def test_unstable_plants_on_mixed_graphs_with_loss(method, seed):
    problem = random_problem(seed, states=2, nodes=3, growth=0.1, loss=0.1, feedthrough=seed == 25)
    if problem.plant.time == "discrete":
        pytest.fail("this seed no longer gives a continuous plant")
    proposal = propose(vary(problem, method, **{"alpha": 0.05} if method == "round-robin" else {}))
    rms = Analysis(problem, proposal.filters).figures().rms
    assert rms.limit <= rms.network < np.inf
    assert 0 < proposal.guarantee.achieved <= proposal.guarantee.gamma


@pytest.mark.skipif(not MODELS.is_dir(), reason="the public plant models are not in ../shared")
@pytest.mark.parametrize(
    ("name", "method", "options"),
    [
        ("l1011_aircraft", "round-robin", {"alpha": 0.1, "epsilon": 0.05}),
        ("l1011_aircraft", "consensus", {"objective": "hinf"}),
        ("distillation_8", "consensus", {}),
        ("j100_jet_engine", "consensus", {}),
        ("j100_jet_engine", "decentralized-h2", {}),
        ("chemical_plant_dt", "decentralized-h2", {}),
    ],
)
def test_real_plants_on_a_line_of_three(name, method, options):
    model = json.loads((MODELS / f"{name}.json").read_text())
    plant = {"time": model["time"], "A": model["A"], "B": model["B"], "E": model["B"]}
    nodes = [
        {"C": model["C"][i::3], "noise_std": 0.05, "listens_to": heard}
        for i, heard in enumerate([[1], [0, 2], [1]])
    ]
    problem = vary(make_problem(plant, nodes, sample_time=0.01), method, **options)
    proposal = propose(problem)
    rms = Analysis(proposal.problem, proposal.filters).figures().rms
    assert rms.network < 1.01 * rms.alone


def driven(method, **options):
    """Two nodes with known inputs, feedthrough and an operating point far from the origin."""
    nodes = [node | {"Du": [[0.5]]} for node in PAIR]
    plant = {"B": [[4.0], [-3.0]], "operating_point": [50, -20], "input_operating_point": 2}
    problem = small(nodes, [[-1, 1], [-1, -2]], state_range=30, input_range=3, **plant)
    return replace(vary(problem, method, **options), poll_every=2, loss=0.1)


@pytest.mark.parametrize(
    "problem",
    [
        driven("round-robin", alpha=0.1, epsilon=0.2),
        driven("consensus"),
        driven("decentralized-h2"),
        coupled_subsystems(3, feedthrough=True),
    ],
    ids=lambda problem: problem.options.method,
)
def test_compiled_nodes_with_known_inputs_have_the_reported_error(problem, tmp_path):
    design = design_network(problem)
    run = estimesh.simulate(estimesh.generate(design, tmp_path, number="q31"), 8000)
    squares = sum(np.mean((run.estimates[key] - run.truth[key])[200:] ** 2) for key in run.truth)
    assert np.sqrt(squares / len(problem.nodes)) == pytest.approx(design.figures.rms.network, 0.04)


def test_methods_that_need_no_solver_do_not_load_it():
    script = f"""
import sys, dataclasses, estimesh
problem = estimesh.load_problem({str(ROOT / "examples/six_state/six_state.toml")!r})
options = dataclasses.replace(problem.options, optimize=False)
for method in ("consensus", "decentralized-h2"):
    estimesh.design_network(dataclasses.replace(problem, options=options), method=method)
assert "cvxpy" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True, timeout=120)
