"""Verification passes on what was generated, and fails on what was changed."""

import re
import sys

import pytest

from estimesh.codegen.lowering.lower import lower
from estimesh.codegen.program.arithmetic import Arithmetic
from estimesh.codegen.program.numbers import FORMATS
from estimesh.codegen.program.program import Status
from estimesh.firmware.compilers import host
from estimesh.harness.checks import verify as verification
from estimesh.harness.checks import workers
from estimesh.harness.checks.accuracy import Accuracy
from estimesh.harness.checks.scenarios import scenarios
from estimesh.harness.checks.verify import verify
from estimesh.harness.engines import piped
from estimesh.harness.engines.network import Event, reference_nodes, run_scenario
from support.builds import write_build
from support.designs import EXAMPLES, example_design
from support.shapes import FEATURES, SHAPES


@pytest.fixture(autouse=True)
def code_alone(monkeypatch, request):
    """An edit to a file cannot change how the reference compares with float64."""
    if not request.node.originalname.endswith(("_pass", "_passes")):
        monkeypatch.setattr(verification, "check_accuracy", lambda *_: Accuracy(0.0, 0.0, None))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("example", "number"), list(zip(EXAMPLES, ["q31", "f64", "f32", "q15"], strict=True))
)
def test_the_examples_pass(tmp_path, example, number):
    assert verify(write_build(example_design(example), tmp_path, number)).failure is None


@pytest.mark.parametrize(("shape", "number"), list(zip(FEATURES, FORMATS, strict=True)))
def test_every_feature_passes(tmp_path, shape, number):
    assert verify(write_build(FEATURES[shape](), tmp_path, number)).failure is None


@pytest.mark.slow
def test_micropython_with_short_frames_and_guards_passes(tmp_path):
    assert verify(write_build(FEATURES["short"](), tmp_path, "q15", "micropython")).failure is None


@pytest.mark.parametrize("shape", ["short", "tclab"])
def test_the_runs_reach_every_gain_and_flag(monkeypatch, shape):
    design = FEATURES[shape]() if shape in FEATURES else example_design(shape)
    network, used, flags = lower(design, "f32"), set(), 0
    apply = Arithmetic.apply
    monkeypatch.setattr(Arithmetic, "apply", lambda *given: (used.add(given[1]), apply(*given)))
    runs = scenarios(design, network, 60 if shape in FEATURES else 120, halves=True)
    for run in runs:
        for replies in run_scenario(network, reference_nodes(network), run):
            flags |= replies[0].status
    for program in network.nodes:
        for source in (*program.sampling, *(each.source for each in program.comparisons)):
            assert used >= {*source.startup, *source.takeover, *source.late}
    assert flags | Status.SATURATED * (shape not in FEATURES) == sum(Status)
    assert {event for run in runs for event in run.events.flat} == set(Event)


def edit(path, pattern, replacement):
    text, count = re.subn(pattern, replacement, path.read_text(), count=1)
    assert count == 1, f"{pattern} is not in {path.name}"
    path.write_text(text)


def last_digit(match):
    return match[1] + str(int(match[2]) + 1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("number", "file", "pattern", "replacement", "signal"),
    [
        ("q31", "tclab_right.c", r"(fuse0_table\[\][^;]*?\{\s+)(-?\d+)", last_digit, "output"),
        (
            "q15",
            "tclab_right.c",
            r"(predict_table\[\][^;]*?\{\s+)(-?\d+)",
            last_digit,
            "carry|state",
        ),
        ("q15", "estimesh_q15.h", ": INT16_MAX", ": INT16_MIN", "output|state|innovation"),
        ("q31", "estimesh_q31.h", r"\*clipped = ESTIMESH_SATURATED", "(void)clipped", "status"),
        ("f32", "estimesh_judge.h", r"status \|= flag;", "status |= 0u;", "status"),
        ("f32", "tclab_right.c", r"clear\(f\);(\s+estimesh_start_again)", r"\1", "state"),
        ("f32", "estimesh_bytes.h", r"quotient << 5", "quotient << 4", "frame"),
        ("f32", "estimesh_timing.h", r"VOTES 3u", "VOTES 2u", "result of receive"),
    ],
)
def test_one_changed_line_is_found(tmp_path, number, file, pattern, replacement, signal):
    build = write_build(example_design("tclab"), tmp_path, number)
    edit(tmp_path / "right" / file, pattern, replacement)
    result = verify(build)
    mismatch = result.checks[0].mismatch
    assert not result.passed
    assert mismatch.node == "right" and re.match(signal, mismatch.signal)
    assert mismatch.expected != mismatch.actual
    assert mismatch.expected in result.failure and mismatch.actual in result.failure


@pytest.mark.parametrize(
    ("statement", "failure"),
    [
        ("this is not C;", "do not compile"),
        ("{ extern void absent(void); absent(); }", "do not (link|compile)"),
        ("if (f->clock.step == 2u) { *(volatile int *)8 = 0; }", "at step 2 .*n0.c crashed"),
        ("while (*(volatile uint32_t *)&f->clock.step == 3u) { }", "at step 3 .*n0.c hung"),
    ],
)
def test_broken_code_is_a_failed_check(tmp_path, monkeypatch, statement, failure):
    monkeypatch.setattr(piped, "HANG_SECONDS", 2)
    build = write_build(SHAPES["bare"](), tmp_path)
    edit(tmp_path / "n0" / "test_n0.c", "unsigned status = 0u;", rf"\g<0> {statement}")
    assert re.search(failure, verify(build).failure)


def test_a_self_test_that_fails_is_found(tmp_path):
    build = write_build(SHAPES["bare"](), tmp_path)
    (tmp_path / "n1" / "test_n1_selftest.c").write_text("_Bool test_n1_selftest(void) {return 0;}")
    assert 'node "n1" fails its self-test' in verify(build).failure


def test_workers_find_the_same_mismatch_after_as_many_steps(editable, monkeypatch):
    build = editable("q15")
    edit(build.folder / "right" / "estimesh_q15.h", ": INT16_MAX", ": INT16_MIN")
    alone = verify(build).checks[0]
    monkeypatch.setattr(workers, "LEAST_NODE_STEPS", 0)
    assert verify(build).checks[0] == alone
    assert (
        alone.steps
        == alone.scenarios.index(alone.mismatch.scenario) * verification.STEPS + alone.mismatch.step
    )


def test_each_verification_in_one_process_sees_the_files_anew(tmp_path):
    build = write_build(SHAPES["bare"](), tmp_path)
    assert verify(build).passed
    (tmp_path / "n1" / "test_n1.c").unlink()
    assert "test_n1.c is missing" in verify(build).failure
    assert verify(write_build(SHAPES["bare"](), tmp_path, "q15")).passed


@pytest.mark.slow
def test_without_a_system_compiler_ziglang_serves(tmp_path, monkeypatch):
    monkeypatch.delenv("CC", raising=False)
    monkeypatch.setenv("PATH", str(tmp_path))
    assert host.host_compiler()[:3] == [sys.executable, "-m", "ziglang"]
    assert verify(write_build(SHAPES["bare"](), tmp_path)).failure is None
