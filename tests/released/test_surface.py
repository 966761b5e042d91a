"""Programs written against release 0.1.0 keep working: names may be added, and none may go."""

import pytest

import estimesh
from support.released import FROZEN, surface


def lost(part, lines):
    return sorted(set((FROZEN / "surface" / f"{part}.txt").read_text().splitlines()) - set(lines))


@pytest.fixture(scope="module")
def tank():
    """Designed afresh, as that must keep the names too."""
    return estimesh.design_network(estimesh.load_problem(FROZEN / "problems" / "tank.toml"))


def test_python_names_arguments_and_attributes():
    assert lost("python", surface.python_surface()) == []


def test_commands_and_flags():
    assert lost("flags", surface.flag_surface()) == []


@pytest.mark.slow
def test_json_keys(tmp_path, monkeypatch):
    surface.lay_out(FROZEN / "problems", tmp_path)
    monkeypatch.chdir(tmp_path)
    assert lost("json", surface.json_surface(surface.COMMANDS)) == []


@pytest.mark.parametrize("number", ["f32", "q15"])
@pytest.mark.parametrize(
    ("language", "names"), [("c", surface.header_surface), ("micropython", surface.module_surface)]
)
def test_generated_names(tank, tmp_path, number, language, names):
    estimesh.generate(tank, tmp_path, number=number, language=language, warn=lambda _: None)
    assert lost(f"{language}_{number}", names(tmp_path)) == []


def test_a_name_that_goes_is_noticed(monkeypatch):
    monkeypatch.setattr(estimesh, "__all__", set(estimesh.__all__) - {"verify"})
    monkeypatch.delattr(estimesh.Problem, "cycle")
    assert {"verify", "Problem.cycle"} <= set(lost("python", surface.python_surface()))
