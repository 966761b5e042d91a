"""`estimesh fit` as its user meets it: files in, a problem file out."""

import json
import shutil
import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import estimesh
from estimesh import examples
from support.recordings import outline, random_plant, record

TCLAB, MIRROR = examples.FOLDER / "tclab", examples.FOLDER / "mirror"
RECORDING = TCLAB / "tclab_steps_1s.csv"
SHARED = Path(__file__).parents[3] / "shared" / "data" / "mirror" / "mirror_b.csv"
LOG = record(random_plant(0, 2, slowest=0.9), 600, 0, hold=5, low=-1, high=1)[0]


def write_log(path, log):
    np.savetxt(path, np.array(list(log.values())).T, "%.8g", ",", header=",".join(log), comments="")


def test_the_real_tclab_recording_fits_once_its_noise_is_fitted(cli):
    data = cli("fit", TCLAB / "tclab.toml", RECORDING, "-o", "fitted.toml", "--json").data
    assert Path(data["plot"]).read_bytes().startswith(b"\x89PNG")
    assert (data["identified"], data["steps"]) == (False, 599)
    given, fitted = (
        p.read_text().splitlines() for p in (TCLAB / "tclab.toml", Path("fitted.toml"))
    )
    differ = [a for a, b in zip(given, fitted, strict=False) if a != b]
    assert len(differ) == 6 and len(fitted) == len(given) + 2
    design, said = estimesh.design_network(estimesh.load_problem("fitted.toml")), []
    run = estimesh.replay(design, RECORDING, warn=said.append)
    assert said == []
    assert [own["ratio"] for own in run.fit.values()] == pytest.approx([1, 1], abs=0.2)


def test_the_mirror_has_a_virtual_sensor(cli):
    """On the other recording where that is at hand, and else on the example's own."""
    assert "estimesh fit" in cli("init", "mirror").out
    assert "estimesh fit" in cli("build", "mirror/mirror.toml", status=2).err
    found = estimesh.fit("mirror/mirror.toml", "mirror/mirror_a.csv")
    assert found.held_out["probe3"].error < 0.07 and found.warnings == ()
    log = SHARED if SHARED.exists() else MIRROR / "mirror_a.csv"
    quick = replace(found.problem, options=replace(found.problem.options, outages=False))
    run = estimesh.replay(estimesh.design_network(quick), log, warn=lambda _: None)
    probe = np.loadtxt(log, delimiter=",", skiprows=1)[:, -1]
    for estimate in run.estimates.values():
        assert np.sqrt(np.mean((estimate - probe)[100:] ** 2)) < 0.1


@pytest.mark.slow
def test_an_identified_problem_keeps_its_comments_and_builds(cli):
    Path("rig.toml").write_text(outline())
    write_log("log.csv", LOG)
    out = cli("fit", "rig.toml", "log.csv", "-o", "new/fitted.toml", "--plot", "p.svg").out
    assert "order 2" in out and "from the sensors" in out and "build new/fitted.toml" in out
    text = Path("new/fitted.toml").read_text()
    assert Path("rig.toml").read_text() == outline() and Path("p.svg").exists()
    assert [line for line in outline().splitlines() if line not in text.splitlines()] == []
    assert "# Behind the panel.\n[[node]]" in text
    cli("build", "new/fitted.toml", "--number", "q31")
    flags = cli("run", "build", "log.csv", "--json").data["flags"]
    assert not any(own["saturated"] for own in flags.values())


def test_matrix_files_are_found_from_the_new_folder_and_never_replaced(tmp_path):
    tables = tomllib.loads((TCLAB / "tclab.toml").read_text())
    for key in "AE":
        (tmp_path / f"{key}.json").write_text(json.dumps(tables["plant"][key]))
    nodes = ", ".join(
        f'{{name = "n{i}", sensors = "Temperature {i}", measures = "x{i + 2}", noise_std = 1}}'
        for i in (1, 2)
    )
    (tmp_path / "p.toml").write_text(
        f'name = "p"\nnode = [{nodes}]\nnetwork.sample_time = 1\n[plant]\ntime = "continuous"\n'
        f'A = {{file = "A.json"}}\nE = {{file = "E.json"}}  # Guessed.\n'
        f"B = {tables['plant']['B']}\n"
        'inputs = ["Heater 1", "Heater 2"]\noperating_point = [23, 23, 23, 23, 0, 0]'
    )
    found = estimesh.fit(tmp_path / "p.toml", RECORDING, warn=lambda _: None)
    found.save(tmp_path / "deep" / "er" / "fitted.toml")
    again = estimesh.load_problem(tmp_path / "deep" / "er" / "fitted.toml")
    assert (again.plant.E == found.problem.plant.E).all()
    assert again.nodes[0].noise == pytest.approx([0.063], rel=0.05)
    assert "# Guessed." in (tmp_path / "deep" / "er" / "fitted.toml").read_text()
    for name in ("p.toml", "A.json"):
        with pytest.raises(estimesh.InputError, match="would replace an input"):
            found.save(tmp_path / name)


def test_a_problem_from_python_is_saved_whole_and_can_be_fitted_again(tmp_path):
    problem = random_plant(0, 2, slowest=0.9)
    estimesh.fit(problem, LOG, warn=lambda _: None).save(tmp_path / "once.toml")
    twice = estimesh.fit(tmp_path / "once.toml", [LOG], warn=lambda _: None)
    twice.save(tmp_path / "twice.toml")
    assert (twice.problem.plant.A == problem.plant.A).all()
    assert [own.value for own in twice.disturbance_scales] == pytest.approx([1, 1], abs=0.05)
    assert (tmp_path / "twice.toml").read_text().count("estimesh fit") == 1


@pytest.mark.parametrize(
    ("edit", "change", "words", "message"),
    [
        (None, None, ["-o", "rig.toml"], "would replace an input"),
        (None, None, ["-o", "log.csv"], "would replace an input"),
        (None, None, ["-o", "same.png"], "a name of its own"),
        (None, None, ["--order", "0"], "--order"),
        (None, None, ["--order", "500"], "from 1 to 128"),
        (None, None, ["--order", "100"], "too few rows: a model of order 100"),
        (None, lambda log: {k: v[:10] for k, v in log.items()}, [], 'too few rows: "a" has 10'),
        (None, lambda log: {k: v[:30] for k, v in log.items()}, [], "too few rows: a model"),
        (None, lambda log: log | {"b": 0 * log["b"]}, [], '"b" is 0 throughout'),
        (None, lambda log: log | {"u0": np.nan * log["b"]}, [], '"u0" has no value'),
        (None, lambda log: log | {"a": 1e200 * log["a"]}, [], '"a" reaches'),
        (('["a"]', '["q"]'), None, [], 'no column "q"'),
        (("['z']", "['u1']"), None, [], '"u1" is an input too'),
        (('["a"]', '["a"]\nnoise_std = 1'), None, [], "noise_std: needs a model"),
        (('["right"]', '["rihgt"]'), None, [], 'did you mean "right"'),
        (("sample_time", "sample_tim"), None, [], 'did you mean "sample_time"'),
        (("sensors =", "# sensors ="), None, [], "no node has sensors"),
        (("[plant]", "[plant]\nA = 1"), None, [], "plant.E: is missing"),
    ],
)
def test_refusals(cli, edit, change, words, message):
    Path("rig.toml").write_text(outline().replace(*edit or ("", "")))
    write_log("log.csv", change(LOG) if change else LOG)
    assert message in cli("fit", "rig.toml", "log.csv", *words, status=2).err
    assert sorted(path.name for path in Path().iterdir()) == ["log.csv", "rig.toml"]


def test_an_order_needs_a_problem_without_a_model(cli):
    shutil.copy(TCLAB / "tclab.toml", ".")
    assert "has a model" in cli("fit", "tclab.toml", RECORDING, "--order", 4, status=2).err
