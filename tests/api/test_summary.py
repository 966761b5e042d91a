"""What `design` and `build` print says which figures are exact, estimated or left out."""

import io
from dataclasses import replace

import floor
import pytest

import estimesh
from estimesh.cli.console import Console
from estimesh.codegen.build import Build
from estimesh.codegen.lowering.lower import lower
from estimesh.design.model.network import Outage, Rms, Savings
from estimesh.report.design_summary import design_data, design_rows
from estimesh.report.summary import build_rows
from support.made_up import made_up
from support.released import released_folder


@pytest.fixture(scope="module")
def large():
    return made_up(floor.floor(50))


def rows(design, **figures):
    return dict(design_rows(replace(design, figures=replace(design.figures, **figures))))


def test_an_estimate_has_its_uncertainty_and_nothing_is_guessed(large):
    rms, outages = (
        Rms(37.5, None, None, None, 0.21),
        (Outage("node", "room3", "room3", True, None),),
    )
    found = rows(large, rms=rms, brief=False, burst_rms=40.0, outages=outages)
    assert found["RMS error"].startswith("37.5 ± 0.21, estimated")
    assert found["not worked out"] == "limit, alone, central, worst_case_gain, critical_loss"
    assert not found.keys() & {"  limit", "  alone", "  central", "frame loss"}
    assert found["one node dead"] == "stable for 1 of 1 tried (there are 50)"
    assert found["each node keeps"] == "5 to 7 of 200 states and drifting inputs"
    assert max(map(len, found.values())) < 80


def test_an_exact_analysis_tells_unstable_from_left_out(large):
    outages = (
        Outage("sensor", "room0", "air0", False, None, survivable=False),
        Outage("sensor", "room1", "air1", True, 2.0),
        Outage("link", "room0", "room1", True, 3.0),
        Outage("link", "room1", "room0", True, 2.0),
    )
    found = rows(large, rms=Rms(2.0, 1.6, 1.0, None), brief=False, outages=outages)
    assert (found["RMS error"], "not worked out" in found) == ("2 (1.250 × limit)", False)
    assert found["  alone"].startswith("some node cannot track")
    assert found["loss in bursts"].startswith("unstable")
    assert found["frame loss"].startswith("stable at any rate")
    assert found["one sensor dead"].endswith(
        "2 tried (there are 50); no gains can survive 1 of those"
    )
    assert found["one link dead"].endswith('RMS up to 3, without "room1" → "room0"')


def test_the_worst_nodes_come_first(large):
    nodes = [
        replace(n, rms=Rms(i % 49, None, None, None)) for i, n in enumerate(large.figures.nodes)
    ]
    assert rows(large, nodes=nodes)["  worst nodes"] == "room48 48, room47 47, room46 46"


def test_settling_and_savings(large):
    design = replace(large, savings=Savings(90, 10, 1, 0.004))
    assert rows(design)["dropped"] == "10 of 100 gains and 1 sent value, for 0.40% of RMS"
    data = design_data(design)
    assert (data["settle_steps"], data["nodes"]["room0"]["rejoin_steps"]) == (15, 9)


def test_a_released_design_is_not_called_unstable_in_bursts():
    found = rows(estimesh.load_design(released_folder("tank", "f32")))
    assert (found["not worked out"], "loss in bursts" in found) == ("burst_rms", False)


def test_the_radio_rate_counts_short_frames(tmp_path):
    # Two nodes, which each send 8 bytes every second step of 60 s.
    design = made_up(floor.floor(2, frame_bytes=8), values=[2, 2])
    build = Build(tmp_path, design, lower(design, "f32"))
    assert dict(build_rows(build))["radio"] == "0.1333 bytes/s in all, in frames of 8 bytes"


def test_a_flood_of_warnings_is_cut_short():
    console = Console(stream := io.StringIO())
    console.warn(*map(str, range(1000)))
    assert (len(stream.getvalue().splitlines()), len(console.warnings)) == (31, 1000)
