"""`estimesh.simulate` with things dead, bursts and a warm start."""

import numpy as np
import pytest

import estimesh
from estimesh.harness.faults.outages import Dead, deliveries
from support.designs import example_design
from support.shapes import SHAPES


def flagged(run, node, flag):
    return np.flatnonzero(run.status[node] & flag).tolist()


def test_a_dead_sensor_link_or_node_is_gone_for_the_whole_run():
    design, missed = SHAPES["once"](), estimesh.Status.POLL_MISSED
    sensor = design.problem.nodes[0].sensors[1]
    run = estimesh.simulate(design, 12, outages=[("sensor", "n0", sensor), ("link", "n0", "n2")])
    assert [name for name, values in run.signals.items() if np.isnan(values).any()] == [sensor]
    assert [flagged(run, node, missed) for node in run.status] == [[2, 6, 10], [], []]
    run = estimesh.simulate(design, 6, outages=[("node", "n1")])
    assert [flagged(run, node, missed) for node in run.status] == [[0, 4], [], [0, 2, 4]]
    dead = [name for name, values in run.estimates.items() if np.isnan(values).all()]
    assert dead == ["n1.x3", "n1.x1"]


def test_bursts_have_the_rate_and_the_length_asked_for():
    problem = SHAPES["once"]().problem
    delivered = deliveries(problem, 800_000, np.random.default_rng(0), 0.05, 20, Dead())
    for one_link in (delivered[::4, 0], delivered[2::4, 0], delivered[::2, 1]):
        bursts = np.count_nonzero(np.diff(one_link.astype(int)) < 0)
        assert 1 - one_link.mean() == pytest.approx(0.05, rel=0.15)
        assert np.count_nonzero(~one_link) / bursts == pytest.approx(20, rel=0.15)


def test_the_plant_starts_where_it_is_told_to():
    run = estimesh.simulate(example_design("tclab"), 3, start={"heater1": 55})
    assert run.truth["left.heater1"][0] == 55


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"outages": [("link", "left", "left")]}, 'that "left" polls: right'),
        ({"outages": [("sensor", "middle", "T")]}, "the nodes: left, right"),
        ({"outages": ("node", "left")}, "a list of entries"),
        ({"start": {"heater": 1}}, "such as heater1"),
        ({"burst": 0.5, "loss": 0.1}, "burst must be at least 1"),
    ],
)
def test_a_mistake_is_named(arguments, message):
    with pytest.raises(estimesh.InputError, match=message):
        estimesh.simulate(example_design("tclab"), 3, **arguments)
