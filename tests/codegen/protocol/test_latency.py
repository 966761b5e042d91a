"""Clocks with short counters, and with frames that take up to several steps."""

import numpy as np
import pytest

from support.airwaves import GRAPHS, Airwaves

YOUTH = 60
TIED = {name: GRAPHS[name] for name in ("pair", "ring", "line", "one-way line")}
every_graph = pytest.mark.parametrize("graph", TIED.values(), ids=TIED)


def network(graph, **more):
    settings = {"latency": (0.05, 2.95), "allowed": 3, "short": True, "youth": YOUTH}
    return Airwaves(graph, 3, **settings | more)


def later(air, since):
    """The worst link's delivery and the frames' ages, once the clocks have had their time."""
    start = since + 6 * len(air.graph) * air.poll_every * max(map(len, air.graph)) - 0.5
    end = start + 36 * air.poll_every
    air.run(end + air.schedules[0].latency)
    return air.delivery(start, end), set(air.ages(start))


@pytest.mark.parametrize("graph", GRAPHS.values(), ids=GRAPHS)
@pytest.mark.parametrize("short", [False, True])
def test_nodes_that_start_together_use_every_frame_at_its_own_poll(graph, short):
    air = network(graph, short=short, latency=(0.001, 2.99)).run(580)
    assert air.schedules[0].wrap < 576 or not short
    assert (air.delivery(-0.5, 575.5), set(air.ages(1)), air.takeovers) == (1, {1}, [])


@every_graph
def test_a_reboot_is_taken_over_even_where_the_short_counter_reads_the_same(graph):
    wrap = network(graph).schedules[0].wrap
    for node, step in [(0, 100), (1, 101), (1, wrap - 2), (0, wrap), (1, wrap), (1, wrap + 4)]:
        air = network(graph)
        air.at(step - 0.9, air.boot, node)
        # One that hears nobody has nothing to take over, and is ignored until it has settled.
        delivery, ages = later(air, step + YOUTH * (not graph[node]))
        assert delivery > 0.9, (node, step)
        assert max(abs(age - 1) for age in ages) <= 2, (node, step)
        assert [i for _, i in air.takeovers] == [node] * bool(graph[node])
        assert not air.raw


@every_graph
@pytest.mark.parametrize("delay", [0.1, 2.9, (0.05, 2.95)], ids=str)
def test_nodes_may_be_switched_on_steps_or_minutes_apart(graph, delay):
    rng = np.random.default_rng(0)
    for most in (3, 9, 200):
        starts = rng.integers(0, most, len(graph)).tolist()
        assert later(network(graph, latency=delay, starts=starts), most + YOUTH)[0] > 0.9, starts


def test_a_late_start_in_a_young_network_does_not_make_the_others_take_over():
    air = network(GRAPHS["line"], starts=[0, 0, 12, 0]).run(200)
    assert {node for _, node in air.takeovers} == {2}


@pytest.mark.parametrize("short", [False, True])
def test_a_node_that_reboots_without_its_radio_takes_over_when_that_returns(short):
    air = network(GRAPHS["pair"], short=short).run(400)
    air.loss = 1
    air.at(400.1, air.boot, 1)
    air.run(400 + 3 * YOUTH).loss = 0
    assert later(air, 400 + 3 * YOUTH)[0] > 0.9
    assert [node for _, node in air.takeovers] == [1]


def test_one_frame_that_comes_too_late_moves_no_clock():
    air = network(GRAPHS["pair"]).run(89.5)
    air.latency = (3.5, 3.5)
    air.run(92.5).latency = (0.5, 2.5)
    air.run(150.5)
    assert air.delivery(89.5, 95.5) == 0.5
    assert (air.delivery(95.5, 143.5), set(air.ages(1))) == (1, {1})


@pytest.mark.parametrize(("poll_every", "starts"), [(3, [0, 0, 2, 0]), (70, [0, 0, 33, 5])])
def test_a_source_on_a_clock_of_its_own_is_heard_when_its_frame_comes(poll_every, starts):
    air = Airwaves(
        GRAPHS["deaf leaves"],
        poll_every,
        latency=(0.05, 2.95),
        allowed=3,
        short=True,
        starts=starts,
    )
    delivery, ages = later(air, 40)
    assert delivery > 0.9
    assert max(ages) <= 5
