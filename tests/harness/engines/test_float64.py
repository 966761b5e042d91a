"""The float64 simulation, against python-control and the f64 reference."""

from dataclasses import replace

import control
import numpy as np
import pytest

from estimesh.codegen.lowering.lower import lower
from estimesh.codegen.program.program import Status
from estimesh.harness.engines.float64 import Float64Network
from estimesh.harness.engines.network import (
    Event,
    plain_scenario,
    raw_signals,
    reference_nodes,
    run_scenario,
)
from estimesh.harness.engines.running import NodeLoop
from estimesh.harness.signals import (
    Plant,
    Signals,
    on_their_beats,
    simulate_plant,
    with_wild_samples,
)
from support.designs import example_design
from support.shapes import FEATURES, SHAPES


def test_a_lone_node_is_the_steady_state_kalman_filter():
    design = example_design("carts")
    design = replace(design, filters=tuple(replace(f, recovery=None) for f in design.filters))
    gains, node = design.filters[0], design.problem.nodes[0]
    signals = simulate_plant(design.problem, 200, np.random.default_rng(0)).signals
    update = np.eye(6) - gains.M @ node.C
    system = control.ss(gains.A @ update, gains.A @ gains.M, node.H @ update, node.H @ gains.M, 1)
    wanted = control.forced_response(system, U=signals.y[0].T).outputs
    got = Float64Network(design).run(signals, np.ones((200, 3), bool))[0]
    np.testing.assert_allclose(got[:, 0], np.squeeze(wanted), atol=1e-12)


def faulty_signals(design, steps, rng):
    """Samples off their beat, wild and missed, with a long gap. The radio has one too."""
    whole = Plant(design.problem).run(steps, rng, every_step=True).signals
    both = zip(whole.y, on_their_beats(design.problem, whole.y), strict=True)
    y = with_wild_samples(design, [np.where(rng.random(a.shape) < 0.1, a, b) for a, b in both], rng)
    *y, u = (np.where(rng.random(a.shape) < 0.1, np.nan, a) for a in (*y, whole.u))
    delivered = rng.random((steps, len(y))) < 0.8
    y[0][60:90], delivered[150:190] = np.nan, False
    return Signals(tuple(y), u), delivered


def assert_same(trace, outputs, status):
    others = np.uint16(Status.JOINING | Status.NEIGHBOUR_SILENT | Status.SATURATED)
    assert (trace.status == status & ~others).all()
    for own, reference in zip(trace.outputs, outputs, strict=True):
        np.testing.assert_allclose(own, reference, atol=1e-9)


@pytest.mark.parametrize("shape", SHAPES | FEATURES)
def test_chunks_with_faults_agree_with_the_f64_reference(shape):
    design = (SHAPES | FEATURES)[shape]()
    signals, delivered = faulty_signals(design, 320, np.random.default_rng(0))
    network, simulation = lower(design, "f64"), Float64Network(design)
    y, u = raw_signals(network, signals)
    v = [np.zeros_like(rows) for rows in y]
    z, status = NodeLoop(network, reference_nodes(network))(y, u, delivered, v)
    for rows in (slice(0, 7), slice(7, 7), slice(7, 8), slice(8, None)):
        trace = simulation.trace(signals.rows(rows), delivered[rows])
        assert_same(trace, [own[rows] for own in z], status[rows])
        np.testing.assert_allclose(np.hstack(trace.innovations), np.hstack(v)[rows], atol=1e-9)
    if shape == "guarded":
        assert 0.05 < np.mean(status & Status.SETTLING > 0) < 0.95
        assert (status & Status.SAMPLE_REJECTED).any()


def test_a_takeover_agrees_with_the_f64_reference():
    design = FEATURES["guarded"]()
    signals = simulate_plant(design.problem, 100, np.random.default_rng(0)).signals
    network, simulation = lower(design, "f64"), Float64Network(design)
    scenario, delivered = plain_scenario("", network, signals), np.ones((100, 3), bool)
    scenario.events[60], delivered[60, 1:] = [Event.REBOOT, Event.LOSE, Event.LOSE], False
    replies = list(run_scenario(network, reference_nodes(network), scenario))[61:]
    simulation.run(signals.rows(slice(60)), delivered[:60])
    simulation.reboot(0)
    trace = simulation.trace(signals.rows(slice(60, None)), delivered[60:])
    outputs = [[step[i].outputs for step in replies] for i in range(3)]
    assert_same(trace, outputs, np.array([[reply.status for reply in step] for step in replies]))
