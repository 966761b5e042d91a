"""The simulated figures against exact ones, on networks small enough to have both."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import estimesh
from estimesh.design.analysis.figures import Analysis
from estimesh.design.large.analysis import Estimate
from estimesh.design.large.simulation.system import Surroundings
from estimesh.design.large.synthesis import assess_large, design_large
from estimesh.design.limits import is_large
from estimesh.design.progress import silent
from estimesh.design.recovery.plan import with_recovery
from estimesh.design.synthesis import assess
from support.local import carts, convoy, floor

CASES = {
    "rooms": lambda: floor(4, frame_bytes=6, crc=False),
    "vehicles": lambda: convoy(3, loss=0.1),
}


@cache
def designed(name):
    """The vehicles take thousands of steps to settle, so they go without their Recovery."""
    design = design_large(CASES[name](), silent, brief=name == "vehicles")
    if design.figures.brief:
        estimate = Estimate(Surroundings(design.problem), design.filters, silent)
        design = replace(design, figures=[*estimate.deepen(design.figures)][-1])
    return design, Analysis(design.problem, design.filters)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "ratio"), [("rooms", 1.01), ("vehicles", 1.15)])
def test_the_gains_are_near_the_limit_and_their_figures_near_the_exact_ones(name, ratio):
    design, analysis = designed(name)
    found, exact = design.figures, analysis.figures()
    assert exact.rms.network <= ratio * exact.rms.limit
    assert 0 < found.rms.uncertainty < 0.04 * exact.rms.network
    assert abs(found.rms.network - exact.rms.network) < 3 * found.rms.uncertainty
    assert found.burst_rms == pytest.approx(analysis.burst_rms(), rel=0.1)
    assert (found.rms.limit, found.rms.central, found.worst_case_gain) == (None, None, None)
    for node, truth in zip(found.nodes, exact.nodes, strict=True):
        assert node.state_std == pytest.approx(truth.state_std, rel=0.2, abs=1e-9)
        assert node.innovation_std == pytest.approx(truth.innovation_std, rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_outages_get_the_verdicts_of_the_exact_analysis(name):
    design, analysis = designed(name)
    exact = {replace(outage, rms=None, growth=None) for outage in analysis.outages()}
    assert set(design.figures.outages) == exact
    assert all(outage.stable for outage in exact if outage.survivable)


def test_the_slowest_mode_is_the_largest_eigenvalue():
    design, analysis = designed("vehicles")
    assert design.figures.spectral_radius == pytest.approx(analysis.spectral_radius, abs=1e-5)


def test_frames_keep_to_their_budget_and_gains_are_dropped():
    design = designed("rooms")[0]
    assert all(len(own.T) <= 2 and own.value_scale is not None for own in design.filters)
    assert design.savings.gains_dropped > 0
    assert design.savings.rms_share <= 0.005


def test_settling_and_patience_are_no_more_hopeful_than_the_exact_ones():
    design, analysis = designed("rooms")
    for own, exact in zip(design.filters, with_recovery(analysis, own_gains=True), strict=True):
        found, exact = own.recovery, exact.recovery
        assert 0.8 * exact.settle_steps <= found.settle_steps <= 1.5 * exact.settle_steps
        assert found.sensors[0].startup
        for link, truth in zip(found.links, exact.links, strict=True):
            assert truth.patience / 3 <= link.patience <= truth.patience


def test_one_unstable_node_is_found_and_named():
    design = designed("rooms")[0]
    filters = list(design.filters)
    filters[2] = replace(
        filters[2], M=filters[2].M * [[-1 if "load" in s else 1] for s in filters[2].states]
    )
    with pytest.raises(estimesh.NoDesignError, match=r'load2.*"room2".*multiplied by'):
        assess_large(design.problem, filters)
    with pytest.raises(estimesh.NoDesignError, match="not stable"):
        assess(design.problem, filters)


def test_only_large_networks_are_estimated():
    assert not is_large(floor(18))
    assert is_large(floor(36))


def test_a_cut_through_a_lasting_mode_is_refused():
    with pytest.raises(estimesh.NoDesignError, match=r'grow without bound: node "n0" holds x1'):
        estimesh.design_network(carts(4, anchor=0.0, damping=0.0))


@pytest.mark.parametrize("count", [4, 36])
def test_a_node_that_hears_nothing_of_what_it_holds_is_refused(count):
    problem = floor(count)
    deaf = replace(problem.nodes[0], listens_to=(), weights=np.zeros(0))
    with pytest.raises(estimesh.NoDesignError, match=r'"room0" cannot .* add "room1"'):
        estimesh.design_network(replace(problem, nodes=(deaf, *problem.nodes[1:])))


@pytest.mark.parametrize(
    ("problem", "what"),
    [
        (lambda: floor(36, poll_every=60_000), "240,000 steps between two turns"),
        (lambda: carts(170, design={"overlap": 30}), "entries in all nodes' own A"),
        (lambda: floor(64, {"overlap": 9}), "kept states are beyond the limit of 128"),
    ],
)
def test_sizes_beyond_the_limits_are_refused(problem, what):
    with pytest.raises(estimesh.InputError, match=what):
        estimesh.design_network(problem())


def test_vehicles_that_know_only_their_distances_are_refused():
    problem = convoy(3)
    lost = replace(problem.nodes[0], C=problem.nodes[0].C[[0, 0]])
    with pytest.raises(estimesh.NoDesignError, match=r"no sensor of any node .* position0"):
        design_large(replace(problem, nodes=(lost, *problem.nodes[1:])), silent, brief=True)


@pytest.mark.parametrize(
    ("asked", "key"), [({"objective": "hinf"}, "objective"), ({"method": "consensus"}, "overlap")]
)
def test_what_a_large_network_cannot_have_is_refused_by_name(asked, key):
    with pytest.raises(estimesh.InputError, match=f"design.{key}"):
        estimesh.design_network(floor(36), **asked)
