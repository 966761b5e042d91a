"""The simulated plant has the statistics that its problem states."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from estimesh.harness import signals
from estimesh.harness.signals import Plant
from support.designs import make_problem


def cell(pole=0.9):
    """Two states and two inputs, of which the second node knows only the first."""
    plant = {"time": "discrete", "A": [[pole, 0], [0.1, 0.5]], "B": np.eye(2), "E": 0.1 * np.eye(2)}
    plant |= {"state_range": 50, "input_range": 40, "operating_point": [1, 2], "H": [[1, 1]]}
    node = {"C": np.eye(2), "Du": [[0, 0], [0, 3]], "noise_std": 1e-9}
    problem = make_problem(plant, [node, node], sample_time=0.25)
    first, second = problem.nodes
    first = replace(first, offset=np.array([7.0, 0]), sample_every=(1, 4))
    second = replace(second, inputs=(0,), Hu=np.array([[0.0, 2]]), output_offset=np.array([5.0]))
    drift = replace(problem.plant, input_drift=np.array([9.0, 0.8]))
    return replace(problem, plant=drift, nodes=(first, second))


def test_sensors_and_outputs_follow_their_equations():
    problem = cell()
    run = Plant(problem).run(40, np.random.default_rng(0), start=np.array([3.0, 0]))
    (x1, x2), u2, y = run.x.T, run.signals.u[:, 1], run.signals.y[0]
    assert run.x[0].tolist() == [4, 2]
    assert y[:, 0] == pytest.approx(x1 + 7)
    assert np.flatnonzero(np.isfinite(y[:, 1])).tolist() == list(range(0, 40, 4))
    assert y[::4, 1] == pytest.approx((x2 + 3 * u2)[::4])
    assert run.truth(problem, 1)[:, 0] == pytest.approx(x1 + x2 + 2 * u2 + 5)


def test_an_input_that_some_node_does_not_know_is_a_random_walk():
    known, drifting = np.diff(Plant(cell()).run(8000, np.random.default_rng(0)).signals.u.T)
    assert np.count_nonzero(known) == 7
    assert drifting.std() == pytest.approx(0.8 * np.sqrt(0.25), rel=0.03)
    assert abs(np.corrcoef(drifting[1:], drifting[:-1])[0, 1]) < 0.04


def test_a_confined_walk_keeps_the_plant_in_range():
    free, confined = (
        Plant(cell()).run(30_000, np.random.default_rng(0), drive=0, confined=choice)
        for choice in (False, True)
    )
    assert np.abs(free.x).max() > 60 > np.abs(confined.x).max() > 40
    assert np.diff(confined.signals.u[:, 1]).std() == pytest.approx(0.4, rel=0.03)


@pytest.mark.parametrize("pole", [0.9, 1.02])
def test_a_sparse_plant_runs_as_the_dense_one(monkeypatch, pole):
    dense = cell(pole)
    wanted = Plant(dense).run(50, np.random.default_rng(0))
    monkeypatch.setattr(signals, "_MOST_DENSE", 0)

    def thinned(owner, *names):
        return replace(owner, **{name: sparse.csr_array(getattr(owner, name)) for name in names})

    nodes = tuple(thinned(node, "C", "Du", "Dw", "H", "Hu") for node in dense.nodes)
    problem = replace(dense, plant=thinned(dense.plant, "A", "B", "E"), nodes=nodes)
    got = Plant(problem).run(50, np.random.default_rng(0))
    np.testing.assert_allclose(np.hstack(got.signals.y), np.hstack(wanted.signals.y))
    np.testing.assert_allclose(got.truth(problem, 1), wanted.truth(dense, 1))
    assert Plant(problem).growth() == pytest.approx(pole)
    unranged = replace(problem, plant=replace(problem.plant, state_range=None))
    guess = Plant(replace(dense, plant=replace(dense.plant, state_range=None))).extent
    assert Plant(unranged).extent == pytest.approx(guess, rel=0.3)
