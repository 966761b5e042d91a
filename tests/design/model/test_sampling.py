"""Exact sampling, against python-control and closed forms."""

import control
import numpy as np
import pytest

from estimesh.design.errors import InputError
from estimesh.design.model.sampling import sample_plant
from support.designs import example_problem, make_problem


def sampled(A, E, h, **sensor):
    plant = {"time": "continuous", "A": A, "E": E}
    node = {"C": np.ones((1, len(A))), "noise_std": 1, **sensor}
    return sample_plant(make_problem(plant, [node], sample_time=h))


def test_a_and_b_equal_a_zero_order_hold():
    problem = example_problem("tclab")
    held = control.ss(problem.plant.A, problem.plant.B, np.eye(6), 0).sample(problem.sample_time)
    plant = sample_plant(problem)
    assert np.allclose(plant.A, held.A, rtol=1e-12, atol=1e-15)
    assert np.allclose(plant.B, held.B, rtol=1e-12, atol=1e-15)


def test_the_noise_of_two_integrators_and_its_share_in_a_sensor():
    h = 0.3
    plant = sampled([[0, 1], [0, 0]], [[0], [1]], h, Dw=[[1.0]])
    assert np.allclose(plant.E @ plant.E.T, [[h**3 / 3, h**2 / 2], [h**2 / 2, h]])
    assert np.allclose(plant.E @ plant.Dw[0].T, [[h / 2], [1]])
    assert np.allclose(plant.Dw[0] @ plant.Dw[0].T, 1 / h)


def test_a_stiff_plant_does_not_overflow():
    poles = np.array([1e8, 1e-3])
    plant = sampled(np.diag(-poles), np.eye(2), 1.0)
    assert np.diag(plant.E @ plant.E.T) == pytest.approx(
        -np.expm1(-2 * poles) / 2 / poles, abs=0, rel=1e-6
    )


def test_growth_beyond_any_number_is_an_input_error():
    with pytest.raises(InputError, match="sample faster"):
        sampled([[1000.0]], [[1.0]], 1.0)
