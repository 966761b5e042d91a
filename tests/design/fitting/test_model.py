"""Identifying a whole model, against the plant that made the log."""

from dataclasses import replace

import control
import numpy as np
import pytest
from scipy.signal import lfilter

import estimesh
from estimesh.design.fitting.model.modal import modal_basis
from support.recordings import outline, random_plant, record

PLANT = random_plant(2, 4, slowest=0.9)


@pytest.fixture
def fit(tmp_path):
    def run(logs, order=None, text=None):
        (tmp_path / "rig.toml").write_text(text or outline(), encoding="utf-8")
        return estimesh.fit(tmp_path / "rig.toml", logs, order, warn=lambda _: None)

    return run


def log_of(problem=PLANT, steps=2500, seed=0, **options):
    return record(problem, steps, seed, **{"hold": 5, "low": 2, "high": 4} | options)[0]


def response(problem, C):
    """From the inputs, at a few frequencies."""
    plant = problem.plant
    shifts = np.exp(1j * np.linspace(0, 3, 20))[:, None, None] * np.eye(len(plant.A))
    return C @ np.linalg.solve(shifts - plant.A, plant.B)


def check_dynamics(found, truth=PLANT, within=0.03):
    left, right = found.problem.nodes
    own = response(found.problem, np.vstack([left.C, right.C, left.H]))
    own += np.vstack([left.Du, right.Du, left.Hu])
    true = response(truth, np.vstack([node.C for node in truth.nodes]))
    assert np.abs(own - true).max() < within * np.abs(true).max()


def best_error(truth):
    """Of the true plant's Kalman filter, for "z" from "a" and "b", with the noise of "z"."""
    C, (*R, own) = (np.vstack([n.C for n in truth.nodes]), [n.noise[0] ** 2 for n in truth.nodes])
    A, E = truth.plant.A, truth.plant.E
    P = control.dlqe(A, np.eye(len(A)), C[:2], E @ E.T, np.diag(R))[1]
    P = P - P @ C[:2].T @ np.linalg.solve(C[:2] @ P @ C[:2].T + np.diag(R), C[:2] @ P)
    return np.sqrt(C[2] @ P @ C[2] + own)


@pytest.mark.parametrize(
    ("seed", "n", "noise", "disturbance"),
    [(0, 2, 0.05, 0.03), (1, 3, 0.05, 0.03), (3, 6, 1e-3, 0.2)],
)
def test_the_order_the_dynamics_and_the_error(fit, seed, n, noise, disturbance):
    truth = random_plant(seed, n, noise=noise, disturbance=disturbance, slowest=0.9)
    found = fit(log_of(truth, 4000))
    assert (found.order, found.warnings) == (n, ())
    check_dynamics(found, truth, 0.05)
    virtual = found.held_out["z"]
    assert virtual.virtual and not found.held_out["a"].virtual
    assert [virtual.error, virtual.expected] == pytest.approx([best_error(truth)] * 2, rel=0.1)
    A = found.problem.plant.A
    assert np.count_nonzero(A) <= 2 * n and np.abs(np.linalg.eigvals(A)).max() < 1


def test_a_design_from_it_keeps_its_stated_rms_in_absolute_units(fit):
    found = fit(log_of(), text=outline(outputs=("z", "b")))
    assert [node.noise[0] for node in found.problem.nodes] == pytest.approx([0.05] * 2, rel=0.15)
    assert found.problem.plant.input_operating_point == pytest.approx([3, 3], abs=0.1)
    design = estimesh.design_network(found.problem)
    log, states = record(PLANT, 3000, 1, hold=5, low=2, high=4)
    run, errors = estimesh.replay(design, log), []
    for node in PLANT.nodes[1:]:
        true = states @ node.C[0] + node.offset
        errors += [
            (run.estimates[f"{name}.{node.name}"] - true)[100:] for name in ("left", "right")
        ]
    measured = np.sqrt(2 * np.mean(np.square(errors)))
    assert measured == pytest.approx(design.figures.rms.network, rel=0.15)


def test_feedback_does_not_bend_the_model(fit):
    found = fit(log_of(hold=20, low=-0.3, high=0.3, control=lambda y: np.array([-0.2 * y[0], 0])))
    check_dynamics(found, within=0.06)
    assert not any(node.Du.any() for node in found.problem.nodes)
    assert "as under feedback" in found.warnings[0]


def test_feedthrough_and_several_logs(fit):
    first, *others = PLANT.nodes
    truth = replace(PLANT, nodes=(replace(first, Du=np.array([[0.7, 0]])), *others))
    logs = [{k: v[50:] for k, v in log_of(truth, 700, seed).items()} for seed in range(3)]
    found = fit(logs, 4)
    assert found.problem.nodes[0].Du[0] == pytest.approx([0.7, 0], abs=0.02)
    assert found.held_out["z"].error == pytest.approx(best_error(PLANT), rel=0.15)


def test_missed_samples_and_a_slow_reference(fit):
    log, rng = log_of(steps=1200), np.random.default_rng(0)
    log["a"][rng.random(1200) < 0.15] = np.nan
    log["z"][np.arange(1200) % 5 > 0] = np.nan
    found = fit(log, 4)
    check_dynamics(found, within=0.05)
    assert found.held_out["z"].error < 1.25 * best_error(PLANT)
    assert ['"z" misses many steps' in warning for warning in found.warnings] == [True]


def test_a_slow_sensor_gets_its_sample_every(fit):
    log = log_of(steps=1500)
    log["b"][np.arange(1500) % 4 > 0] = np.nan
    assert [node.sample_every for node in fit(log, 4).problem.nodes] == [(1,), (4,)]


def test_noise_that_a_sensor_shares_with_the_plant(fit):
    """No sum of a first-order signal and white noise has this spectrum: it falls at low rates."""
    rng = np.random.default_rng(0)
    log = {name: lfilter([1, -0.9], [1, -0.5], rng.standard_normal(4000)) for name in "ab"}
    found = fit(log, 2, outline(0, outputs="a"))
    for own in found.held_out.values():
        assert [own.error, own.expected] == pytest.approx([1, 1], rel=0.06)
    assert np.abs(found.problem.nodes[0].Dw).max() > 0.3


def test_a_long_delay_and_a_log_without_noise(fit):
    u = np.random.default_rng(0).standard_normal(1000)
    a = lfilter([0] * 9 + [1], [1, -0.8], u)
    found = fit({"u0": u, "a": a, "b": 2 * a}, text=outline(1, outputs="a"))
    assert found.order == 9
    assert found.held_out["a"].model_alone < 1e-3
    assert np.abs(found.problem.nodes[0].C).max() < 100


def test_a_growing_mode_is_made_stable_and_reported(fit):
    rng = np.random.default_rng(0)
    a = lfilter([1], [1, -1.005], 1 + rng.standard_normal(800))
    found = fit({"a": a, "b": a + rng.standard_normal(800)}, 1, outline(0, outputs="a"))
    assert 0.99 < found.problem.plant.A[0, 0] < 1
    assert any("was made stable" in warning for warning in found.warnings)


def test_what_the_log_cannot_tell_is_said(fit):
    log = log_of(steps=1000)
    log |= {"u2": np.full(1000, 7.0), "u3": 2 * log["u1"]}
    log["z"] = np.random.default_rng(0).standard_normal(1000)
    found = fit(log, 4, outline(4))
    said = "\n".join(found.warnings)
    for phrase in ('"u2" never moved', '"u1" and "u3" always moved together', 'little of "z"'):
        assert phrase in said
    plant = found.problem.plant
    assert not plant.B[:, 2].any() and plant.input_operating_point[2] == 7


def test_a_given_operating_point_is_kept(fit):
    given = "input_operating_point = [0, 1]\ninput_range = 5\noutputs ="
    problem = fit(log_of(), 4, outline().replace("outputs =", given)).problem
    assert [*problem.plant.input_operating_point, *problem.plant.input_range] == [0, 1, 5, 5]
    at_rest = 10 + response(PLANT, PLANT.nodes[1].C)[0, 0, 1].real
    assert problem.nodes[1].offset + problem.nodes[1].Du @ [0, 1] == pytest.approx(at_rest, abs=0.1)


def test_modes_that_would_cancel_share_a_block():
    A = np.array([[0.9, 0.1, 0.2], [0, 0.9 + 1e-7, 0.1], [0, 0, 0.5]])
    T, modal = modal_basis(A)
    assert T @ modal == pytest.approx(A @ T)
    assert np.linalg.cond(T) < 10 and not modal[2, :2].any() and not modal[:2, 2].any()
