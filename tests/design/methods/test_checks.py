"""What stands between a solver's answer and a guarantee."""

import control
import cvxpy as cp
import numpy as np
import pytest

from estimesh.design.errors import NoDesignError
from estimesh.design.methods import propose
from estimesh.design.methods.common.norms import System, hinf_norm
from estimesh.design.methods.decentralized import hinf as decentralized_hinf
from estimesh.design.methods.round_robin.polled_gain import polled_gain
from support.variants import vary


@pytest.fixture
def boastful_solver(monkeypatch):
    """It says "optimal", with each lone scalar a tenth lower than the inequalities allow."""
    solve = cp.Problem.solve

    def boast(problem, **options):
        solve(problem, **options)
        for variable in problem.variables():
            if variable.ndim == 0 and variable.value is not None:
                variable.value = 0.9 * variable.value

    monkeypatch.setattr(cp.Problem, "solve", boast)


@pytest.mark.usefixtures("boastful_solver")
@pytest.mark.parametrize(
    ("problem", "honest"),
    [
        (vary("carts", "decentralized-hinf"), 0.31495),
        (vary("chua", "round-robin", alpha=0.1, epsilon=0.1), 0.6356),
    ],
)
def test_optimal_with_a_failing_inequality_is_never_a_guarantee(problem, honest, monkeypatch):
    monkeypatch.setattr("estimesh.design.methods._SPEED_UPS", (1,))
    try:
        gamma = propose(problem).guarantee.gamma
    except NoDesignError:
        gamma = np.inf
    assert gamma >= honest


def test_a_promise_below_the_achieved_norm_is_refused(monkeypatch):
    monkeypatch.setattr(decentralized_hinf, "hinf_norm", lambda system: 1.01 * hinf_norm(system))
    with pytest.raises(NoDesignError, match=r"promises 0\.3149.* but its gains achieve 0\.318"):
        propose(vary("carts", "decentralized-hinf"))


def random_system(seed):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(5, 5))
    A -= (np.linalg.eigvals(A).real.max() + 10.0 ** -(seed % 4)) * np.eye(5)
    return System(A, rng.normal(size=(5, 2)), rng.normal(size=(2, 5)), np.zeros((2, 2)))


@pytest.mark.parametrize("seed", range(8))
def test_the_hinf_norm_agrees_with_python_control(seed):
    system = random_system(seed)._replace(D=np.full((2, 2), seed // 4))
    expected = control.norm(control.ss(*system), "inf", tol=1e-8, method="scipy")
    assert hinf_norm(system) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("guess", [0.1, 3.0, 1e6])
def test_the_polled_gain_without_jumps_is_the_hinf_norm(guess):
    system = random_system(2)
    expected = hinf_norm(system)
    gain = polled_gain(*system[:3], [np.eye(5)], 0.3, guess * expected)
    assert gain == pytest.approx(expected, rel=2e-4)


def test_the_polled_gain_of_an_integrator_that_is_reset():
    """Wirtinger's inequality is tight: 2Δ/π."""
    one = np.ones((1, 1))
    assert polled_gain(0 * one, one, one, [0 * one], 5.0, 1.0) == pytest.approx(
        10 / np.pi, rel=2e-4
    )


def test_an_unstable_system_has_no_gain():
    one = np.ones((1, 1))
    assert hinf_norm(System(one, one, one, one)) == np.inf
    assert polled_gain(-one, one, one, [3 * one], 1.0, 1.0) == np.inf
