"""Building into a folder again keeps its nodes talking to those that are deployed, or warns."""

import json
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

import estimesh
from estimesh import building
from estimesh.storage.folders.lock import sole_writer
from support.released import FROZEN, expected, released_folder


@pytest.fixture(scope="module")
def verification():
    return estimesh.verify(released_folder("masses", "f32"))


@pytest.fixture
def rebuild(cli, monkeypatch, verification):
    """`build` of tank.toml, where every fresh design comes out differently and nothing is run."""
    released, made = estimesh.load_design(released_folder("tank", "f32")), []

    def design_network(problem, progress):
        filters = [replace(own, M=own.M * (0.99 - len(made) / 100)) for own in released.filters]
        made.append(replace(released, problem=problem, filters=tuple(filters), rules=2))
        return made[-1]

    monkeypatch.setattr("estimesh.designing.design_network", design_network)
    monkeypatch.setattr(building, "verify", lambda *_, **__: verification)
    monkeypatch.setattr(building, "report_html", lambda *_: "")
    shutil.copy(FROZEN / "problems" / "tank.toml", ".")

    def run(*options):
        data = cli("build", "tank.toml", *options, "--json").data
        warned = any("fingerprint" in warning for warning in data["warnings"])
        return data["fingerprint"], data["design_kept"], warned

    return run


def edit(old, new):
    text = Path("tank.toml").read_text()
    assert old in text
    Path("tank.toml").write_text(text.replace(old, new))


def forbid_lowering(monkeypatch):
    for name in ("building.checked_network", "building.prove", "storage.build_folder.lower"):
        monkeypatch.setattr(f"estimesh.{name}", lambda *_, name=name: pytest.fail(f"{name} ran"))


def test_an_unchanged_problem_keeps_the_design_and_its_programs(rebuild, monkeypatch):
    first, kept, warned = rebuild("--number", "q15")
    assert (kept, warned) == (False, False)
    forbid_lowering(monkeypatch)
    edit("poll_every = 3", "poll_every = 3.0  # a comment\nlatency = 1")
    for options in ([], ["--method", "auto", "--tune"], ["--language", "micropython"]):
        assert rebuild("--number", "q15", *options) == (first, True, False)
    build = estimesh.open_build("build")
    assert build.bounds.distance > 0
    again = estimesh.generate(estimesh.load_design("build"), "build", number="q15", warn=print)
    assert again.network.fingerprint == build.network.fingerprint == int(first, 16)


@pytest.mark.parametrize("origin", ["build", "build/design.json"])
def test_a_build_passes_its_programs_to_another_folder(cli, rebuild, monkeypatch, origin):
    first, *_ = rebuild()
    assert cli("generate", origin, "-o", "f64", "--number", "f64", "--json").data["number"] == "f64"
    forbid_lowering(monkeypatch)
    data = cli("generate", origin, "-o", "other", "--language", "micropython", "--json").data
    assert (data["fingerprint"], data["language"]) == (first, "micropython")


@pytest.mark.parametrize(
    ("options", "loss"),
    [(["--redesign"], 0.05), (["--objective", "hinf"], 0.05), (["--no-tune"], 0.05), ([], 0.06)],
)
def test_a_change_designs_again_and_warns(rebuild, options, loss):
    first, *_ = rebuild()
    edit("loss = 0.05", f"loss = {loss}")
    second, kept, warned = rebuild(*options)
    assert (second != first, kept, warned) == (True, False, True)


def test_another_number_format_keeps_the_design_and_warns(rebuild):
    first, *_ = rebuild()
    assert rebuild("--number", "f64")[1:] == (True, True)
    assert rebuild() == (first, True, True)


@pytest.mark.parametrize("number", ["f32", "q15"])
def test_a_released_problem_keeps_its_released_folder(rebuild, number):
    shutil.copytree(released_folder("tank", number), "build")
    for _ in range(2):
        assert rebuild("--number", number) == (expected("tank", number)["fingerprint"], True, False)
    assert json.loads(Path("build/build.json").read_text())["version"] == 2
    assert not list(Path("build").rglob("*.bak"))


@pytest.mark.parametrize(("file", "kept"), [("build.json", True), ("design.json", False)])
def test_building_again_cures_a_damaged_file(rebuild, file, kept):
    rebuild()
    Path("build", file).write_text(Path("build", file).read_text()[:500])
    assert rebuild()[1:] == (kept, not kept)
    assert estimesh.open_build("build").design.problem.name == "tank"


def test_a_lost_fingerprint_is_not_taken_as_unchanged(rebuild):
    first, *_ = rebuild()
    Path("build/build.json").write_text("")
    assert rebuild() == (first, True, True)


def test_the_design_of_a_later_release_is_not_replaced(cli, rebuild):
    rebuild()
    later = json.dumps(json.loads(Path("build/design.json").read_text()) | {"version": 99})
    Path("build/design.json").write_text(later)
    assert "upgrade estimesh, or build into another" in cli("build", "tank.toml", status=2).err
    assert Path("build/design.json").read_text() == later


def test_a_second_process_is_refused_before_it_designs(tmp_path):
    command = [sys.executable, "-m", "estimesh", "build", FROZEN / "problems" / "tank.toml"]
    with sole_writer(tmp_path / "build"):
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=300)
    assert (done.returncode, "another estimesh is writing" in done.stderr) == (2, True)
    assert not list(tmp_path.iterdir())
