"""Fitting the noise of a known model, on logs whose truth is known."""

from dataclasses import replace

import numpy as np
import pytest

import estimesh
from support.designs import example_design, example_problem
from support.recordings import misjudged, random_plant, record

PLANT = random_plant(2, 4, slowest=0.9)
WRONG = [10, 0.1, 3, 0.1, 10]


def fit(problem, logs):
    return estimesh.fit(problem, logs, warn=lambda _: None)


def log_of(steps=1500, seed=0, problem=PLANT):
    return record(problem, steps, seed, hold=10, low=-1, high=1)[0]


def check(found, wrong=WRONG):
    """Every size is right within its stated error, and that is small."""
    sizes = [*found.noise_std.values(), *found.disturbance_scales]
    for own, factor in zip(sizes, wrong, strict=True):
        assert abs(own.value - own.given / factor) < 3.5 * own.error < 0.7 * own.value


def with_node(problem, index, **keys):
    nodes = list(problem.nodes)
    nodes[index] = replace(nodes[index], **keys)
    return replace(problem, nodes=tuple(nodes))


def test_a_network_from_the_fit_is_as_good_as_one_from_the_truth():
    truth = example_problem("tclab")
    found = fit(misjudged(truth, [10, 0.1, 0.1, 10, 10, 0.1]), record(truth, 20_000, 1)[0])
    check(found, [10, 0.1, 0.1, 10, 10, 0.1])
    assert found.warnings == ()
    log, states = record(truth, 6000, 2)

    def rms(design):
        estimates = np.array(list(estimesh.replay(design, log).estimates.values()))
        return np.sqrt(np.mean((estimates.T - np.tile(states, 2))[1000:] ** 2))

    assert rms(estimesh.design_network(found.problem)) < 1.1 * rms(example_design("tclab"))


def test_missed_and_slow_samples_and_missed_inputs():
    log, rng = log_of(2000), np.random.default_rng(1)
    log["a"][rng.random(2000) < 0.3] = np.nan
    log["b"][np.arange(2000) % 4 > 0] = np.nan
    log["u0"][np.arange(2000) % 10 > 0] = np.nan
    found = fit(misjudged(PLANT, WRONG), log)
    check(found)
    (warning,) = found.warnings
    assert '"b" has a sample every 4 steps' in warning


def test_an_offset_is_found_and_the_others_are_left_alone():
    log = log_of()
    log["b"] += 0.4
    found = fit(misjudged(PLANT, WRONG), log)
    check(found)
    assert [node.offset[0] for node in found.problem.nodes] == [0, pytest.approx(10.4, 0.002), 20]
    assert '"b" lies +0.' in found.warnings[0]


def test_each_log_starts_afresh_and_so_does_what_follows_a_long_gap():
    parts = [{k: v[200:] for k, v in log_of(700, seed).items()} for seed in range(3)]
    gapped = {
        k: np.concatenate([v, np.full(300, np.nan), parts[1][k]]) for k, v in parts[0].items()
    }
    found = fit(misjudged(PLANT, WRONG), [gapped, parts[2]])
    check(found)
    assert (found.steps, found.warnings) == (1500, ())


def test_a_disturbance_that_a_sensor_feels_and_a_noise_density():
    truth = with_node(PLANT, 0, Dw=np.array([[0.1, 0.0]]))
    truth = with_node(truth, 1, noise=np.array([0.02]), noise_is_density=True)
    found = fit(misjudged(truth, WRONG), log_of(problem=truth))
    check(found)
    assert found.problem.nodes[0].Dw[0] == pytest.approx([0.1, 0], rel=0.1)
    assert found.problem.nodes[1].noise_is_density
    assert found.problem.nodes[1].noise == pytest.approx([0.02], rel=0.1)


def test_wild_samples_are_named_or_left_out_by_the_sensors_own_guards():
    log = log_of()
    log["a"][[0, 400, 900]] = 85, 85, -127
    said = "\n".join(fit(PLANT, log).warnings)
    assert 'row 0: "a" is far from the model (and 2 more' in said and "look for wild" in said
    for guard in ({"valid_range": np.array([[-20.0, 20.0]])}, {"gate": np.array([5.0])}):
        found = fit(with_node(PLANT, 0, **guard), log)
        check(found, [1] * 5)
        assert found.warnings == ()


def test_what_the_log_cannot_tell_is_said():
    E = np.column_stack([PLANT.plant.E[:, 0], PLANT.plant.E[:, 0], np.zeros(4)])
    nodes = tuple(replace(node, Dw=np.zeros((1, 3))) for node in PLANT.nodes)
    twins = replace(PLANT, plant=replace(PLANT.plant, E=E), nodes=nodes)
    log = record(twins, 150, 0, hold=1000, low=-1, high=1)[0]
    log["z"][:] = np.nan
    found = fit(twins, log)
    said = "\n".join(found.warnings)
    for phrase in (
        "cannot tell column 1 of E from column 2 of E",
        "does not show the size of column 3 of E",
        'the input "u0" never moved',
        "too few rows for a sure fit",
        '"z" has 0 samples',
    ):
        assert phrase in said
    assert found.problem.nodes[2].noise == pytest.approx([0.05], rel=0.05)


def test_the_errors_are_of_rows_that_the_fit_did_not_see():
    log = log_of()
    log["a"][1200:] += 0.3 * np.random.default_rng(0).standard_normal(300)
    found = fit(PLANT, log)
    assert found.held_out["a"].error > 3 * found.held_out["a"].expected
    assert any('the error of "a" is' in warning for warning in found.warnings)


def test_an_unstable_plant_under_feedback():
    problem = estimesh.make_problem(
        name="pole",
        time="discrete",
        A=1.5,
        B=1,
        E=0.2,
        sample_time=1,
        nodes=[{"name": "n", "C": 1, "noise_std": 0.1}],
    )
    log = record(problem, 10_000, 0, low=-1, high=1, control=lambda y: -y)[0]
    found = fit(misjudged(problem, [8, 0.2]), log)
    check(found, [8, 0.2])
    assert np.isnan(found.held_out["n.y1"].model_alone)


@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_a_guess_in_the_wrong_units(factor):
    check(fit(misjudged(PLANT, [factor] * 5), log_of(800)), [factor] * 5)
