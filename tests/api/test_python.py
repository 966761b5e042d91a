import pkgutil

import control
import numpy as np
import pytest
from scipy import signal
from scipy.linalg import solve_discrete_are

import estimesh
from estimesh import Gains, InputError
from support.designs import example_design

SINGULAR = np.array([[0.9, 1.0], [0.0, 0.0]])
E, C, NOISE = np.array([[0.3, 0.0], [0.2, 1.0]]), np.array([[1.0, 0.5]]), 0.4


def one_node(**plant):
    nodes = [{"name": "n", "C": C, "noise_std": NOISE}]
    plant = {"time": "discrete", "A": SINGULAR, "E": E, "sample_time": 1, **plant}
    return estimesh.make_problem(name="p", nodes=nodes, **plant)


def test_public_names_resolve_and_no_module_hides_one():
    modules = {module.name for module in pkgutil.iter_modules(estimesh.__path__)}
    assert not (modules | {"design", "codegen", "harness"}) & set(estimesh.__all__)
    assert sorted(name for names in estimesh._HOMES.values() for name in names) == sorted(
        estimesh.__all__
    )
    assert all(getattr(estimesh, name).__doc__ for name in estimesh.__all__)


def test_filter_and_predictor_gains_give_the_kalman_errors_on_a_singular_plant():
    P = solve_discrete_are(SINGULAR.T, C.T, E @ E.T, NOISE**2)
    M = P @ C.T / (C @ P @ C.T + NOISE**2)
    L = control.dlqe(SINGULAR, E, C, np.eye(2), NOISE**2)[0]
    before, after = np.sqrt(np.trace(P)), np.sqrt(np.trace(P - M @ C @ P))
    problem = one_node()
    for gains, expected in [
        (Gains(filter=M), after),
        (Gains(predictor=L), before),
        (Gains(filter=M.ravel(), predictor=L), after),
    ]:
        design = estimesh.design_from_gains(problem, {"n": gains})
        assert design.figures.rms.network == pytest.approx(expected, rel=1e-7)
        run = estimesh.simulate(design, 10_000)
        squares = sum(np.mean((run.estimates[k] - run.truth[k]) ** 2) for k in run.truth)
        assert np.sqrt(squares) == pytest.approx(expected, rel=0.03)
    assert estimesh.design_network(problem).figures.rms.network == pytest.approx(after, rel=1e-5)


def test_a_continuous_gain_sampled_fast_gives_the_kalman_bucy_error():
    A, h = np.array([[0, 1.0], [-2, -0.5]]), 1e-3
    L, P, _ = control.lqe(A, E, C, np.eye(2), NOISE**2 * h * 1e3)
    nodes = [{"name": "n", "C": C, "noise_density": NOISE}]
    problem = estimesh.make_problem(
        name="p", time="continuous", A=A, E=E, sample_time=h, nodes=nodes
    )
    design = estimesh.design_from_gains(problem, {"n": Gains(continuous=L)})
    assert design.figures.rms.network == pytest.approx(np.sqrt(np.trace(P)), rel=2e-3)


def test_link_gains_reproduce_a_design():
    design = example_design("tclab")
    gains = {
        name: Gains(filter=own.M, links={other: own.links[0].K})
        for name, other, own in zip(
            ("left", "right"), ("right", "left"), design.filters, strict=True
        )
    }
    again = estimesh.design_from_gains(design.problem, gains)
    assert again.method == "given"
    assert again.figures.rms.network == pytest.approx(design.figures.rms.network)


@pytest.mark.parametrize(
    ("gains", "error", "message"),
    [
        ({"n": np.ones((2, 1))}, InputError, "which kind"),
        ({"m": Gains()}, InputError, 'no node "m"'),
        ({"n": Gains(filter=np.ones((1, 2)))}, InputError, "is 1×2, but must be 2×1"),
        ({"n": Gains(filter=[np.nan, 0])}, InputError, "not finite"),
        ({"n": Gains(continuous=[1, 0])}, InputError, "needs a continuous plant"),
        ({"n": Gains(links={"n": np.eye(2)})}, InputError, "does not listen"),
        ({"n": Gains(predictor=[5, 0])}, estimesh.NoDesignError, "stable"),
    ],
)
def test_gains_that_cannot_be_used(gains, error, message):
    with pytest.raises(error, match=message):
        estimesh.design_from_gains(one_node(), gains)


@pytest.mark.parametrize("library", [control.ss, lambda *m, dt: signal.StateSpace(*m, dt=dt)])
def test_a_state_space_object(library):
    system = library(SINGULAR, [[1, 2], [3, 4]], [[1, 0], [0, 5]], [[0, 0], [6, 7]], dt=0.25)
    nodes = [{"name": "n", "sensors": [1], "noise_std": np.float32(0.5)}]
    problem = estimesh.make_problem(system, name="p", nodes=nodes, disturbances=[0])
    plant, (node,) = problem.plant, problem.nodes
    assert (plant.time, problem.sample_time) == ("discrete", 0.25)
    assert (plant.B.tolist(), plant.E.tolist()) == ([[2], [4]], [[1], [3]])
    assert (node.C.tolist(), node.Du.tolist(), node.Dw.tolist()) == ([[0, 5]], [[7]], [[6]])
    with pytest.raises(InputError, match="the system's dt is"):
        estimesh.make_problem(system, name="p", nodes=nodes, E=E, sample_time=1)


def test_wrong_arguments_are_input_errors(tmp_path):
    design = estimesh.design_from_gains(one_node(), {})
    for call, message in [
        (lambda: one_node(state_rang=1), 'did you mean "state_range"'),
        (lambda: estimesh.make_problem(control.tf(1, [1, 1]), name="p", nodes=[]), "control.ss"),
        (lambda: estimesh.design_network(design.problem, method="best"), "round-robin"),
        (lambda: estimesh.generate(design, tmp_path, language="rust"), "micropython"),
        (lambda: estimesh.generate(design, tmp_path, number="q15"), "state_range"),
        (lambda: estimesh.simulate(design, engine="c"), "generate one"),
        (lambda: estimesh.simulate(design, loss=5), "from 0 to 1"),
        (lambda: estimesh.replay(design, {"y": [1.0]}), 'no column "n.y1"'),
        (lambda: estimesh.replay(design, np.ones((3, 1))), "by name"),
    ]:
        with pytest.raises(InputError, match=message):
            call()


def test_the_run_of_an_unstable_plant_ends_within_its_ranges():
    run = estimesh.simulate(example_design("chua"), 20_000)
    assert 500 < len(run.time) < 20_000
    assert 20 < np.abs(run.truth["n1.x1"]).max() <= 40
