from dataclasses import replace

import numpy as np
import pytest

import estimesh
from estimesh.codegen.program.reference import ReferenceNode
from estimesh.design.synthesis import design_network
from estimesh.harness.faults.plan import FAULTS, RADIO_FAULTS
from estimesh.harness.faults.run import run_faults
from support.builds import break_runtime, write_build
from support.deployed import deployed
from support.designs import example_design, make_problem
from support.devices import estimesh as run_command
from support.shapes import SHAPES
from support.variants import FEATURES, chain

USUAL = tuple(fault for fault in FAULTS if fault not in ("off-beat", "wild-samples"))


def simulate(folder, *words):
    return run_command("simulate", folder, "-o", folder / "plot.svg", *words)


@pytest.mark.parametrize(("name", "number"), [("chua", "f32"), ("tclab", "q15")])
def test_a_million_steps_of_faults_leave_no_trace(name, number, tmp_path):
    build = write_build(example_design(name), tmp_path, number)
    run = run_faults(build, 1_000_000, faults=USUAL)
    assert run.failure is None
    # Each bit of the frame was flipped many times over.
    assert run.flipped > 10 * 8 * len(ReferenceNode(build.network.nodes[0]).send())
    assert (run.flipped_accepted, run.non_finite) == (0, 0)
    # The analysis knows nothing of how an unstable plant is kept within its range here.
    assert run.usual_rms == pytest.approx(build.design.figures.rms.network, rel=0.03)
    found = {result.fault: result for result in run.faults}
    assert tuple(found) == USUAL
    for result in run.faults:
        assert result.recovered == result.episodes > 20
        assert result.after == pytest.approx(1, abs=0.02)
    assert found["bursts"].flags["neighbour_silent"] > 0
    assert found["bit-flips"].receipts["corrupt"] == run.flipped
    assert found["duplicates"].receipts["duplicate"] > 1000
    assert found["duplicates"].flags["poll_missed"] == 0
    assert found["reordering"].receipts["stale"] > 1000
    assert found["dead-node"].flags["neighbour_silent"] > 0
    assert found["reboot"].flags["joining"] > 0
    stuck = found["stuck-sensor"]
    assert stuck.flags["sample_missed"] == stuck.episodes * run.plan.duration
    assert min(found[fault].peak for fault in ("dead-node", "reboot", "stuck-sensor")) > 1.5


@pytest.fixture(scope="module")
def everything():
    problem = chain(**FEATURES["all"])
    nodes = (replace(node, gate=np.array([8.0])) for node in problem.nodes)
    return design_network(replace(problem, nodes=tuple(nodes)))


def test_every_feature_comes_through_every_fault(everything, tmp_path):
    run = run_faults(write_build(everything, tmp_path, "q15"), 150_000)
    found = {result.fault: result for result in run.faults}
    assert (run.failure, tuple(found), run.silent_steps) == (None, FAULTS, 0)
    assert run.usual_rms == pytest.approx(run.designed_rms, rel=0.05)
    assert found["off-beat"].flags["sample_missed"] > 0 and 1 < found["off-beat"].peak < 1.5
    assert found["wild-samples"].flags["sample_rejected"] > 0 and found["wild-samples"].peak < 1.5
    assert found["warm-start"].flags["settling"] > 0


def test_the_stated_figures_hold_for_the_compiled_c(everything):
    figures = everything.figures
    with deployed(everything) as rms:
        assert rms(60_000) == pytest.approx(figures.rms.network, rel=0.05)
        assert rms(20_000, late=1) < 1.25 * figures.rms.network
        assert rms(40_000, burst=20) < 5 * figures.rms.network
        outages = [outage for outage in figures.outages if outage.survivable]
        assert {outage.kind for outage in outages} == {"sensor", "link", "node"}
        for outage in outages:
            assert rms(20_000, outages=[outage]) == pytest.approx(outage.rms, rel=0.1), outage


def test_late_frames_do_not_skew_a_source_that_keeps_its_own_clock(tmp_path):
    plant = {"time": "discrete", "A": [[0.95, 0], [0, 0.9]], "E": [[1, 0], [0, 1]]}
    sources = [{"C": [row], "noise_std": 0.01} for row in ([1, 0], [0, 1])]
    design = design_network(make_problem(plant, [*sources, {"listens_to": [0, 1]}], loss=0.1))
    run = run_faults(write_build(design, tmp_path), 60_000, faults=["reboot", "reordering"])
    assert run.failure is None
    assert [result.after for result in run.faults] == pytest.approx([1, 1], abs=0.001)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("header", "good", "bad", "failure"),
    [
        (
            "estimesh_frame.h",
            "== estimesh_get16(&frame[ESTIMESH_BODY])",
            "!= 0x10000",
            "frames with a wrong bit were accepted",
        ),
        (
            "estimesh_inbox.h",
            "peer->missed = 0u;",
            "if (peer->missed < 4u) { peer->missed = 0u; } else { f->clock.full[box] = false; }",
            "did not return to its usual level after",
        ),
    ],
)
def test_a_broken_runtime_fails_the_run(header, good, bad, failure, tmp_path):
    estimesh.generate(example_design("tclab"), tmp_path, number="q31")
    break_runtime(tmp_path, header, good, bad)
    status, report = simulate(tmp_path, "--steps", "20000")
    assert status == 1
    assert failure in report["error"]


@pytest.mark.slow
def test_the_command_plots_and_repeats_itself(tmp_path):
    estimesh.generate(example_design("carts"), tmp_path, language="micropython")
    status, report = simulate(tmp_path, "--steps", "20000")
    assert status == 0
    assert set(report["faults"]) == set(USUAL) - set(RADIO_FAULTS)
    assert "stuck-sensor" in (tmp_path / "plot.svg").read_text()
    assert "C form" in report["warnings"][0]
    assert simulate(tmp_path, "--steps", "20000") == (0, report)
    assert simulate(tmp_path, "--steps", "20000", "--seed", "1")[1] != report


@pytest.mark.parametrize(
    ("words", "message"),
    [(["--fault", "flood"], "choose from bursts"), (["--steps", "10"], "at least 576 steps")],
)
def test_bad_arguments_are_named(words, message, tmp_path):
    estimesh.generate(SHAPES["bare"](), tmp_path)
    status, report = simulate(tmp_path, *words)
    assert status == 2
    assert message in report["error"]


def test_a_run_too_short_to_settle_says_how_long_it_must_be(tmp_path):
    build = write_build(example_design("chua"), tmp_path)
    short = run_faults(build, 200, faults=["reboot", "dead-node"])
    assert f"try --steps {short.plan.steps_needed}" in short.failure
    assert run_faults(build, short.plan.steps_needed, faults=short.plan.faults).failure is None
