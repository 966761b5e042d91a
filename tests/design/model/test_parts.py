"""What each node keeps with `overlap`, the model that it runs, and the cuts that are refused."""

from dataclasses import replace

import control
import numpy as np
import pytest
from scipy.sparse import csr_array

from estimesh.design.analysis.cuts import moving_states, require_sound_cut
from estimesh.design.errors import InputError, NoDesignError
from estimesh.design.limits import check_size
from estimesh.design.model.observers import blank_filters
from estimesh.design.model.sampling import sample_plant
from support.local import carts, convoy, floor


def filters(problem):
    return blank_filters(problem, sample_plant(problem))


def discrete(problem):
    sampled = sample_plant(problem)
    plant = replace(problem.plant, time="discrete", A=sampled.A, B=sampled.B, E=sampled.E)
    return replace(problem, plant=plant)


def test_a_room_keeps_its_own_states_and_the_air_next_door():
    problem = floor(9)
    room = filters(problem)[4]
    assert room.states == ("air1", "air3", "air4", "wall4", "load4", "air5", "air7")
    A = problem.plant.A[np.ix_(room.keeps, room.keeps)] * np.c_[[0, 0, 1, 1, 1, 0, 0]]
    held = control.ss(A, problem.plant.B[list(room.keeps)][:, [4]], np.eye(7), 0).sample(60)
    assert np.allclose(room.A, held.A, atol=1e-14)
    assert np.allclose(room.B, held.B, atol=1e-16)


def test_each_ring_adds_the_subsystems_that_drive_the_last():
    assert filters(carts(7, design={"overlap": 1}))[3].states == (
        *("x1", "x2", "v2", "x3", "v3", "x4", "v4", "x5"),
    )


def test_a_sensed_subsystem_is_modelled_with_the_input_that_drives_it():
    states = filters(convoy(3))[1].states
    assert states[:3] == ("position0", "speed0", "acceleration0")
    assert states[6:] == ("throttle0", "throttle1")


def test_a_state_that_nobody_owns_is_modelled_by_those_that_it_drives():
    problem = carts(3)
    nodes = (*problem.nodes[:2], replace(problem.nodes[2], owns=()))
    assert filters(replace(problem, nodes=nodes))[1].states == ("x0", "x1", "v1", "x2", "v2")


@pytest.mark.parametrize("make", [lambda: floor(9), lambda: convoy(4)])
def test_a_link_compares_all_that_both_keep_and_nothing_else(make):
    problem = make()
    every = filters(problem)
    for node, own in zip(problem.nodes, every, strict=True):
        for sender, link in zip(node.listens_to, own.links, strict=True):
            theirs = (every[sender].T @ every[sender].keeps)[list(link.picks)]
            both = sorted({*own.keeps} & {*every[sender].keeps})
            assert list(theirs) == list(link.T @ own.keeps) == both


@pytest.mark.parametrize("h", [0.1, 30.0])
def test_sparse_sampling_equals_dense_sampling_in_any_units(h):
    problem = carts(12, push=0.1, sample_time=h)
    unit = 10.0 ** np.random.default_rng(0).integers(-6, 7, (24, 1))
    nodes = tuple(replace(node, Dw=np.eye(12)[[i]]) for i, node in enumerate(problem.nodes))
    problem, plant = replace(problem, nodes=nodes), problem.plant
    A, B, E = (csr_array(M) for M in (unit * plant.A / unit.T, unit * plant.B, unit * plant.E))
    exact = sample_plant(problem)
    found = sample_plant(replace(problem, plant=replace(plant, A=A, B=B, E=E)))
    assert np.allclose(found.A.toarray() / unit * unit.T, exact.A, rtol=0, atol=1e-8)
    assert np.allclose(found.B.toarray() / unit, exact.B, rtol=0, atol=1e-8)
    root, expected = (
        np.vstack([found.E.toarray() / unit, *found.Dw]),
        np.vstack([exact.E, *exact.Dw]),
    )
    size = np.linalg.norm(expected, axis=1, keepdims=True)
    assert np.abs((root @ root.T - expected @ expected.T) / size / size.T).max() < 1e-4
    assert h > 1 or found.A.nnz < 24 * 24 / 1.5


@pytest.mark.parametrize("form", [lambda problem: problem, discrete])
@pytest.mark.parametrize("plant", [{}, {"damping": 0.002}, {"push": 0.1}, {"anchor": 0.0}], ids=str)
def test_a_cut_through_states_that_come_to_rest_is_sound(form, plant):
    assert moving_states(form(carts(3, **plant)), range(6)) == set()


@pytest.mark.parametrize(
    "plant", [{"anchor": -0.5}, {"damping": 0.0}, {"anchor": 0.0, "push": 0.1}], ids=str
)
def test_a_cut_through_states_that_keep_moving_is_refused(plant):
    with pytest.raises(NoDesignError, match=r'"n1" holds x0, x2.*raise design.overlap to 2'):
        require_sound_cut(carts(3, **plant))


def test_a_discrete_plant_with_a_bad_cut_is_refused():
    with pytest.raises(NoDesignError, match="holds x1, v1"):
        require_sound_cut(discrete(carts(2, anchor=-0.5)))


def test_the_limits_with_overlap():
    problem = floor(9)
    hub = replace(problem.nodes[0], listens_to=tuple(range(1, 66)))
    check_size(replace(problem, nodes=problem.nodes * 40))
    for nodes, words in [
        (problem.nodes * 456, "4,104 nodes are beyond the limit of 4,096"),
        ((hub, *problem.nodes * 8), '"room0": 65 neighbours are beyond the limit of 64'),
    ]:
        with pytest.raises(InputError, match=words):
            check_size(replace(problem, nodes=nodes))
