"""Which samples a node uses, and when it says that it is settling."""

from functools import cache

import numpy as np
import pytest

from estimesh.codegen.lowering.lower import lower
from estimesh.codegen.program.numbers import FORMATS, to_raw, to_real
from estimesh.codegen.program.program import Status
from estimesh.codegen.program.reference import ReferenceNode
from support.designs import make_problem
from support.made_up import made_up

SETTLE_STEPS = 15
every_format = pytest.mark.parametrize("number", FORMATS)


@cache
def thermometer(number, keys):
    plant = {"time": "discrete", "A": [[0.999]], "E": [[0.06]], "operating_point": [20]}
    problem = make_problem(
        plant | {"state_range": 40}, [{"C": [[1]], "noise_std": 0.1, **dict(keys)}]
    )
    return lower(made_up(problem), number).nodes[0]


def feed(number, samples, *, seeded=True, **keys):
    """The estimates and the flags."""
    program = thermometer(number, tuple(keys.items()))
    node, number = ReferenceNode(program), program.number
    if seeded:
        node.seed(to_raw(number, program.states, [20]))
    raw = to_raw(number, program.sensors, np.array(samples)[:, None])
    z, flags = zip(*(node.step(y, y[:0]) for y in raw), strict=True)
    return to_real(number, program.outputs, np.array(z))[:, 0], flags


def raised(flags, flag):
    return [k for k, status in enumerate(flags) if status & flag]


def test_a_slow_sensor_is_missed_only_once_it_is_overdue():
    samples = np.full(20, np.nan)
    samples[[0, 4, 6, 13, 17]] = 20
    assert raised(feed("f32", samples, sample_every=4)[1], Status.SAMPLE_MISSED) == [10, 11, 12]


def test_settling_lasts_for_the_stated_steps_unless_the_node_is_seeded():
    assert raised(feed("f32", [20] * 30, seeded=False)[1], Status.SETTLING) == [
        *range(SETTLE_STEPS)
    ]
    assert not any(feed("f32", [20] * 30)[1])


def test_a_sensor_that_starts_late_delays_the_end_of_settling():
    flags = feed("f32", [np.nan] * 3 + [20] * 30, seeded=False)[1]
    assert raised(flags, Status.SETTLING)[-1] >= SETTLE_STEPS + 1


def test_a_gap_within_the_start_up_counts_as_three_cold_starts():
    flags = feed("f32", [20] + [np.nan] * 5 + [20] * 60, seeded=False)[1]
    assert raised(flags, Status.SETTLING) == [*range(5 + 3 * SETTLE_STEPS)]


def test_only_a_gap_beyond_the_sensors_patience_raises_settling():
    flags = feed("f32", [20] + [np.nan] * 4 + [20] + [np.nan] * 8 + [20] * 9)[1]
    assert raised(flags, Status.SETTLING) == [*range(10, 18)]


@every_format
def test_the_ends_of_the_valid_range_are_valid(number):
    z, flags = feed(number, [20, -10.1, 20, 45.4, 45.3, -10, -127, 1e30], valid_range=(-10, 45.3))
    assert raised(flags, Status.SAMPLE_REJECTED) == [1, 3, 6, 7]
    assert not raised(flags, Status.SAMPLE_MISSED | Status.SATURATED)
    assert np.abs(z[:4] - 20).max() < 0.01


@pytest.mark.parametrize("number", ["q15", "q31"])
def test_a_sample_that_was_clipped_to_its_scale_is_not_taken_for_a_valid_one(number):
    flags = feed(number, [20, 2e6, -2e6], valid_range=(-1e6, 1e6))[1]
    assert raised(flags, Status.SAMPLE_REJECTED) == [1, 2]


@every_format
def test_the_gate_rejects_three_wild_samples_in_a_row_again_and_again(number):
    z, flags = feed(number, [20, 55, 0, 55] * 3 + [20], gate=8)
    assert raised(flags, Status.SAMPLE_REJECTED) == [k for k in range(12) if k % 4]
    assert np.abs(z - 20).max() < 0.01
    assert not raised(flags, Status.SETTLING)


@every_format
def test_a_jump_that_lasts_is_taken_up_and_flagged_until_it_is(number):
    z, flags = feed(number, [20] * 5 + [30] * 60 + [55, 30], gate=8)
    assert raised(flags, Status.SAMPLE_REJECTED) == [5, 6, 7, 8, 65]
    assert all(
        status or abs(value - 30) < 0.1 for value, status in zip(z[5:], flags[5:], strict=True)
    )
    assert not flags[64]


def test_a_jump_in_a_node_that_is_settling_brings_no_start_up_gain():
    settled, upset = (feed("f32", [20] + [gap] * 6 + [30] * 5, gate=8)[0] for gap in (20, np.nan))
    assert abs(settled[-1] - 30) < 0.01
    assert 21 < upset[-1] < 29.5


@every_format
def test_the_gate_does_not_lock_out_a_node_that_starts_far_off(number):
    z, flags = feed(number, [55] * 20, seeded=False, gate=3)
    assert not raised(flags, Status.SAMPLE_REJECTED)
    assert abs(z[-1] - 55) < 0.1


@every_format
def test_a_wild_first_sample_is_forgotten_at_the_next(number):
    z, flags = feed(number, [55] + [20] * 60, seeded=False, gate=8)
    assert np.abs(z[1:] - 20).max() < 0.1
    assert raised(flags, Status.SETTLING)[-1] > 2 * SETTLE_STEPS
    assert not flags[-1]


def test_samples_that_stay_beyond_the_open_gate_do_not_hold_a_node_at_its_first_gain():
    z, _ = feed("f32", [20, 50] * 8, seeded=False, gate=8)
    assert np.flatnonzero(np.abs(z - [20, 50] * 8) < 0.1).tolist() == [0, 1, 2, 3, 4]


def test_a_reset_starts_the_settling_again():
    z, flags = feed("f32", [20, 3e38, -3e38, -3e38, 3e38] + [25] * 30)
    last = raised(flags, Status.RESET)[-1]
    assert raised(flags, Status.SETTLING)[-1] >= last + SETTLE_STEPS - 1
    assert abs(z[-1] - 25) < 0.1
    assert not flags[-1]
