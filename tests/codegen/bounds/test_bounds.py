"""Each bound holds on the compiled C, for inputs built to break it, and is not far off."""

import json
from dataclasses import asdict, replace

import numpy as np
import pytest

from estimesh.codegen.bounds.proof import prove
from estimesh.codegen.lowering.lower import lower
from estimesh.codegen.program.program import ROW_BITS, Block
from estimesh.design.errors import InputError, NoDesignError
from estimesh.design.synthesis import design_network
from support.designs import example_design, make_problem
from support.precision import Interpreted, runner, saturating_share, steady, worst_distances
from support.shapes import SHAPES

DESIGNS = {name: lambda name=name: example_design(name) for name in ("carts", "chua", "tclab")}


@pytest.mark.parametrize("number", ["q15", "q31"])
def test_the_worst_input_takes_an_accumulator_to_the_stated_share(number):
    design = SHAPES["once"]()
    network = lower(design, number)
    lowest, highest = network.number.lowest, network.number.highest
    sums = [
        (1 << shift) + sum(max(t.coefficient * lowest, t.coefficient * highest) for t in terms)
        for program in network.nodes
        for stage in program.stages
        for terms, shift in zip(stage.rows, stage.shifts, strict=True)
    ]
    reached = max(sums) / 2 ** (30 if number == "q15" else 31 + ROW_BITS)
    assert reached < 1
    assert prove(design, network).accumulator_share == pytest.approx(reached, rel=1e-3)


@pytest.mark.parametrize("name", DESIGNS)
def test_saturation_begins_just_beyond_the_safe_share(name):
    with runner(steady(DESIGNS[name]()), "q15") as compiled:
        proven = prove(compiled.design, compiled.network).safe_share
        assert 0.1 < proven <= saturating_share(compiled, 1000) + 2**-12 < 1.1 * proven


def test_tuned_start_up_gains_saturate_where_the_bound_says():
    interpreted = Interpreted(example_design("tclab"), "q15")
    bounds = prove(interpreted.design, interpreted.network)
    assert bounds.safe_share <= saturating_share(interpreted, 40) + 2**-12 < 1.1 * bounds.safe_share
    wanted = prove(steady(interpreted.design), interpreted.network)
    assert wanted.seeded_distance is None
    assert bounds.seeded_distance == pytest.approx(wanted.distance, rel=1e-3)
    assert bounds.seeded_safe_share == pytest.approx(wanted.safe_share, rel=1e-3)
    assert bounds.safe_share < wanted.safe_share / 2


@pytest.mark.slow
@pytest.mark.parametrize("number", ["q15", "q31"])
@pytest.mark.parametrize("name", ["tclab", "chua", "held"])
def test_aimed_inputs_approach_the_distance_and_never_pass_it(name, number):
    with runner(steady((DESIGNS | SHAPES)[name]()), number) as compiled:
        bounds = prove(compiled.design, compiled.network)
        stated = np.array([output.distance for output in bounds.outputs])
        reached = worst_distances(compiled, 600, stated.argmax()) / stated
    assert bounds.distance == stated.max()
    assert 0.1 < reached.max() <= 1


@pytest.mark.parametrize("name", DESIGNS)
def test_q31_is_safe_in_the_whole_ranges_and_as_stable_as_the_design(name):
    design = DESIGNS[name]()
    bounds = prove(design, lower(design, "q31"))
    assert (bounds.safe_share, bounds.steps) == (1.0, None)
    assert bounds.spectral_radius == pytest.approx(design.figures.spectral_radius, abs=1e-5)
    assert json.loads(json.dumps(asdict(bounds), allow_nan=False))["outputs"][0]["distance"] > 0


def test_coefficients_that_are_unstable_prove_nothing():
    design = SHAPES["bare"]()
    network = lower(design, "q15")
    stages = [
        replace(s, blocks=tuple(Block(b.source, -b.matrix) for b in s.blocks))
        if s.name != "measure"
        else s
        for s in network.nodes[0].stages
    ]
    wrong = replace(network, nodes=(replace(network.nodes[0], stages=stages), network.nodes[1]))
    with pytest.raises(NoDesignError, match="stable"):
        prove(design, wrong)


@pytest.mark.slow
def test_a_cycle_too_long_to_follow_is_bounded_for_its_start(monkeypatch):
    plant = {"time": "discrete", "A": [[1.0]], "E": [[0.1]], "state_range": 10}
    nodes = [{"C": [[1]], "noise_std": 0.2, "listens_to": list(range(i))} for i in range(6)]
    design = design_network(make_problem(plant, nodes))
    assert prove(design, lower(design, "q15")).steps is None
    monkeypatch.setattr("estimesh.codegen.bounds.reach.MOST_EVENTS", 40)
    network = lower(design, "q15")
    bounds = prove(design, network)
    assert 20 <= bounds.steps < 100
    reached = worst_distances(Interpreted(design, "q15"), bounds.steps, 5)
    assert 0.05 < (reached / [output.distance for output in bounds.outputs]).max() <= 1


def test_floats_have_no_such_bounds():
    with pytest.raises(InputError, match="f32"):
        prove(SHAPES["bare"](), lower(SHAPES["bare"](), "f32"))
