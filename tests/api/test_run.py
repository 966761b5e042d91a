import csv
import runpy
import sys
import tracemalloc
from html.parser import HTMLParser

import numpy as np
import pytest

import estimesh
from estimesh import examples
from estimesh.report.run_plot import RunPlot
from estimesh.running import Stretch
from support.builds import write_build
from support.designs import example_design, example_problem, make_problem
from support.shapes import FEATURES
from support.variants import vary

RECORDING = examples.FOLDER / "tclab" / "tclab_steps_1s.csv"


def table(path):
    with open(path, newline="", encoding="utf-8") as stream:
        header, *rows = csv.reader(stream)
    return header, np.array(rows, float)


def test_engines_agree_and_the_file_has_full_precision(cli, tclab_build):
    for engine in ("c", "reference", "float64"):
        cli("run", tclab_build.folder, RECORDING, "-o", engine, "--engine", engine, "--loss", 0.3)
    header, values = table("c")
    assert header[:3] == ["step", "left.heater1", "left.heater2"]
    assert values[:, 0].tolist() == list(range(599))
    assert np.array_equal(values, table("reference")[1])
    assert 0 < np.abs(values - table("float64")[1]).max() < 0.01
    run = estimesh.replay(tclab_build, RECORDING, loss=0.3)
    assert np.array_equal(values[:, 1:].T, [run.estimates[name] for name in header[1:]])
    other = estimesh.replay(tclab_build.design, run.signals, loss=0.3, seed=1)
    assert np.abs(other.estimates["left.temp2"] - run.estimates["left.temp2"]).max() > 0.1


def test_the_result_does_not_depend_on_the_chunks(tclab_build, monkeypatch):
    whole = estimesh.replay(tclab_build, RECORDING, loss=0.2).estimates
    monkeypatch.setattr("estimesh.readers.logs.log.CHUNK_CELLS", 1)
    pieces = estimesh.replay(tclab_build, RECORDING, loss=0.2).estimates
    assert all(np.array_equal(whole[name], pieces[name]) for name in whole)


@pytest.mark.parametrize("shape", FEATURES)
def test_a_log_per_signal_replays_as_the_simulation_ran(tmp_path, shape):
    build = write_build(FEATURES[shape](), tmp_path, "q15")
    made = estimesh.simulate(build, 40, engine="reference", loss=0)
    logs = [{"time": made.time[y == y], name: y[y == y]} for name, y in made.signals.items()]
    again = estimesh.replay(build, logs, by_time=True, engine="reference", warn=lambda _: None)
    for part in ("estimates", "status"):
        np.testing.assert_equal(getattr(again, part), getattr(made, part))


def test_the_plot_turns_outputs_back_into_what_a_sensor_reads():
    plant = {"time": "discrete", "A": 0.5, "B": 1, "E": 1, "H": 2, "Hu": 3, "output_offset": 5}
    problem = make_problem(plant, [{"C": 4, "Du": 1, "offset": 7, "noise_std": 1}])
    x, u, plot = np.array([[1.0], [2.0]]), np.array([[10.0], [0.0]]), RunPlot(problem)
    plot.add(Stretch(np.hstack([0 * x, u]), 2 * x + 3 * u + 5, np.zeros((2, 1), np.uint16)))
    assert plot._kept[0][:, [2]] == pytest.approx(4 * x + u + 7)


def test_flags_are_counted(cli, tclab_build, tmp_path):
    log = "Heater 1,Heater 2,Temperature 1,Temperature 2\n0,0,,23\n,0,NaN,23\n0,0,23,1e9\n"
    (tmp_path / "log.csv").write_text(log)
    data = cli("run", tclab_build.folder, "log.csv", "--json").data
    left, right = data["flags"].values()
    assert (left["sample_missed"], left["input_held"], left["saturated"]) == (2, 1, 0)
    assert (right["sample_missed"], right["input_held"], right["saturated"]) == (0, 1, 1)
    assert data["warnings"][0].startswith('node "right" saturated on 1 step')


def test_a_bad_log_leaves_the_last_estimates(cli, tclab_build, tmp_path):
    (tmp_path / "estimates.csv").write_text("last")
    lines = RECORDING.read_text().splitlines()
    (tmp_path / "log.csv").write_text("\n".join([*lines[:500], "1,2,3,x,5,6,7", *lines[500:]]))
    assert "line 501" in cli("run", tclab_build.folder, "log.csv", status=2).err
    assert (
        "replace an input"
        in cli("run", tclab_build.folder, "log.csv", "-o", "log.csv", status=2).err
    )
    assert sorted(path.name for path in tmp_path.iterdir()) == ["estimates.csv", "log.csv"]
    assert (tmp_path / "estimates.csv").read_text() == "last"


def test_memory_does_not_grow_with_the_log(cli, tclab_build, tmp_path, monkeypatch):
    monkeypatch.setattr("estimesh.readers.logs.log.CHUNK_CELLS", 1)
    monkeypatch.setattr("estimesh.storage.build_folder.open_build", lambda _: tclab_build)
    peaks = []
    for rows in (1000, 1000, 10_000):
        log = "Heater 1,Heater 2,Temperature 1,Temperature 2\n" + "10,20,23.5,24.5\n" * rows
        (tmp_path / "log.csv").write_text(log)
        tracemalloc.start()
        cli("run", "build", "log.csv", "--engine", "float64")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    # Keeping the extra rows' estimates alone would take 860 kB.
    assert peaks[2] < peaks[1] + 200_000


def test_the_demo_passes_and_can_fail(tclab_build, tmp_path, monkeypatch, capsys):
    blind = estimesh.generate(estimesh.design_from_gains(example_problem("tclab"), {}), tmp_path)
    for build, status in ((tclab_build, "0"), (blind, "1")):
        monkeypatch.setattr(sys, "argv", ["replay.py", str(build.folder)])
        with pytest.raises(SystemExit, match=status):
            runpy.run_path(str(RECORDING.with_name("replay.py")), run_name="__main__")
    assert capsys.readouterr().out.count("FAILED") == 2


def test_the_recording_is_followed_with_eight_byte_frames_in_q15(tmp_path):
    design = estimesh.design_network(vary("tclab", frame_bytes=8))
    score = runpy.run_path(str(RECORDING.with_name("replay.py")))["score"]
    assert max(score(write_build(design, tmp_path, "q15"), loss=0.0)) < 0.30


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.attributes, self.text = [], set(), ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes.update(name for name, _ in attributes)

    def handle_data(self, data):
        self.text += data


def test_the_report_stands_alone_and_shows_the_build(tclab_build):
    page = Page((tclab_build.folder / "report.html").read_text(encoding="utf-8"))
    assert not page.attributes & {"src", "href"}
    assert (page.tags.count("circle"), page.tags.count("polyline")) == (2, 2 * 2 * 6)
    figures = example_design("tclab").figures
    scale = tclab_build.network.nodes[0].sensors[0].scale
    for number in (figures.rms.alone, figures.nodes[1].output_rms[2], scale):
        assert f"{number:.4g}" in page.text
    for words in ("Polling schedule", "headroom", "bit for bit", "saturating"):
        assert words in page.text


@pytest.mark.slow
def test_names_stay_text_in_the_report_the_estimates_and_the_plot(cli, tmp_path):
    names = ['=HYPERLINK("x")', "<script>alert(1)</script>", 'a,"b"\nc */', "_$\\oops$ 温度"]
    plant = {"time": "discrete", "A": 0.5 * np.eye(4), "E": np.eye(4), "states": names}
    nodes = [
        {"name": name, "sensors": [name], "C": row, "noise_std": 1, "listens_to": [names[i - 1]]}
        for i, (name, row) in enumerate(zip(names, np.eye(4), strict=True))
    ]
    nodes[2]["sensors"] = ['a,"b"']
    problem = make_problem(plant | {"state_range": 9}, nodes, name="</title><img onerror=x>")
    gains = {name: estimesh.Gains(filter=0.5 * np.eye(4)[i]) for i, name in enumerate(names)}
    estimesh.build(estimesh.design_from_gains(problem, gains), "out", number="q31")
    page = Page((tmp_path / "out" / "report.html").read_text(encoding="utf-8"))
    assert not {"script", "img"} & set(page.tags)
    assert names[1] in page.text

    with open("log.csv", "w", newline="", encoding="utf-8") as log:
        csv.writer(log).writerows([[node["sensors"][0] for node in nodes], *np.ones((5, 4))])
    cli("run", "out", "log.csv", "--engine", "reference", "--plot", "plot.svg")
    header, values = table("estimates.csv")
    assert values.shape == (5, 17)
    assert (header[1], header[11]) == (f"'{names[0]}.{names[0]}", f"{names[2]}.{names[2]}")
    picture = Page((tmp_path / "plot.svg").read_text(encoding="utf-8"))
    assert "script" not in picture.tags
    assert "$\\oops$" in picture.text
    assert "recorded" in picture.text
