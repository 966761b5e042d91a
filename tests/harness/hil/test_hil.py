"""`estimesh hil` on the built-in emulator, and what it says of its arguments."""

from pathlib import Path
from xml.etree import ElementTree

import pytest

from estimesh import generate
from estimesh.cli import main
from estimesh.design.synthesis import design_network
from support.designs import make_problem
from support.devices import estimesh

RECORDING = Path(__file__).parents[3] / "examples" / "tclab" / "tclab_steps_1s.csv"


def edit(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new))


def test_needs_only_a_node(tclab, capsys):
    assert main(["hil", str(tclab().folder), "--node", "right"]) == 0
    text = capsys.readouterr().out
    assert "emulated pico" in text
    assert "bit for bit, in 1,000 steps" in text


@pytest.mark.parametrize(
    ("number", "target", "board"),
    [
        ("f32", "cortex-m4f", "mps2-an386"),
        ("f64", "cortex-m0plus", "pico"),
        ("q31", "rv32imc", "riscv-virt"),
    ],
)
def test_each_target_runs_its_image(tclab, number, target, board):
    status, result = estimesh(
        "hil", tclab(number).folder, "--node", "left", "--target", target, "--steps", 123
    )
    assert (status, result["steps"], result["mismatch"]) == (0, 123, None)
    report = result["nodes"]["left"]
    assert (report["device"], report["self_test"]) == (f"emulated {board}", "passed")
    times = report["round_trip_ms"]
    assert 0 < times["min"] <= times["median"] <= times["p99"] <= times["max"]


def test_two_devices_replay_a_recording(tclab, tmp_path):
    log, junit = tmp_path / "short.csv", tmp_path / "rig" / "result.xml"
    log.write_text("".join(RECORDING.read_text().splitlines(keepends=True)[:151]))
    nodes = ["--node", "right", "--node", "left"]
    status, result = estimesh("hil", tclab().folder, *nodes, "--log", log, "--junit", junit)
    assert (status, result["steps"], list(result["nodes"])) == (0, 150, ["right", "left"])
    suite = ElementTree.parse(junit).find("testsuite")
    assert (suite.get("tests"), suite.get("failures")) == ("5", "0")
    assert len(suite.findall("testcase")) == 5
    assert suite.find("properties/property[@name='steps']").get("value") == "150"


@pytest.mark.parametrize("number", ["f32", "q31"])
def test_a_micropython_node_is_a_device_too(tclab, number):
    folder = tclab(number, "micropython").folder
    status, result = estimesh("hil", folder, "--node", "left", "--steps", 100, "--timeout", 600)
    assert (status, result["steps"], result["nodes"]["left"]["self_test"]) == (0, 100, "passed")


def test_a_micropython_node_that_does_not_import(editable):
    build = editable("q31", "micropython")
    (build.folder / "left" / "tclab_left.py").write_text("raise ValueError('my own fault')")
    status, result = estimesh("hil", build.folder, "--node", "left", "--timeout", 600)
    assert (status, "my own fault" in result["error"]) == (1, True)


def test_odd_nodes_with_odd_names(tmp_path):
    """One has no sensor and two neighbours, one has no neighbour, and there is no input."""
    plant = {"time": "discrete", "A": [[0.9]], "E": [[0.1]]}
    relay, sensor = '<a> */ "&', {"C": [[1.0]], "noise_std": 0.1}
    nodes = [{"name": relay, "listens_to": ["main", "n2"]}, {"name": "main", **sensor}, sensor]
    design = design_network(make_problem(plant, nodes, poll_every=40), brief=True)
    build, junit = generate(design, tmp_path / "build"), tmp_path / "result.xml"
    chosen = ["--node", relay, "--node", "main"]
    status, result = estimesh("hil", build.folder, *chosen, "--steps", 100, "--junit", junit)
    assert (status, result["steps"]) == (0, 100)
    assert ElementTree.parse(junit).find("testsuite/testcase").get("name") == f"{relay}: handshake"


def test_wrong_arithmetic_fails_the_self_test_and_the_comparison(editable, tmp_path):
    build, junit = editable("f32"), tmp_path / "result.xml"
    edit(build.folder / "left" / "estimesh_f32_m4.h", "vmul.f32", "vnmul.f32")
    status, result = estimesh(
        "hil", build.folder, "--node", "left", "--target", "cortex-m4f", "--junit", junit
    )
    assert (status, result["nodes"]["left"]["self_test"]) == (1, "failed")
    mismatch = result["mismatch"]
    assert (mismatch["node"], mismatch["step"]) == ("left", result["steps"])
    assert mismatch["expected"] != mismatch["actual"]
    failed = [case.get("name") for case in ElementTree.parse(junit).iterfind(".//*[failure]")]
    assert failed == ["left: self-test", "bit for bit"]


@pytest.mark.parametrize(
    ("fault", "words"),
    [("for (;;) {}", "the device hung"), ("*(volatile int *)0x60000000 = 1;", "crashed")],
)
def test_firmware_that_hangs_or_crashes_is_an_error(editable, fault, words):
    build = editable()
    (build.folder / "left" / "tclab_left_selftest.c").unlink()
    opening = "bool tclab_left_polled(const tclab_left_t *f)\n{"
    edit(
        build.folder / "left" / "tclab_left.c",
        opening,
        f"{opening} if (f->clock.step == 4u) {{ {fault} }}",
    )
    status, result = estimesh("hil", build.folder, "--node", "left", "--timeout", 0.2)
    assert (status, result["steps"], result["nodes"]["left"]["self_test"]) == (1, 3, "absent")
    assert words in result["error"]
    assert 'at step 3 (realistic signals), node "left"' in result["error"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--node", "middle"], "its nodes are left, right"),
        (["--node", "left", "--node", "left"], "each node and each port once"),
        (["--node", "left", "--node", "right", "--port", "loop://"], "2 nodes and 1 port"),
        (["--node", "left", "--port", "no/such/port"], "cannot open the port"),
        (["--node", "left", "--port", "nonsense://"], "cannot open the port"),
        (["--node", "left", "--log", "no such.csv"], "no such.csv"),
        (["--node", "left", "--board", "pico", "--target", "rv32imc"], "is for cortex-m0plus"),
    ],
)
def test_bad_input_is_named_and_leaves_no_old_pass(tclab, tmp_path, arguments, words):
    junit = tmp_path / "result.xml"
    junit.write_text('<testsuites failures="0"/>')
    status, result = estimesh("hil", tclab().folder, *arguments, "--junit", junit)
    assert status == 2
    assert words in result["error"]
    assert words in ElementTree.parse(junit).find(".//failure").text
