"""Start-up gains, late gains and the stated times, against brute force."""

import math

import numpy as np
import pytest

from estimesh.design.synthesis import design_network
from support.brute_force import Stepper
from support.deployed import deployed
from support.designs import example_design, example_problem, make_problem
from support.variants import FEATURES, chain, vary


def node_errors(design, first, steps, *, start_up=True):
    """Each node's RMS on each step of a cold start, over its stated one."""
    found = Stepper(design.problem, design.filters, start_up=start_up).cold_start(first, steps)
    cuts = np.cumsum([len(own.H) for own in design.filters])[:-1]
    norms = np.transpose([np.linalg.norm(part, axis=1) for part in np.split(found, cuts, axis=1)])
    return norms / [node.rms.network for node in design.figures.nodes]


@pytest.mark.parametrize("radio", [{}, {"frame_bytes": 8, "latency": 5}])
def test_tclab_switched_on_warm_neither_overshoots_nor_lingers(radio):
    design = design_network(vary("tclab", **radio)) if radio else example_design("tclab")
    plant = design.problem.plant
    warm = -np.linalg.solve(plant.A, plant.B @ [[60], [60]])
    first = np.linalg.norm(warm) / design.figures.rms.network
    without, errors = (node_errors(design, warm, 150, start_up=on) for on in (False, True))
    assert without.max() > 5 * first
    assert errors.max() < 1.2 * first
    assert errors[50:].max() < 2


CASES = {
    **{name: lambda name=name: example_design(name) for name in ("tclab", "chua", "carts")},
    "all features": lambda: design_network(chain(**FEATURES["all"])),
    "a named method": lambda: design_network(vary("carts", "decentralized-h2")),
}


@pytest.mark.parametrize("case", CASES)
def test_a_node_settles_when_it_says_and_not_much_sooner(case):
    design = CASES[case]()
    stated = [own.recovery.settle_steps for own in design.filters]
    errors = node_errors(design, np.diag(design.problem.extended_range / 2), 2 * max(stated) + 20)
    for steps, own in zip(stated, errors.T, strict=True):
        assert own[steps:].max() < 2.2
    assert errors[max(stated) // 3 :].max() > 1.5
    assert all(own.recovery.rejoin_steps >= own.recovery.settle_steps for own in design.filters)


def test_a_named_method_keeps_its_own_gains_from_the_first_step():
    for own in design_network(vary("carts", "decentralized-h2")).filters:
        assert not any(source.startup or source.late for source in own.recovery.sensors)


def test_patience_is_where_a_random_walk_outgrows_its_stated_error():
    plant = {"time": "discrete", "A": [[1.0]], "E": [[0.01]], "state_range": 100}
    design = design_network(make_problem(plant, [{"C": [[1]], "noise_std": 1}]))
    steps = 3 * design.figures.rms.network**2 / 0.01**2
    assert 0.8 * steps < design.filters[0].recovery.sensors[0].patience <= steps + 1


def test_a_source_that_the_estimate_can_do_without_has_no_patience():
    plant = {"time": "discrete", "A": [[1.0]], "E": [[0.1]]}
    design = design_network(make_problem(plant, [{"C": [[1], [1]], "noise_std": [0.1, 1]}]))
    good, poor = design.filters[0].recovery.sensors
    assert good.patience is not None
    assert poor.patience is None


def late_gain(own, gap):
    phases = own.recovery.sensors[0].late
    return next((p.gain for p in phases if p.start <= gap < (p.stop or math.inf)), own.M)


@pytest.mark.parametrize("order", [2, 3])
@pytest.mark.parametrize("every", [1, 10])
def test_a_tracker_is_stable_however_rarely_its_samples_come(order, every):
    plant = {"time": "continuous", "A": np.eye(order, k=1), "E": np.eye(order)[:, -1:]}
    gps = {"C": np.eye(order)[:1], "noise_std": 0.05, "sample_every": [every]}
    (own,) = design_network(make_problem(plant, [gps], sample_time=0.02)).filters

    def radius(gain, gap):
        step = np.linalg.matrix_power(own.A, gap) @ (np.eye(order) - gain @ own.C)
        return np.abs(np.linalg.eigvals(step)).max()

    gaps = np.unique(np.geomspace(1, 1000 * every, 200).astype(int))
    assert max(radius(own.M, gap) for gap in gaps) > 10
    assert max(radius(late_gain(own, gap), gap) for gap in gaps) < 1


def test_a_gate_widens_with_the_gap():
    problem = example_problem("tclab")
    plant = {key: getattr(problem.plant, key) for key in ("time", "A", "E")}
    sensor = {"C": problem.nodes[0].C, "noise_std": 0.1, "gate": 8}
    design = design_network(make_problem(plant, [sensor], sample_time=1.0))
    stepper, (own,) = Stepper(design.problem, design.filters), design.filters
    deaf = Stepper(design.problem, design.filters, dead_sensor=("n0", "n0.y1"))
    P, difference = np.eye(stepper.size + stepper.noises), np.hstack([own.C, -own.C])[0]
    for gap in range(-300, 500):
        AB = (stepper if gap < 1 else deaf).matrices(0, [1])[0]
        spread = math.hypot(0.1, math.sqrt(difference @ P[:12, :12] @ difference))
        phases = (p for p in own.recovery.sensors[0].late if p.start <= gap < (p.stop or math.inf))
        allowed = max(
            [design.figures.nodes[0].innovation_std[0], *(p.innovation_std for p in phases)]
        )
        assert gap < 1 or spread / 1.5 < allowed < 4 * spread
        P[:12, :12] = AB @ P @ AB.T


@pytest.mark.slow
def test_a_line_of_rooms_starts_up_with_any_node_dead():
    doors = np.eye(12, k=1) + np.eye(12, k=-1)
    A = np.kron(doors - np.diag(doors.sum(axis=1)), [[2, 0], [0, 0]])
    A = (A + np.kron(np.eye(12), [[-7, 6], [0.5, -0.6]])) / 3600
    plant = {"time": "continuous", "A": A, "E": 0.01 * np.eye(24)[:, ::2], "state_range": 20}
    nodes = [
        {
            "C": np.eye(24)[[2 * i]],
            "noise_std": 0.1,
            "listens_to": [j for j in (i - 1, i + 1) if 0 <= j < 12],
        }
        for i in range(12)
    ]
    design = design_network(make_problem(plant, nodes, sample_time=10.0))
    with deployed(design) as rms:
        for outage in design.figures.outages:
            assert rms(8000, outages=[outage]) < 3 * outage.rms
        assert rms(20_000, burst=20) < 5 * design.figures.rms.network
