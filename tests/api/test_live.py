"""`open_node`, and the examples that show real sensors and a closed loop."""

import runpy

import numpy as np
import pytest

import estimesh
from estimesh import InputError, Receipt, Status, examples
from support.designs import example_design
from support.variants import FEATURES, chain


def by_hand(build, signals, engine, *, halves):
    """Every node's outputs and status on each step, over a perfect radio."""
    names = [program.name for program in build.network.nodes]
    nodes = {name: estimesh.open_node(build, name, engine) for name in names}
    for values in zip(*signals.values(), strict=True):
        row, frames = dict(zip(signals, values, strict=True)), {n: nodes[n].send() for n in names}
        found = {}
        for name, node in nodes.items():
            if node.polls() is not None:
                assert node.receive(frames[node.polls()]) == Receipt.ACCEPTED
            z = node.correct(row) if halves else node.step(row)
            if halves:
                node.predict(row)
            found |= {name: node.status} | {f"{name}.{k}": value for k, value in z.items()}
        yield found


@pytest.fixture(scope="module")
def featured():
    return estimesh.design_network(chain(**FEATURES["all"]))


@pytest.mark.parametrize(
    ("number", "language", "engine", "halves"),
    [
        ("q15", "c", None, True),
        ("f32", "c", "reference", False),
        ("q31", "micropython", None, True),
    ],
)
def test_nodes_stepped_by_hand_give_the_bits_of_a_run(
    featured, tmp_path, number, language, engine, halves
):
    build = estimesh.generate(featured, tmp_path, number=number, language=language)
    signals = estimesh.simulate(featured, 40).signals
    signals["pa"][7], signals["a"][20] = np.nan, 1e6
    run = estimesh.replay(build, signals, engine="reference", warn=lambda _: None)
    rows = list(by_hand(build, signals, engine, halves=halves))
    for name, expected in (run.estimates | run.status).items():
        assert [row[name] for row in rows] == expected.tolist(), name


def test_a_seed_and_a_counter_are_taken(tclab_build):
    with estimesh.open_node(tclab_build.folder, "right") as node:
        node.seed({"temp1": 40, "temp2": 30})
        node.set_step(10**12 + 3)
        assert (node.polls(), node.polled(), node.own_clock) == (None, False, False)
        z = node.step({"Temperature 2": None, "Heater 1": 0, "Heater 2": 0})
        assert (z["temp1"], z["temp2"], z["heater1"]) == pytest.approx((40, 30, 23))
        assert node.status == Status.SAMPLE_MISSED
        assert node.receive(bytearray(3)) == Receipt.TRUNCATED
    with pytest.raises(InputError, match="closed"):
        node.send()


@pytest.mark.parametrize(
    ("call", "argument", "words"),
    [
        ("step", {"temperature 1": 20}, 'no sensor or input "temperature 1".*"Temperature 1"'),
        ("correct", {"Temperature 1": "warm"}, "must be a number"),
        ("predict", [1, 2], "dictionary"),
        ("seed", {"Heater 1": 5}, 'no state "Heater 1"'),
        ("set_step", -1, "whole number"),
        ("receive", "abc", "bytes"),
    ],
)
def test_a_mistake_is_named_and_changes_nothing(tclab_build, call, argument, words):
    node = estimesh.open_node(tclab_build, "left", "reference")
    before = node.send()
    with pytest.raises(InputError, match=words):
        getattr(node, call)(argument)
    assert node.send() == before


def test_an_unknown_node_or_engine_is_refused(tclab_build):
    with pytest.raises(InputError, match="left, right"):
        estimesh.open_node(tclab_build, "middle")
    with pytest.raises(InputError, match="c, micropython or reference"):
        estimesh.open_node(tclab_build, "left", "float64")


def test_the_thermostat_holds_its_set_points_with_the_bits_of_a_run(tclab_build):
    example = runpy.run_path(str(examples.FOLDER / "tclab" / "thermostat.py"))
    rows = list(example["control"](tclab_build))
    log = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    for end in (600, 1200):
        assert log["Temperature 1"][end - 100 : end].mean() == pytest.approx(45, abs=0.2)
        assert log["Temperature 2"][end - 100 : end].mean() == pytest.approx(35, abs=0.2)
    assert log["left.load1"][-200:].mean() == pytest.approx(-4, abs=0.6)
    run = estimesh.replay(tclab_build, log, warn=lambda _: None)
    for name, estimates in run.estimates.items():
        assert log[name].tolist() == estimates.tolist(), name


@pytest.mark.parametrize("number", ["f32", "q15"])
def test_the_battery_gauge_reads_percent_and_volts(tmp_path, number):
    design = example_design("battery")
    build, _ = estimesh.build(design, tmp_path, number=number)
    gauge, rng = estimesh.open_node(build, "gauge"), np.random.default_rng(0)
    charge, polarisation, errors = 0.9, 0.0, []
    for second in range(3000):
        current = 3.0 * (second % 200 < 100)
        volts = 3.0 + 1.2 * charge - polarisation - 0.05 * current
        z = gauge.step({"voltage": volts + 0.005 * rng.normal(), "current": current})
        if not gauge.status:
            errors.append((z["percent"] - 100 * charge, z["volts"] - volts))
        charge -= current / 7200
        polarisation += (1 - np.exp(-1 / 30)) * (0.02 * current - polarisation)
    assert len(errors) > 2800
    assert (np.sqrt(np.mean(np.square(errors), axis=0)) < design.figures.nodes[0].output_rms).all()
