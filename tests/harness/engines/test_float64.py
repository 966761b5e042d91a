"""The float64 simulation, against python-control and the f64 reference."""

import control
import numpy as np
import pytest

from estimesh.codegen.lowering.lower import lower
from estimesh.harness.engines.float64 import Float64Network
from estimesh.harness.engines.network import raw_signals, reference_nodes
from estimesh.harness.engines.running import NodeLoop
from estimesh.harness.signals import Signals, simulate_plant
from support.designs import example_design
from support.shapes import SHAPES


def test_a_lone_node_is_the_steady_state_kalman_filter():
    design = example_design("carts")
    gains, node = design.filters[0], design.problem.nodes[0]
    signals = simulate_plant(design.problem, 200, np.random.default_rng(0)).signals
    update = np.eye(6) - gains.M @ node.C
    system = control.ss(gains.A @ update, gains.A @ gains.M, node.H @ update, node.H @ gains.M, 1)
    wanted = control.forced_response(system, U=signals.y[0].T).outputs
    got = Float64Network(design).run(signals, np.ones((200, 3), bool))[0]
    np.testing.assert_allclose(got[:, 0], np.squeeze(wanted), atol=1e-12)


@pytest.mark.parametrize("shape", SHAPES)
def test_chunks_with_things_missed_agree_with_the_f64_reference(shape):
    design, rng = SHAPES[shape](), np.random.default_rng(0)
    whole = simulate_plant(design.problem, 60, rng).signals
    *y, u = (np.where(rng.random(a.shape) < 0.3, np.nan, a) for a in (*whole.y, whole.u))
    delivered = rng.random((60, len(y))) < 0.7
    network, simulation = lower(design, "f64"), Float64Network(design)
    loop = NodeLoop(network, reference_nodes(network))
    wanted, _ = loop(*raw_signals(network, Signals(tuple(y), u)), delivered)
    for rows in (slice(0, 7), slice(7, 7), slice(7, 8), slice(8, 60)):
        got = simulation.run(Signals(tuple(a[rows] for a in y), u[rows]), delivered[rows])
        for own, reference in zip(got, wanted, strict=True):
            np.testing.assert_allclose(own, reference[rows], atol=1e-11)
