"""`run`'s check of how a log fits the model."""

import dataclasses
import re
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import estimesh
from support.builds import write_build
from support.designs import example_design, make_problem, ungated

T1, T2, U1, U2 = "Temperature 1", "Temperature 2", "Heater 1", "Heater 2"
STEPS = 400
INPUTS = Path(__file__).parents[3] / "shared" / "inputs"


@cache
def tclab_log():
    return estimesh.simulate(example_design("tclab"), 800, seed=1).signals


def check(log, network=None, **options):
    warnings = []
    run = estimesh.replay(network or example_design("tclab"), log, warn=warnings.append, **options)
    return run.fit, warnings


def changed(log, name, steps, value):
    values = log[name].copy()
    values[steps] = value
    return log | {name: values}


@cache
def fast_design():
    """x⁺ = x / 2 + w and y = x + noise, so that the Kalman filter has a closed form."""
    plant = {"time": "discrete", "A": 0.5, "E": 1, "state_range": 50}
    node = {"sensors": ["y"], "C": 1, "noise_std": 1}
    problem = make_problem(plant, [node], sample_time=1)
    P = (0.25 + np.sqrt(0.25**2 + 4)) / 2
    gain = estimesh.Gains(filter=[P / (P + 1)])
    return estimesh.design_from_gains(problem, {problem.nodes[0].name: gain})


def fast_log():
    return estimesh.simulate(fast_design(), STEPS, seed=2).signals


def test_the_ratio_is_that_of_a_kalman_filter_written_out():
    y, P = 3 * fast_log()["y"], (0.25 + np.sqrt(0.25**2 + 4)) / 2
    x, innovations = 0.0, []
    for sample in y:
        innovations.append(sample - x)
        x = (x + P / (P + 1) * (sample - x)) / 2
    fit = check({"y": y}, fast_design())[0]["y"]
    settled = np.array(innovations[-fit["samples"] :])
    assert fit["settled"]
    assert fit["samples"] > STEPS - 30
    assert fit["ratio"] == pytest.approx(np.sqrt(np.mean(settled**2) / (P + 1)), rel=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_a_right_model_gives_no_warning(seed):
    design, rng = example_design("tclab"), np.random.default_rng(seed)
    warm = dict.fromkeys(("heater1", "temp1"), 55.0) | dict.fromkeys(("heater2", "temp2"), 46.0)
    log = estimesh.simulate(design, 30 + 250 * seed, seed=seed, start=warm).signals
    fit, warnings = check(log)
    assert (warnings, fit[T1]["settled"]) == ([], seed > 0)
    assert fit[T1]["ratio"] == pytest.approx(1, abs=0.3)
    patchy = changed(log, T1, rng.random(len(log[T1])) < 0.5, np.nan)
    assert check(changed(patchy, T2, slice(100, 200), np.nan), loss=0.5)[1] == []


FAULTS = {
    "noise": (
        lambda s: {T1: s[T1] + np.random.default_rng(0).normal(0, 0.3, 800)},
        [T1],
        "more noise",
    ),
    "fahrenheit": (lambda s: {k: 1.8 * s[k] + 32 for k in (T1, T2)}, [T1, T2], "unit.* in °F"),
    "kelvin": (lambda s: {T2: s[T2] + 273.15}, [T2], "unit.* in kelvin"),
    "fractions": (lambda s: {k: s[k] / 100 for k in (U1, U2)}, [T1], "input is 100 times too sm"),
    "bias": (lambda s: {T1: s[T1] + 60}, [T1], r"bias.* about [56]\d too high"),
    "sensors": (lambda s: {T1: s[T2], T2: s[T1]}, [T1, T2], f'swapped columns: "{T1}" and "{T2}"'),
    "inputs": (lambda s: {U1: s[U2], U2: s[U1]}, [T1], f'swapped columns: "{U1}" and "{U2}"'),
}


@pytest.mark.parametrize(("fault", "sensors", "cause"), FAULTS.values(), ids=FAULTS)
def test_a_warning_names_the_sensor_and_the_cause(fault, sensors, cause):
    _, warnings = check(tclab_log() | fault(tclab_log()))
    warnings = [text for text in warnings if "is skipped" not in text]
    assert sorted(re.match('log: "(.*?)" does not fit', text)[1] for text in warnings) == sensors
    assert all(re.search(f"likely cause is .*{cause}", text) for text in warnings)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda y: y + 12, "a bias: it reads above"),
        (lambda y: y + 500, "its unit"),
        (lambda y: y + np.random.default_rng(0).normal(0, 4, STEPS), "more noise"),
        (lambda y: y + 9 * np.sin(np.arange(STEPS) / 9), "a disturbance"),
        (lambda y: y / 8, "less noise"),
    ],
)
def test_a_large_plant_is_judged_by_its_innovations_alone(monkeypatch, change, cause):
    monkeypatch.setattr("estimesh.misfit.check.MOST_SIZE", 0)
    (warning,) = check({"y": change(fast_log()["y"])}, fast_design())[1]
    assert f"likely cause is {cause}" in warning


@pytest.mark.parametrize("step", [0, 5, 255, 256, 799])
def test_a_wild_sample_is_named_by_its_line_and_nothing_else_is(tmp_path, monkeypatch, step):
    monkeypatch.setattr("estimesh.readers.logs.log.CHUNK_CELLS", 1)
    log, path = changed(tclab_log(), T2, step, 85), tmp_path / "log.csv"
    np.savetxt(path, np.transpose([*log.values()]), delimiter=",", header=",".join(log))
    (warning,) = check(path, ungated(example_design("tclab")))[1]
    assert warning.startswith(f'{path}: line {step + 2}: "{T2}" is 85, a wild sample')


def test_a_wild_sample_of_a_fast_signal_shows_in_its_innovation():
    (warning,) = check(changed(fast_log(), "y", [100, 300], 30), fast_design())[1]
    assert re.match(r'log: row 100: "y" is 30, \S+ standard deviations .*and 1 more', warning)


@pytest.mark.parametrize("engine", ["reference", "float64"])
def test_rejected_samples_are_named_and_leave_the_ratio_alone(tmp_path, engine):
    design = example_design("tclab")
    limits = {"valid_range": np.array([[-40.0, 125.0]]), "gate": np.array([8.0])}
    nodes = tuple(dataclasses.replace(node, **limits) for node in design.problem.nodes)
    design = dataclasses.replace(design, problem=dataclasses.replace(design.problem, nodes=nodes))
    log = {name: values[:STEPS] for name, values in tclab_log().items()}
    log = changed(changed(log, T1, 100, 85), T2, slice(200, 230), -127)
    fit, warnings = check(log, write_build(design, tmp_path, "q15"), engine=engine)
    assert warnings == [
        f'log: row 100: "{T1}" is 85, beyond its gate, and is skipped',
        f'log: row 200: "{T2}" is -127, outside its valid_range, and is skipped '
        "(and 29 more samples)",
    ]
    assert [fit[name]["ratio"] for name in (T1, T2)] == pytest.approx([1, 1], abs=0.15)


def test_a_node_that_strays_from_its_design_is_blamed_and_not_the_log():
    design, log = fast_design(), fast_log()
    assert check(log, design)[1] == []
    wrong = dataclasses.replace(design.filters[0], A=np.array([[-1.6]]))
    (warning,) = check(log, dataclasses.replace(design, filters=(wrong,)))[1]
    assert "likely cause is in the nodes" in warning


def test_the_command_joins_logs_and_reports_the_fit(cli, tclab_build, tmp_path):
    log, kept = tclab_log(), np.r_[:300, 320:STEPS]
    for name, columns in (("a.csv", (T1, U1)), ("b.csv", (T2, U2))):
        rows = np.column_stack([kept, *(log[column][kept] for column in columns)])
        np.savetxt(tmp_path / name, rows, delimiter=",", header=",".join(["time", *columns]))
    data = cli("run", tclab_build.folder, "a.csv", "b.csv", "--by-time", "--json").data
    assert (data["steps"], data["flags"]["left"]["sample_missed"]) == (STEPS, 20)
    assert data["warnings"] == []
    assert data["fit"][T2]["ratio"] == pytest.approx(1, abs=0.15)


@pytest.mark.skipif(not INPUTS.is_dir(), reason="the sample logs are not beside the project")
def test_short_real_logs():
    assert check(INPUTS / "clean.csv")[1] == []
    assert ["°F" in text for text in check(INPUTS / "fahrenheit.csv")[1]] == [True, True]
    lines = [text.split(": ")[1] for text in check(INPUTS / "sentinels.csv")[1]]
    assert lines == ["line 2", "line 17"]
