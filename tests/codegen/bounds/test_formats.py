"""What each format costs on the compiled C, and when one is refused."""

import numpy as np
import pytest

from estimesh.codegen.bounds.format_check import checked_network, rounding_error
from estimesh.codegen.lowering import carries, scaling
from estimesh.codegen.lowering.lower import lower
from estimesh.design.errors import NoDesignError
from estimesh.design.model.observers import observer_filter
from estimesh.design.model.sampling import sample_plant
from estimesh.design.synthesis import assess, design_network
from estimesh.harness.signals import Signals
from support.designs import EXAMPLES, example_design, make_problem
from support.precision import runner, simulated_cost, slow_design, steady
from support.variants import vary

CASES = [(name, "auto") for name in EXAMPLES]
CASES += [
    pytest.param(name, method, marks=pytest.mark.slow)
    for name, method in {
        "chua": "round-robin",
        "six_state": "consensus",
        "carts": "decentralized-hinf",
        "tclab": "decentralized-h2",
    }.items()
]


@pytest.mark.parametrize(("name", "method"), CASES)
def test_q15_is_within_5_percent_and_q31_within_a_thousandth_as_predicted(name, method):
    design = example_design(name) if method == "auto" else design_network(vary(name, method))
    for number, most in (("q15", 0.05), ("q31", 0.001)):
        assert checked_network(design, number)[1] == ()
        with runner(design, number) as compiled:
            growth, distance = simulated_cost(compiled, 4000)
            expected = rounding_error(design, compiled.network).outputs
        assert abs(growth) < most
        assert 0.4 < distance / np.sqrt(np.mean([np.sum(each**2) for each in expected])) < 2.5


def test_a_battery_keeps_its_rms_in_q15():
    design = example_design("battery")
    assert checked_network(design, "q15")[1] == ()
    with runner(design, "q15") as compiled:
        allowed = np.hypot(carries._BUDGET, scaling._BUDGET)
        assert simulated_cost(compiled, 8000)[1] < allowed * design.figures.rms.network


def constant(problem, y, u, steps):
    sensors = (np.full((steps, len(node.sensors)), y) for node in problem.nodes)
    return Signals(tuple(sensors), np.full((steps, len(problem.plant.inputs)), u))


def test_a_slow_filter_neither_stalls_nor_cycles():
    pole = 0.999
    design, steps = steady(slow_design(pole, noise=1.0, spread=0.03)), int(14 / (1 - pole))
    problem = design.problem
    push, rest = constant(problem, 1.0, 2.0, steps // 8), constant(problem, 0.0, 0.0, steps)
    y = tuple(np.vstack(pair) for pair in zip(push.y, rest.y, strict=True))
    with runner(design, "q15") as compiled:
        z, exact, _ = compiled.run(Signals(y, np.vstack([push.u, rest.u])))
    counts = [signal.scale for program in compiled.network.nodes for signal in program.outputs]
    # Rounding each step to nearest would stop 0.5 / (1 - pole) counts short.
    assert np.abs(exact / counts).max() > 1000
    assert np.abs((z - exact) / counts).max() < 4
    assert not z[-steps // 10 :].any()


def test_only_the_stages_that_need_a_carry_have_one(monkeypatch):
    design, found = example_design("tclab"), {}
    for budget in (0.0, carries._BUDGET, np.inf):
        monkeypatch.setattr(carries, "_BUDGET", budget)
        with runner(design, "q15") as compiled:
            names = tuple(stage.name for stage in compiled.network.nodes[0].stages if stage.carry)
            found[names] = simulated_cost(compiled, 8000)[1] / design.figures.rms.network
    everywhere, chosen, nowhere = found.values()
    assert [*found][1:] == [("predict",), ()]
    assert everywhere < chosen < 0.06 < 0.1 < nowhere
    assert not any(s.carry for p in lower(example_design("carts"), "q15").nodes for s in p.stages)


def stiff_design():
    """A pole at 0.9999 that hides among fast ones, so that the rows of A - I cancel."""
    T = np.array([[1, 0.7, 0.2], [0.6, -1, 0.4], [0.8, 0.1, -1]])
    plant = {"time": "discrete", "A": T @ np.diag([0.9999, 0.7, 0.5]) @ np.linalg.inv(T)}
    plant |= {"B": T @ [[1e-4], [0.1], [0.2]], "E": 2e-4 * np.eye(3)}
    nodes = [{"C": np.eye(3)[[2 * i]], "noise_std": 0.3, "listens_to": [1 - i]} for i in (0, 1)]
    return design_network(make_problem(plant | {"state_range": 10, "input_range": 3}, nodes))


def test_a_second_prediction_mends_a_stiff_plant(monkeypatch):
    design, distances = steady(stiff_design()), []
    for drift in (scaling._DRIFT[16], np.inf):
        monkeypatch.setitem(scaling._DRIFT, 16, drift)
        with runner(design, "q15") as compiled:
            distances.append(simulated_cost(compiled, 10000)[1])
    assert 5 * distances[0] < distances[1]


def test_a_resonance_gets_no_second_prediction_in_q15():
    network = lower(slow_design(0.9995, turn=0.1, noise=0.5, spread=0.01), "q15")
    assert "predict_rest" not in [stage.name for stage in network.nodes[0].stages]


def one_state(pole=0.99, noise=0.01, **plant):
    table = {"time": "discrete", "A": [[pole]], "E": [[0.001]]} | plant
    return make_problem(table, [{"C": [[1]], "noise_std": noise}])


def test_q15_is_refused_where_it_does_harm_and_only_there():
    growths = {}
    for state_range in (10, 1000):
        with runner(design_network(one_state(state_range=state_range)), "q15") as compiled:
            growths[state_range] = simulated_cost(compiled, 8000)[0]
    assert growths[10] < 0.05 < 0.5 < growths[1000]
    assert checked_network(design_network(one_state(state_range=10)), "q15")[1] == ()
    with pytest.raises(NoDesignError, match=r'q15 cannot .*"x1" of node "n0".*count of "x1".*q31'):
        checked_network(compiled.design, "q15")
    with runner(compiled.design, "q31") as compiled:
        assert abs(simulated_cost(compiled, 8000)[0]) < 0.001


@pytest.mark.parametrize(("ranges", "remedy"), [({"state_range": 1}, "q31"), ({}, "f64")])
def test_f32_is_refused_far_from_zero(ranges, remedy):
    design = design_network(one_state(operating_point=[1e6], **ranges))
    with pytest.raises(NoDesignError, match=f"f32 cannot .*--number {remedy}"):
        checked_network(design, "f32")
    for number, low, high in (("f32", 0.5, np.inf), (remedy, -0.001, 0.001)):
        with runner(design, number) as compiled:
            assert low < simulated_cost(compiled, 4000)[0] < high


def test_the_format_named_is_one_that_works():
    with pytest.raises(NoDesignError, match="--number f32"):
        checked_network(design_network(one_state(state_range=1e9)), "q15")


def test_a_gain_that_rounds_to_nothing_is_found_unstable():
    problem = one_state(pole=1.0, state_range=1)
    gains = observer_filter(problem, sample_plant(problem), 0, M=np.array([[1e-11]]))
    design = assess(problem, (gains,))
    with pytest.raises(NoDesignError, match=r"q15 cannot .* unstable"):
        checked_network(design, "q15")


def test_a_coefficient_beyond_f32_is_refused():
    design = design_network(one_state(B=[[1e60]]))
    with pytest.raises(NoDesignError, match=r"coefficient of 1e\+60.*--number f64"):
        checked_network(design, "f32")


def test_one_spoilt_output_among_good_ones_gets_a_warning():
    plant = {"time": "discrete", "A": 0.99 * np.eye(2), "E": np.diag([0.3, 0.001])}
    plant["state_range"] = [20, 1000]
    design = design_network(make_problem(plant, [{"C": np.eye(2), "noise_std": [3, 0.01]}]))
    (warning,) = checked_network(design, "q15")[1]
    assert 'output "x2"' in warning
