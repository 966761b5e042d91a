"""What docs/frames.md says of clocks. The generated code equals this reference, call by call."""

import numpy as np
import pytest

from support.airwaves import GRAPHS, Airwaves

every_graph = pytest.mark.parametrize("graph", GRAPHS.values(), ids=GRAPHS)
every_rate = pytest.mark.parametrize("poll_every", [1, 3])


def cycle(graph, poll_every):
    """Steps in which every link has a whole number of polls."""
    return 6 * poll_every


def rejoin_steps(graph, poll_every):
    """Four polls of a link for each node that a new clock may have to pass."""
    return 4 * len(graph) * poll_every * max(map(len, graph))


def settle(air, since):
    """The worst link's delivery and the ages of the frames, once the network has had its time."""
    start = since + rejoin_steps(air.graph, air.poll_every) - 0.5
    end = start + 2 * cycle(air.graph, air.poll_every)
    air.run(end)
    return air.delivery(start, end), air.ages(start)


@every_graph
@every_rate
def test_any_node_may_start_late_or_reboot_at_any_step(graph, poll_every):
    for node in range(len(graph)):
        for step in range(2, 3 + cycle(graph, poll_every), poll_every // 2 + 1):
            late = Airwaves(
                graph, poll_every, starts=[step * (i == node) for i in range(len(graph))]
            )
            rebooted = Airwaves(graph, poll_every)
            rebooted.at(step - 0.9, rebooted.boot, node)
            for air in (late, rebooted):
                delivery, ages = settle(air, step)
                assert (delivery, set(ages)) == (1, {1}), (node, step)


@every_graph
@every_rate
def test_starts_a_step_or_two_apart_leave_no_link_dead(graph, poll_every):
    """A counter that is one step behind looks like a node that merely steps later."""
    rng, count = np.random.default_rng(1), len(graph)
    for starts in [*np.eye(count), *rng.integers(0, 3, (8, count))]:
        delivery, ages = settle(Airwaves(graph, poll_every, starts=starts.tolist()), 20)
        # There, a node that lags is still heard at the times when it transmits for others.
        assert delivery >= (0.3 if graph == GRAPHS["two deaf sources"] else 1), starts
        assert max(ages) <= 3


@every_graph
@every_rate
def test_a_storm_of_reboots_passes(graph, poll_every):
    rng = np.random.default_rng(2)
    for _ in range(5):
        air = Airwaves(graph, poll_every)
        for step in rng.integers(5, 100, 12).tolist():
            air.at(step - 0.9, air.boot, int(rng.integers(len(graph))))
        assert settle(air, 100)[0] == 1


@every_graph
@every_rate
def test_no_frame_is_lost_as_the_counter_wraps(graph, poll_every):
    steps = cycle(graph, poll_every)
    wrap = Airwaves(graph, poll_every).schedules[0].wrap
    air = Airwaves(graph, poll_every, first=wrap - 2 * steps).run(4 * steps - 0.5)
    assert [inbox.step for inbox in air.inboxes] == [2 * steps] * len(graph)
    assert (air.delivery(-0.5, 4 * steps - 0.5), set(air.ages(1))) == (1, {1})


@every_graph
def test_a_reboot_next_to_the_wrap_heals(graph):
    wrap = Airwaves(graph, 2).schedules[0].wrap
    for node in range(len(graph)):
        for step in range(4, 20):
            air = Airwaves(graph, 2, first=wrap - 12)
            air.at(step - 0.9, air.boot, node)
            assert settle(air, 30)[0] == 1, (node, step)


@every_graph
@pytest.mark.parametrize("latency", [0.001, 0.3, 0.8])
def test_skew_and_latency_may_add_up_to_nearly_one_step(graph, latency):
    rng = np.random.default_rng(3)
    for _ in range(4):
        starts = rng.uniform(0, 0.99 - latency, len(graph)).tolist()
        air = Airwaves(graph, 2, latency=latency, starts=starts, first=0).run(120)
        assert air.delivery(12, 120) == 1


def test_a_frame_that_takes_longer_than_a_step_is_never_on_time():
    air = Airwaves(GRAPHS["pair"], 5, latency=1.2, first=0).run(2000)
    assert air.delivery(0, 2000) < 0.7


@every_graph
@every_rate
def test_drifting_timers_cost_a_few_polls_on_the_links_that_carry_the_clock(graph, poll_every):
    """Timers within 0.1% of each other. On a link that closes a loop, the slips can add up."""
    periods = (1 + np.linspace(-5e-4, 5e-4, len(graph))).tolist()
    for order in (periods, periods[::-1]):
        air = Airwaves(graph, poll_every, periods=order).run(2500)
        followers = [s for s in air.schedules if s.clock_slot is not None]
        down = {(s.node, s.neighbours[s.clock_slot]) for s in followers}
        assert air.delivery(0, 2500, down | {(j, i) for i, j in down}) > 0.9
        assert air.delivery(0, 2500) > 0.5
        assert max(air.ages(0)) < 3.3
