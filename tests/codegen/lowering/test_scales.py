"""Scales hold real signals, are powers of two, and depend on the design alone."""

import math
import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from estimesh.codegen.lowering.lower import lower
from estimesh.design.errors import InputError
from estimesh.design.model.sampling import sample_plant
from estimesh.design.synthesis import design_network
from estimesh.harness.signals import Signals
from estimesh.storage.design_file import save_design
from support.designs import EXAMPLES, example_design, make_problem
from support.precision import runner
from support.shapes import SHAPES


@pytest.mark.parametrize("number", ["q15", "q31"])
def test_scales_are_powers_of_two_that_linked_nodes_share(number):
    design = SHAPES["once"]()
    network = lower(design, number)
    for program in network.nodes:
        signals = [signal for vector in "yuxz" for signal in program.signals(vector)]
        assert {math.frexp(signal.scale)[0] for signal in signals} == {0.5}
        assert program.states == network.nodes[0].states
    full = [signal.scale * network.number.highest for signal in network.nodes[0].states]
    assert (full > design.problem.plant.state_range).all()


@pytest.mark.parametrize("number", ["q15", "q31"])
@pytest.mark.parametrize("name", EXAMPLES)
def test_the_examples_copy_their_outputs_and_need_no_second_prediction(name, number):
    for program in lower(example_design(name), number).nodes:
        stages = {stage.name: stage for stage in program.stages}
        assert all(stages["output"].copied(row) for row in range(len(program.outputs)))
        assert "predict_rest" not in stages


def free_run(problem, x, steps):
    """The plant left to itself from x, for as long as it stays in its ranges."""
    plant, A, rows = problem.plant, sample_plant(problem).A, []
    while len(rows) < steps and (np.abs(x) <= plant.state_range).all():
        rows.append(x + plant.operating_point)
        x = A @ x
    y = tuple(np.array(rows) @ node.C.T for node in problem.nodes)
    return Signals(y, np.tile(plant.input_operating_point, (len(rows), 1)))


@pytest.mark.slow
@pytest.mark.parametrize(("number", "share"), [("q15", 0.5), ("q31", 1.0)])
@pytest.mark.parametrize("name", EXAMPLES)
def test_a_start_far_from_the_operating_point_does_not_saturate(name, number, share):
    problem, rng = example_design(name).problem, np.random.default_rng(0)
    with runner(example_design(name), number) as compiled:
        for signs in rng.choice([-1, 1], (12, len(problem.plant.states))):
            assert not compiled.run(
                free_run(problem, share * signs * problem.plant.state_range, 300)
            )[2]


@pytest.mark.parametrize(
    ("given", "named"),
    [({}, "state_range and plant.input_range"), ({"state_range": 1}, "from plant.input_range,")],
)
def test_missing_ranges_are_named(given, named):
    plant = {"time": "discrete", "A": [[0.5]], "B": [[1]], "E": [[1]]} | given
    design = design_network(make_problem(plant, [{"C": [[1]], "noise_std": 1}]))
    with pytest.raises(InputError, match=named):
        lower(design, "q15")


def test_units_of_a_power_of_two_change_the_scales_and_no_coefficient():
    design, k = example_design("chua"), 2.0**-40
    problem, figures = design.problem, design.figures
    ranges = k * problem.plant.state_range
    nodes = tuple(replace(node, noise=k * node.noise) for node in problem.nodes)
    sizes = ("output_rms", "state_std", "innovation_std")
    smaller = replace(
        design,
        problem=replace(problem, plant=replace(problem.plant, state_range=ranges), nodes=nodes),
        filters=tuple(replace(gains, state_range=ranges) for gains in design.filters),
        figures=replace(
            figures,
            rms=replace(figures.rms, network=k * figures.rms.network),
            nodes=tuple(replace(n, **{s: k * getattr(n, s) for s in sizes}) for n in figures.nodes),
        ),
    )
    for usual, small in zip(lower(design, "q15").nodes, lower(smaller, "q15").nodes, strict=True):
        assert [k * s.scale for s in usual.states] == [s.scale for s in small.states]
        assert [stage.rows for stage in usual.stages] == [stage.rows for stage in small.stages]


def test_other_vector_instructions_give_the_same_programs_and_no_solver_is_loaded(tmp_path):
    save_design(SHAPES["held"](), tmp_path / "design.json")
    script = """
import sys
from pathlib import Path
from estimesh.codegen.program.numbers import FORMATS
from estimesh.codegen.lowering.lower import lower
from estimesh.storage.design_file import load_design
design = load_design(Path(sys.argv[1]))
print([lower(design, number).fingerprint for number in FORMATS])
assert "cvxpy" not in sys.modules
"""
    old = {"OPENBLAS_CORETYPE": "Nehalem", "NPY_DISABLE_CPU_FEATURES": "X86_V3 X86_V4 AVX2 FMA3"}
    command = [sys.executable, "-c", script, str(tmp_path / "design.json")]
    first, second = (subprocess.check_output(command, env=os.environ | env) for env in ({}, old))
    assert first == second
