"""`estimesh compare` and `estimesh sweep`."""

from dataclasses import replace
from pathlib import Path

import joblib
import pytest
from joblib.parallel import ThreadingBackend

from estimesh.cli import main
from estimesh.design import choosing
from estimesh.design.choosing import compare, sweep
from estimesh.design.errors import InputError, NoDesignError
from estimesh.design.synthesis import INTERRUPTED, design_network
from support.designs import example_design, example_problem, make_problem
from support.devices import estimesh as run_command
from support.variants import chain, vary

EXAMPLES = Path(__file__).parents[3] / "examples"
CARTS, CHUA = (str(EXAMPLES / name / f"{name}.toml") for name in ("carts", "chua"))
FOLLOWER = """
name = "follower"
[plant]
time = "continuous"
A = 1
E = 1
[network]
sample_time = 0.05
[[node]]
name = "a"
C = 1
noise_std = 1
listens_to = ["b"]
[[node]]
name = "b"
listens_to = ["a"]
"""


@pytest.fixture
def follower(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("follower.toml").write_text(FOLLOWER)
    return "follower.toml"


def as_json(*words, status=0):
    found, data = run_command(*words)
    assert found == status
    return data


def test_compare_lists_every_method_with_figures_or_a_reason():
    rows = {row["method"]: row for row in as_json("compare", CARTS)["methods"]}
    assert len(rows) == 5
    assert "needs a radio" in rows["round-robin"]["reason"]
    assert rows["round-robin"]["rms"] is None
    assert rows["auto"]["guarantee"] is None
    assert rows["auto"]["rms"]["network"] == pytest.approx(0.52023, rel=1e-3)
    hinf = rows["decentralized-hinf"]
    assert hinf["guarantee"]["gamma"] == pytest.approx(0.315, rel=1e-3)
    assert hinf["worst_case_gain"] < rows["decentralized-h2"]["worst_case_gain"]
    assert (hinf["radio_bytes_per_second"], hinf["design_seconds"] > 0) == (0, True)


def test_compare_prints_a_table_and_what_it_left_out(follower, capsys):
    assert main(["compare", follower, "--number", "q15"]) == 0
    table, _, left_out = capsys.readouterr().out.split("\n\n")
    rows = [line.split() for line in table.splitlines()[1:]]
    assert [row[0] for row in rows] == ["auto", "round-robin", "consensus"]
    assert float(rows[0][1]) == min(float(row[1]) for row in rows)
    assert {float(row[5]) for row in rows} == {2 * (12 + 2) / 0.05}
    assert "decentralized-h2 needs every node to detect" in left_out


def test_compare_fails_when_nothing_can_be_designed(follower):
    Path(follower).write_text(FOLLOWER.replace('listens_to = ["a"]', ""))
    assert 'node "b" cannot see' in as_json("compare", follower, status=1)["error"]


def test_scalars_go_only_to_the_method_that_the_file_names():
    trials = compare(vary("carts", "consensus", gamma=0.01, tune=True))
    hinf = next(trial.design for trial in trials if trial.problem.options.method.endswith("hinf"))
    assert (hinf.tuned, hinf.guarantee.gamma) == (False, pytest.approx(0.315, rel=1e-3))


def test_sweep_answers_how_rarely_the_radio_may_be_used(tmp_path):
    plot = tmp_path / "sweep.svg"
    data = as_json("sweep", CHUA, "--poll-every", "30,10", "1", "--plot", str(plot))
    points = data["points"]
    assert [point["poll_every"] for point in points] == [1, 10, 30]
    assert [point["radio_bytes_per_second"] for point in points] == pytest.approx([4800, 480, 160])
    assert points[1]["rms"]["network"] == example_design("chua").figures.rms.network
    assert data["within_10_percent"] == 10
    assert "steps between polls" in plot.read_text()


def test_a_point_without_a_design_is_a_row(follower, capsys):
    assert main(["sweep", follower, "--loss", "0", "0.99"]) == 0
    out = capsys.readouterr().out
    assert out.splitlines()[2].split() == ["0.99", *"-----"]
    assert "no design at loss = 0.99: " in out
    assert Path("follower-sweep-loss.png").read_bytes().startswith(b"\x89PNG")


def test_a_sweep_with_no_design_at_all_fails(follower):
    assert as_json("sweep", follower, "--loss", "0.99", status=1)["points"][0]["reason"]


def test_the_usual_range_holds_the_problems_own_value(follower):
    words = ("sweep", follower, "--sample-time", "--no-plot", "--method", "consensus")
    points = as_json(*words)["points"]
    assert [point["sample_time"] for point in points] == [0.01, 0.025, 0.05, 0.1, 0.25, 0.5]
    assert points[0]["guarantee"]["achieved"] < points[0]["guarantee"]["gamma"]
    assert not list(Path().glob("*.png"))


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--poll-every", "2.5"], "poll_every must be a whole number"),
        (["--poll-every", "inf"], "poll_every must be a whole number"),
        (["--loss", "5"], "such as 0.05 for 5%"),
        (["--sample-time", "nan"], "positive number of seconds"),
        (["--loss", "x"], "must be numbers"),
        (["--loss", "--poll-every"], "not allowed with"),
        (["--plot", "a.txt"], "must end in .png"),
    ],
)
def test_sweep_refuses_bad_arguments(follower, words, message):
    assert message in as_json("sweep", follower, *words, status=2)["error"]


def test_a_discrete_plant_has_only_one_sample_time():
    problem = make_problem({"time": "discrete", "A": 0.5, "E": 1}, [{"C": 1, "noise_std": 1}])
    with pytest.raises(InputError, match="discrete plant"):
        sweep(problem, "sample_time")


def test_the_points_go_to_the_callers_backend():
    used = []

    class Cluster(ThreadingBackend):
        def configure(self, *args, **kwargs):
            used.append(self)
            return super().configure(*args, **kwargs)

    with joblib.parallel_config(backend=Cluster(), n_jobs=2):
        assert all(trial.design for trial in sweep(example_problem("carts"), "loss", [0, 0.1]))
    assert used


def test_other_processes_give_the_same_figures():
    trials = sweep(example_problem("chua"), "poll_every", [10, 20], jobs=2)
    assert trials[0].design.figures.rms == example_design("chua").figures.rms


def test_ctrl_c_ends_the_whole_comparison(monkeypatch):
    cut_short = replace(example_design("carts"), warnings=(INTERRUPTED,))
    monkeypatch.setattr(choosing, "design_network", lambda *_, **__: cut_short)
    with pytest.raises(KeyboardInterrupt):
        compare(example_problem("carts"))


def test_sweep_shows_what_each_byte_buys_and_what_latency_costs():
    tclab = str(EXAMPLES / "tclab" / "tclab.toml")
    data = as_json("sweep", tclab, "--frame-bytes", "5,6", "--no-plot")
    assert "the smallest frame has 6 bytes" in data["points"][0]["reason"]
    assert data["points"][1]["radio_bytes_per_second"] == pytest.approx(2 * 6 / 10)
    assert data["within_10_percent"] == 6
    late, too_late = as_json("sweep", tclab, "--latency", "10,11", "--no-plot")["points"]
    assert late["rms"]["limit"] == pytest.approx(2.545, rel=1e-3)
    assert "latency = 11 is above poll_every = 10" in too_late["reason"]


@pytest.mark.parametrize("method", ["round-robin", "decentralized-h2"])
@pytest.mark.parametrize(
    ("keys", "name"),
    [
        ({"slow": True}, "sample_every"),
        ({"local": True}, "inputs"),
        ({"latency": 2}, "latency"),
        ({"frame_bytes": 8}, "frame_bytes"),
        ({"design": {"overlap": 0}}, "overlap"),
        ({"design": {"outages": True}}, "outages"),
        ({"design": {"tolerance": 0.01}}, "tolerance"),
    ],
)
def test_a_named_method_refuses_a_key_that_it_cannot_honour(method, keys, name):
    problem = chain(**keys)
    with pytest.raises(NoDesignError, match=f'{method} cannot honour .*{name}.*method = "auto"'):
        design_network(replace(problem, options=replace(problem.options, method=method)))
