"""The engines agree with each other, and the compiled C with the design's own figures."""

from dataclasses import replace

import numpy as np
import pytest

from estimesh.codegen.program.program import Status
from estimesh.design.synthesis import design_network
from estimesh.harness.engines.compiled import CompiledNetwork, compiled_library
from estimesh.harness.engines.running import open_engine
from estimesh.harness.signals import Signals, simulate_plant
from support.builds import write_build
from support.designs import example_design, example_problem
from support.shapes import SHAPES


def measured_rms(build, runs, steps, settle):
    """Pooled over runs that start with the plant and the nodes at the operating point."""
    problem, rng, squares = build.design.problem, np.random.default_rng(1), []
    with compiled_library(build) as library:
        network = CompiledNetwork(build.network, library)
        for _ in range(runs):
            run = simulate_plant(problem, steps, rng)
            for node in network.nodes:
                node.init()
            delivered = rng.random((steps, len(problem.nodes))) >= problem.loss
            z, _ = network.run(run.signals.y, [run.signals.u] * len(problem.nodes), delivered)
            errors = [(z[i] - run.truth(problem, i))[settle:] for i in range(len(z))]
            squares.append([np.mean(np.sum(error**2, axis=1)) for error in errors])
    return np.sqrt(np.mean(squares)), np.sqrt(np.mean(squares, axis=0))


@pytest.mark.parametrize(
    ("example", "loss", "runs", "steps", "settle"),
    [
        ("carts", 0.0, 1, 300_000, 2000),
        ("six_state", 0.0, 1, 400_000, 2000),
        ("tclab", 0.4, 1, 300_000, 2000),
        ("chua", 0.3, 300, 1200, 400),
    ],
)
def test_the_reported_rms_is_that_of_the_compiled_c(tmp_path, example, loss, runs, steps, settle):
    design = design_network(replace(example_problem(example), loss=loss), brief=True)
    network, nodes = measured_rms(write_build(design, tmp_path), runs, steps, settle)
    assert network == pytest.approx(design.figures.rms.network, rel=0.03)
    assert nodes == pytest.approx([node.rms.network for node in design.figures.nodes], rel=0.05)


@pytest.mark.parametrize("shape", ["once", "held"])
def test_engines_agree_across_chunks_gaps_and_losses(tmp_path, shape):
    build, rng = (
        write_build(SHAPES[shape](), tmp_path, "f64", optimize="size"),
        np.random.default_rng(0),
    )
    signals = simulate_plant(build.design.problem, 90, rng).signals
    for values in (*signals.y, signals.u):
        values[rng.random(values.shape) < 0.1] = np.nan
    delivered = rng.random((90, 3)) > 0.3

    def run(engine, *chunks):
        with open_engine(build, engine) as advance:
            parts = [
                advance(
                    Signals(tuple(y[rows] for y in signals.y), signals.u[rows]), delivered[rows]
                )
                for rows in chunks
            ]
        status = np.vstack([part.status for part in parts])
        return np.vstack([np.hstack(part.outputs + part.innovations) for part in parts]), status

    c, c_status = run("c", slice(0, 31), slice(31, 90))
    reference, status = run("reference", slice(0, 90))
    plain, plain_status = run("float64", slice(0, 7), slice(7, 90))
    radio = int(Status.JOINING | Status.NEIGHBOUR_SILENT)
    assert c.tobytes() == reference.tobytes() and (c_status == status).all()
    assert plain == pytest.approx(c, abs=1e-10) and (plain_status | radio == status | radio).all()


def test_a_sample_beyond_full_scale_is_flagged(tmp_path):
    build = write_build(example_design("tclab"), tmp_path, "q15")
    signals = Signals((np.array([[23.0]]), np.array([[23.0]])), np.array([[0.0, 1e6]]))
    with open_engine(build, "reference") as advance:
        assert advance(signals, np.ones((1, 2), bool)).status.tolist() == [
            [Status.SATURATED | Status.SETTLING] * 2
        ]
