"""The DBC file, read by cantools, and the nodes on python-can's virtual bus."""

import runpy
import struct

import cantools
import numpy as np
import pytest

import estimesh
from estimesh import examples
from estimesh.cli import main
from support.designs import example_design, make_problem
from support.variants import vary

FOLDER = examples.FOLDER / "tclab"


def packaged(build, folder):
    assert main(["package", str(build.folder), "--bundle", "cmake", "-o", str(folder)]) == 0
    return folder / "frames.dbc"


def frame_of(build, name, states, step):
    node = estimesh.open_node(build, name, "reference")
    node.seed(states)
    node.set_step(step)
    return node.send()


@pytest.fixture(scope="module")
def short(tmp_path_factory):
    design = estimesh.design_network(vary("tclab", frame_bytes=8, tolerance=0.0))
    return estimesh.generate(design, tmp_path_factory.mktemp("short"), number="q15")


def test_a_short_frame_decodes_to_its_step_sender_and_values(short, tmp_path):
    database = cantools.database.load_file(packaged(short, tmp_path), strict=True)
    message, own = database.get_message_by_frame_id(0x101), short.design.filters[1]
    assert (message.length, message.is_fd, message.senders) == (8, False, ["right"])
    assert message.receivers == {"left"}
    x = np.array([10.0, 20, 8, 18, -3, 4])
    frame = frame_of(
        short, "right", dict(zip(own.states, x + own.operating_point, strict=True)), 30
    )
    found = message.decode(frame)
    assert (found["frame_sender"], found["frame_count"], found["frame_mark"]) == (1, 30, "PLAIN")
    assert found["frame_crc"] == struct.unpack("<H", frame[-2:])[0]
    values = [value for name, value in found.items() if not name.startswith("frame_")]
    assert values == pytest.approx(own.T @ x, abs=2 * own.value_scale.max())


@pytest.mark.parametrize("number", ["f32", "f64", "q31", "q15"])
def test_a_whole_frame_decodes_to_the_states(tmp_path, number):
    build = estimesh.generate(example_design("tclab"), tmp_path / "build", number=number)
    database = cantools.database.load_file(packaged(build, tmp_path / "out"), strict=True)
    message = database.get_message_by_name("left")
    found = message.decode(frame_of(build, "left", {"temp1": 41.5, "load2": -7}, 70))
    assert message.is_fd
    assert (found["frame_fingerprint"], found["frame_step"]) == (build.network.fingerprint, 70)
    assert [found[name] for name in ("temp1", "temp2", "load2")] == pytest.approx([41.5, 23, -7])


def test_awkward_names_give_a_valid_file(tmp_path):
    plant = {"time": "discrete", "A": 0.5 * np.eye(2), "E": np.eye(2), "states": ['1 "a"', "µ;"]}
    first = {"name": "Küche " * 9, "C": [[1, 0]], "noise_std": 1}
    problem = make_problem(plant, [first, {"name": "9", "listens_to": [first["name"]]}])
    build = estimesh.generate(estimesh.design_network(problem), tmp_path / "build")
    database = cantools.database.load_file(packaged(build, tmp_path / "out"), strict=True)
    assert [len(message.signals) for message in database.messages] == [8, 8]


@pytest.mark.parametrize("frames", ["short", "whole"])
def test_nodes_on_the_virtual_bus_give_the_bits_of_a_run(short, tmp_path, frames):
    whole = frames == "whole" and estimesh.generate(example_design("tclab"), tmp_path, number="q31")
    build = whole or short
    rows = list(runpy.run_path(str(FOLDER / "on_can.py"))["run"](build, [], "virtual", "test"))
    run = estimesh.replay(build, FOLDER / "tclab_steps_1s.csv", warn=lambda _: None)
    for name, estimates in run.estimates.items():
        assert [row[name] for row in rows] == estimates.tolist(), name
    error = (run.estimates["left.temp2"] - run.signals["Temperature 2"])[60:]
    assert np.sqrt(np.mean(error**2)) < 0.3
