"""The bounds against the reference interpreter, for every feature and for large networks."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from estimesh.codegen.bounds import neighbourhoods
from estimesh.codegen.bounds.format_check import rounding_error
from estimesh.codegen.bounds.proof import error_peaks, prove
from estimesh.codegen.lowering.lower import lower
from support.designs import make_problem
from support.local import carts
from support.made_up import made_up
from support.precision import Interpreted, saturating_share, worst_distances
from support.shapes import FEATURES


def held():
    """Held slots, with start-up gains before and after a spell of the steady ones."""
    design = made_up(replace(FEATURES["strided"]().problem, poll_every=4), hold=True)
    first, middle, last = design.filters
    links = tuple(
        replace(link, startup=(link.startup[0], replace(link.startup[1], start=2)))
        for link in middle.recovery.links
    )
    middle = replace(middle, recovery=replace(middle.recovery, links=links))
    return replace(design, filters=(first, middle, last))


def distances(bounds):
    return np.array([output.distance for output in bounds.outputs])


@pytest.mark.parametrize("name", ["guarded", "short", "local", "held"])
def test_saturation_begins_just_beyond_the_safe_share(name):
    runner = Interpreted(FEATURES.get(name, held)(), "q15")
    proven = prove(runner.design, runner.network).safe_share
    assert (
        0.1
        < proven
        <= saturating_share(runner, 150 if name == "held" else 60) + 2**-12
        < 1.2 * proven
    )


@pytest.mark.parametrize(
    ("name", "number"), [("guarded", "q31"), ("short", "q15"), ("local", "q31"), ("held", "q15")]
)
def test_aimed_inputs_approach_the_distance_and_never_pass_it(name, number):
    runner = Interpreted(FEATURES.get(name, held)(), number)
    stated = distances(prove(runner.design, runner.network))
    reached = worst_distances(runner, 60, stated.argmax()) / stated
    assert (0.05 if number == "q15" else 0.5) < reached.max() <= 1


def test_a_start_up_gain_can_set_the_safe_share():
    plant = {"time": "discrete", "A": [[0.9]], "E": [[0.1]], "state_range": 4}
    design = made_up(make_problem(plant, [{"C": [[1]], "noise_std": 0.01}]))
    network = lower(design, "q15")
    (program,), usual = network.nodes, prove(design, network).safe_share
    first, *later = program.sampling[0].startup
    wild = replace(first, shifts=(first.shifts[0] - 3,))
    program = replace(program, sampling=(replace(program.sampling[0], startup=(wild, *later)),))
    runner = Interpreted(design, "q15")
    runner.network = replace(network, nodes=(program,))
    proven = prove(design, runner.network).safe_share
    assert proven <= saturating_share(runner, 20) + 2**-12 < 1.05 * proven < usual / 2


def in_pieces(monkeypatch, states):
    monkeypatch.setattr(neighbourhoods, "MOST_WHOLE", 0)
    monkeypatch.setattr(neighbourhoods, "_MOST_WHOLE_AT_LAST", 0)
    monkeypatch.setattr(neighbourhoods, "_CORE_STATES", states)


@cache
def row():
    return made_up(carts(7, push=0.1, poll_every=2, latency=2), recovery=False)


def test_neighbourhoods_give_a_little_more_than_the_whole(monkeypatch):
    design, network = row(), lower(row(), "q15")
    sizes = [{"x": np.full(len(gains.A), 1e-3)} for gains in design.filters]

    def figures():
        bounds, expected = prove(design, network), rounding_error(design, network).outputs
        assert bounds.steps is None
        peaks = error_peaks(design, network, sizes)[0]
        return np.r_[1 / bounds.safe_share, distances(bounds), peaks], np.concatenate(expected)

    whole, expected = figures()
    in_pieces(monkeypatch, 10)
    assert all(part.rim for part in next(neighbourhoods.partitions(design)))
    pieces, guessed = figures()
    assert (0.999 * whole <= pieces).all()
    assert (pieces <= 1.5 * whole).all()
    np.testing.assert_allclose(guessed, expected, rtol=0.2)


def test_a_chain_that_passes_everything_on_is_bounded_for_its_start(monkeypatch):
    """Each node measures only its distance from the one before, so no influence ever fades."""
    count = 8
    plant = {"time": "discrete", "A": np.eye(count), "E": 0.1 * np.eye(count), "state_range": 4}
    C = np.eye(count) - np.eye(count, k=-1)
    nodes = [
        {"C": C[[i]], "noise_std": 0.1, "owns": [f"x{i + 1}"], "listens_to": [i - 1][:i]}
        for i in range(count)
    ]
    design = made_up(make_problem(plant, nodes, design={"overlap": 0}), recovery=False)
    runner = Interpreted(design, "q31")
    in_pieces(monkeypatch, 1)
    bounds = prove(design, runner.network)
    assert bounds.steps == 66
    assert 0 < (worst_distances(runner, bounds.steps, count - 1) / distances(bounds)).max() <= 1
