"""The report of a network that is too large to show every node in full."""

import re
from dataclasses import replace

import numpy as np
from scipy.spatial.distance import pdist, squareform

import estimesh
from estimesh.harness.checks.accuracy import Accuracy
from estimesh.harness.checks.verify import Verification
from estimesh.report.network_map import lay_out
from estimesh.report.page import report_html
from support.local import floor
from support.made_up import made_up


def distances(problem):
    places = lay_out(problem)
    return squareform(pdist(np.column_stack([places.real, places.imag]))) + 9 * np.eye(len(places))


def test_on_the_map_of_a_floor_the_nearest_rooms_are_those_next_door():
    problem = floor(36)
    for node, row in zip(problem.nodes, distances(problem), strict=True):
        assert set(np.argsort(row)[: len(node.listens_to)]) == set(node.listens_to)


def test_nodes_with_the_same_links_or_with_none_lie_apart():
    problem = floor(20)
    for heard in ((), (0,)):
        nodes = [replace(node, listens_to=heard * bool(i)) for i, node in enumerate(problem.nodes)]
        assert distances(replace(problem, nodes=tuple(nodes))).min() > 0.2


def test_the_worst_nodes_come_first_and_figures_that_were_left_out_are_not_claimed(
    tmp_path, monkeypatch
):
    monkeypatch.setattr("estimesh.report.page.STEPS", 0)
    design = made_up(floor(20), recovery=False)
    rms = replace(design.figures.rms, limit=None, central=None, alone=None, uncertainty=0.125)
    nodes = [
        replace(own, rms=replace(rms, network=1.0 + 7 * i % 20))
        for i, own in enumerate(design.figures.nodes)
    ]
    figures = replace(design.figures, rms=rms, nodes=tuple(nodes), brief=False)
    build = estimesh.generate(replace(design, figures=figures), tmp_path / "build")
    page = report_html(build, Verification((), Accuracy(0.0, 1.0, None)), [])
    table = page[page.index("<h2>Accuracy") : page.index("<h2>Simulated")]
    rooms = [int(k) for k in re.findall(r"<th>room(\d+)</th>", table)]
    assert rooms == sorted(range(20), key=lambda i: -(7 * i % 20))
    assert page.count("<circle") == 20
    assert "estimated by simulation" in table
    assert "at any rate" not in page
