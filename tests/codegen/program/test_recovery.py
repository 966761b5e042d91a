"""What docs/recovery.md says of tuned designs. benchmarks/recovery.py runs the same for longer."""

from functools import cache

import numpy as np
import pytest
import recovery
from field import excess, interpreted, play

from estimesh.codegen.program.program import Status
from estimesh.design.synthesis import design_network
from estimesh.harness.signals import Plant
from support.designs import example_design

WHOLE, SHORT = recovery.RADIOS
both = pytest.mark.parametrize(("radio", "number"), [(WHOLE, "f32"), (SHORT, "q15")])


@cache
def tclab(radio):
    return design_network(recovery.tclab(**recovery.RADIOS[radio]))


@cache
def built(radio, number):
    return interpreted(tclab(radio), number)


def test_short_frames_keep_the_value_that_only_speeds_up_the_settling():
    assert max(own.recovery.settle_steps for own in tclab(SHORT).filters) <= 50


@both
def test_a_warm_start_neither_overshoots_nor_lingers(radio, number):
    peak, settled = recovery.warm_start(built(radio, number), runs=3)
    assert peak < 1.2
    assert settled <= 50


@both
def test_a_reboot_leaves_the_neighbour_unharmed(radio, number):
    neighbour, quiet, settling = recovery.reboots(built(radio, number), places=(0, 6))
    assert neighbour < 6
    assert 0 < quiet < 6
    assert settling > 10


@both
def test_wild_samples_do_no_harm_and_a_lasting_jump_is_followed(radio, number):
    assert recovery.wild_samples(built(radio, number)) < 6
    assert recovery.lasting_jump(built(radio, number)) <= 100


def test_the_gate_takes_every_right_sample_after_a_gap():
    design, rng = tclab(WHOLE), np.random.default_rng(0)
    run = Plant(design.problem).run(900, rng)
    for start in (100, 500):
        run.signals.y[0][start : start + 300] = np.nan
    record = play(built(WHOLE, "f32"), run.signals)
    left = record.outputs[0] - run.truth(design.problem, 0)
    gate = 8 * design.figures.nodes[0].innovation_std[0]
    assert np.abs(left[[400, 800], 2]).max() > gate
    assert not (record.status[0] & Status.SAMPLE_REJECTED).any()


def test_frames_so_late_that_they_move_the_clock_raise_settling():
    sender, listener = built(SHORT, "q15").nodes
    zero = np.zeros(6, np.int16)
    for node, step in ((sender, 90), (listener, 101)):
        node.init()
        node.seed(zero)
        node.set_step(step)
    flagged = []
    for _ in range(3):
        listener.receive(sender.send())
        flagged.append(bool(listener.step(zero[:1], zero[:2])[1] & Status.SETTLING))
    assert flagged == [False, False, True]


def test_no_large_error_goes_unflagged_under_mixed_faults():
    errors, record = recovery.mixed_faults(built(WHOLE, "q15"), 1500)
    assert np.sum(errors > 10) > 10
    assert recovery.unflagged(errors, record, Status.SETTLING).max() < 10
    assert np.mean(np.array(record.status) == 0) > 0.1


def test_start_up_gains_do_no_harm_when_one_node_of_a_ring_is_switched_on_late():
    design, steps = example_design("six_state"), 400
    run = Plant(design.problem).run(steps, np.random.default_rng(0))
    off = (np.arange(steps)[:, None] < 4) & (np.arange(4) == 0)
    errors = excess(design, run, play(interpreted(design, "f32"), run.signals, off=off))
    assert np.nanmax(errors[:, 300:]) < 15
