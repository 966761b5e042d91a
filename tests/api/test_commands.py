import errno
import io
import json
import os
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest

import estimesh
from estimesh import examples
from estimesh.cli import COMMANDS
from estimesh.cli.console import Console
from estimesh.codegen.lowering.lower import lower
from estimesh.codegen.program.numbers import FORMATS
from estimesh.harness.engines.network import plain_scenario, reference_nodes, run_scenario
from estimesh.harness.signals import simulate_plant
from estimesh.report.radio import radio_rates
from estimesh.storage.output import checksum
from support.designs import random_problem

TCLAB = examples.FOLDER / "tclab"


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def test_init_then_a_bare_build(cli, tmp_path, tclab_build):
    cli("init", "tclab")
    (tmp_path / "pyproject.toml").write_text("[project]")
    out = cli("build", "--number", "q31").out
    for word in ("method", "limit", "alone", "rounding bound", "bytes/s", "verified"):
        assert word in out
    assert "next: estimesh run build tclab/tclab_steps_1s.csv" in out
    assert out.replace("\n", "").isprintable()
    # Another run, into another folder: the same bytes, the report's included.
    files = contents(tmp_path / "build")
    assert files == contents(tclab_build.folder)
    listed = json.loads(files.pop("build.json"))["files"]
    assert listed == {name: checksum(content) for name, content in files.items()}


def test_init_never_replaces_a_file(cli, tmp_path):
    (tmp_path / "tclab.toml").write_text("mine")
    assert "in the way" in cli("init", "tclab", ".", status=2).err
    assert contents(tmp_path) == {"tclab.toml": b"mine"}


def test_a_bare_build_does_not_guess(cli):
    assert "estimesh init" in cli("build", status=2).err
    cli("init", "chua")
    cli("init", "carts")
    assert "carts/carts.toml, chua/chua.toml" in cli("build", status=2).err


@pytest.mark.slow
def test_design_then_generate_gives_the_code_of_build(cli, tmp_path, tclab_build):
    data = cli("design", TCLAB / "tclab.toml", "--json").data
    assert data["rms"]["central"] <= data["rms"]["limit"] <= data["rms"]["network"]
    assert (data["ok"], data["method"], "guarantee" in data) == (True, "auto", False)
    cli("generate", "design.json", "-o", "back\\slash and space", "--number", "q31")
    generated, built = contents(tmp_path / "back\\slash and space"), contents(tclab_build.folder)
    assert {name for name in built if built[name] != generated.get(name)} == {
        "build.json",
        "report.html",
    }
    assert cli("verify", "back\\slash and space", "--json").data["passed"]


def test_options_override_the_file(cli):
    problem = examples.FOLDER / "carts" / "carts.toml"
    data = cli("design", problem, "--method", "decentralized-h2", "--json").data
    assert (data["method"], data["tuned"]) == ("decentralized-h2", False)
    assert data["guarantee"]["achieved"] <= 1.000001 * data["guarantee"]["gamma"]


def test_building_again_removes_only_what_is_stale(cli, own_build):
    (own_build / "left" / "main.c").write_text("#error mine")
    cli("generate", own_build, "-o", own_build, "--language", "micropython")
    names = contents(own_build)
    assert [name for name in names if name.endswith((".c", ".h", ".html"))] == ["left/main.c"]
    assert "left/tclab_left.py" in names


def test_a_failed_check_leaves_the_last_build_whole(cli, own_build, monkeypatch):
    from estimesh.building import render

    def faulty(build, progress):
        return {name: f"{text}\n#error fault\n" for name, text in render(build).items()}

    before = contents(own_build)
    monkeypatch.setattr("estimesh.building.render", faulty)
    data = cli("build", TCLAB, "-o", own_build, "--json", status=1).data
    assert (data["ok"], "fault" in data["error"]) == (False, True)
    assert contents(own_build) == before


def test_verify_reads_the_files_on_disk(cli, own_build):
    source = own_build / "right" / "tclab_right.c"
    source.write_text(source.read_text() + "\n#error edited\n")
    result = cli("verify", status=1)
    assert "FAILED" in result.out
    assert "edited" in result.err


def test_no_design_is_status_1(cli, tmp_path):
    (tmp_path / "p.toml").write_text(
        'name = "p"\nplant = { time = "discrete", A = "[2 0; 0 0.5]", E = [1, 1] }\n'
        'network.sample_time = 1\n[[node]]\nname = "blind"\nC = [0, 1]\nnoise_std = 1\n'
    )
    assert "unstable mode" in cli("build", status=1).err
    assert "state_range" in cli("build", "--number", "q15", status=2).err
    assert os.listdir(tmp_path) == ["p.toml"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["build", "absent.toml"], "absent.toml: cannot be read"),
        (["build", TCLAB, "--number", "q7"], "invalid choice"),
        (["build", TCLAB / "tclab_steps_1s.csv"], "not valid TOML"),
        (["design", TCLAB, "-o", TCLAB / "tclab.toml"], "would replace an input"),
        (["generate", TCLAB / "tclab.toml"], "not a design file"),
        (["verify", TCLAB], "has no build.json"),
        (["run", "build", "log.csv", "--loss", "5"], "0.05 for 5%"),
        (["design", TCLAB, "-o", "-"], "--json needs standard output"),
        (["biuld"], "invalid choice"),
    ],
)
def test_bad_input_is_status_2_and_one_object(cli, words, message):
    result = cli(*words, "--json", status=2)
    assert message in result.data["error"]
    assert message in result.err


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [
        (KeyboardInterrupt(), 130, "interrupted"),
        (OSError(errno.ENOSPC, "No space left on device", "x"), 2, "x: No space left"),
        (ZeroDivisionError("oops"), 1, "estimesh itself failed"),
    ],
)
def test_no_failure_shows_a_traceback(cli, monkeypatch, error, status, message):
    def fail(*_):
        raise error

    monkeypatch.delenv("ESTIMESH_DEBUG")
    monkeypatch.setattr("estimesh.storage.folders.update.write_folder", fail)
    assert message in cli("init", "chua", status=status).err


def test_a_closed_pipe_ends_quietly():
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "estimesh", "schema"]
    result = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, timeout=60)
    os.close(writer)
    assert (result.returncode, result.stderr) == (141, b"")


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_has_help(cli, capsys, name):
    with pytest.raises(SystemExit, match="0"):
        cli(name, "--help")
    assert f"usage: estimesh {name}" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("terminal", "expected"),
    [(True, "\rlong line\rshort    \r     \r"), (False, "long line\nshort\n")],
)
def test_progress_is_plain_on_a_pipe(monkeypatch, terminal, expected):
    stream, clock = io.StringIO(), iter(range(0, 1000, 10))
    stream.isatty = lambda: terminal
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr("estimesh.cli.console.time", SimpleNamespace(monotonic=clock.__next__))
    console = Console(stream)
    console.progress("long line")
    console.progress("short")
    console.warn("odd")
    assert stream.getvalue() == f"{expected}warning: odd\n"


def test_heavy_libraries_load_only_when_needed(tclab_build, tmp_path):
    script = """
import sys, contextlib, estimesh
def absent(*names): assert not set(names) & set(sys.modules), set(names) & set(sys.modules)
absent("numpy")
from estimesh.cli import main
with contextlib.suppress(SystemExit): main(["--help"])
absent("scipy", "pydantic", "cvxpy", "matplotlib")
assert main(["generate", sys.argv[1]]) == main(["run", "build", sys.argv[2]]) == 0
absent("cvxpy", "matplotlib", "h5py")
"""
    arguments = [tclab_build.folder, TCLAB / "tclab_steps_1s.csv"]
    subprocess.run(
        [sys.executable, "-c", script, *arguments], cwd=tmp_path, check=True, timeout=120
    )


@pytest.mark.parametrize("seed", range(3))
def test_the_radio_rate_is_what_the_nodes_send(seed):
    problem = random_problem(seed, states=2, nodes=4, poll_every=2)
    design = estimesh.design_from_gains(problem, {})
    network = lower(design, "f32")
    signals = simulate_plant(problem, 48, np.random.default_rng(0)).signals
    steps = list(
        run_scenario(network, reference_nodes(network), plain_scenario("", network, signals))
    )
    sent = [sum(len(step[i].frame) for step in steps[1:] if step[i].polled) for i in range(4)]
    assert sum(sent) > 0
    assert radio_rates(design, FORMATS["f32"]) == pytest.approx([n / 4.8 for n in sent])
