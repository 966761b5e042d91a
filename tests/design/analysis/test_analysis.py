"""The analysis against brute force on the step as NodeFilter states it."""

import math
from dataclasses import replace

import numpy as np
import pytest

from estimesh.design.analysis.figures import Analysis
from estimesh.design.errors import NoDesignError
from estimesh.design.model import closed_loop
from estimesh.design.model.network import Link, NodeFilter
from estimesh.design.model.observers import observer_filter
from estimesh.design.model.sampling import sample_plant
from estimesh.design.synthesis import assess, design_network
from support.brute_force import Stepper
from support.designs import example_design, make_problem, random_problem
from support.variants import FEATURES, chain, vary


def any_gains(seed, *, hold, loss=0.0, **sizes):
    """A stable plant, and observers with every gain in use."""
    sizes = {"states": 2, "nodes": 3} | sizes
    problem = random_problem(seed, loss=loss, feedthrough=True, growth=-2.0, **sizes)
    rng, sampled = np.random.default_rng(seed), sample_plant(problem)

    def filled(matrix):
        return 0.02 * rng.normal(size=matrix.shape)

    filters = []
    for i in range(len(problem.nodes)):
        f = observer_filter(problem, sampled, i, hold=hold)
        links = tuple(
            Link.whole(filled(f.A) + 0.05 * np.eye(len(f.A)), filled(f.A)) for _ in f.links
        )
        filters.append(replace(f, M=filled(f.M), L=filled(f.L), D=filled(f.D), links=links))
    return problem, filters


def output_rms(figures):
    return np.concatenate([node.output_rms for node in figures.nodes])


def follower(a, gain, **network):
    """Node n1 has no sensor, and takes `gain` times its difference from n0."""
    plant = {"time": "discrete", "A": [[a]], "E": [[1.0]]}
    problem = make_problem(plant, [{"C": [[1]], "noise_std": 1}, {"listens_to": [0]}], **network)
    sampled, link = sample_plant(problem), Link.whole(np.array([[gain]]), np.zeros((1, 1)))
    return problem, [
        observer_filter(problem, sampled, 0, M=np.eye(1)),
        observer_filter(problem, sampled, 1, links=[link]),
    ]


@pytest.mark.parametrize("loss", [0.0, 0.3])
@pytest.mark.parametrize("hold", [False, True])
@pytest.mark.parametrize("seed", [1, 2, 4])
def test_rms_equals_the_sum_over_every_pattern_of_loss(seed, hold, loss):
    problem, filters = any_gains(seed, hold=hold, loss=loss, poll_every=1 + seed)
    assert any(f.links for f in filters)
    figures, exact = Analysis(problem, filters).figures(), Stepper(problem, filters).output_rms()
    assert output_rms(figures) == pytest.approx(exact, rel=1e-6)
    assert figures.rms.network == pytest.approx(math.sqrt(np.sum(exact**2) / 3), rel=1e-6)


@pytest.mark.parametrize("hold", [False, True])
def test_sparse_matrices_give_the_same_figures(hold, monkeypatch):
    problem, filters = any_gains(1, hold=hold, loss=0.2, poll_every=3)
    dense = assess(problem, filters).figures
    monkeypatch.setattr(closed_loop, "MOST_DENSE_STATES", 0)
    sparse = assess(problem, filters).figures
    assert output_rms(sparse) == pytest.approx(output_rms(dense))
    assert sparse.spectral_radius == pytest.approx(dense.spectral_radius)
    assert sparse.worst_case_gain == pytest.approx(dense.worst_case_gain)
    assert [o.rms for o in sparse.outages] == pytest.approx([o.rms for o in dense.outages])


def test_a_filter_with_states_of_its_own():
    problem = random_problem(3, states=3, nodes=2, inputs=0, feedthrough=True)
    problem = replace(
        problem, nodes=tuple(replace(n, listens_to=(), weights=np.zeros(0)) for n in problem.nodes)
    )
    rng, node = np.random.default_rng(0), problem.nodes[0]
    m, z = len(node.C), len(node.H)
    A, C, H, M, L, D = (
        0.2 * rng.normal(size=shape) for shape in [(2, 2), (m, 2), (z, 2), (2, m), (2, m), (z, m)]
    )
    own = NodeFilter(
        A,
        np.zeros((2, 0)),
        C,
        node.Du,
        H,
        node.Hu,
        M,
        L,
        D,
        np.eye(2),
        (),
        False,
        False,
        (),
        ("a", "b"),
        0 * A[0],
        None,
    )
    filters = [own, observer_filter(problem, sample_plant(problem), 1)]
    figures, stepper = assess(problem, filters).figures, Stepper(problem, filters)
    assert output_rms(figures) == pytest.approx(stepper.output_rms())
    states = stepper.monte_carlo(2000, 100, 50)[1]
    assert figures.nodes[0].state_std == pytest.approx(states[1].std(axis=1), rel=0.05)


@pytest.mark.parametrize("loss", [0.0, 0.25])
def test_a_tuned_design_agrees_with_monte_carlo(loss):
    design = design_network(random_problem(10, states=3, nodes=4, poll_every=2, loss=loss))
    outputs, (truth, *states) = Stepper(design.problem, design.filters).monte_carlo(2000, 120, 120)
    assert output_rms(design.figures) == pytest.approx(outputs, rel=0.03)
    for node, figures, x in zip(design.problem.nodes, design.figures.nodes, states, strict=False):
        assert figures.state_std == pytest.approx((x - truth).std(axis=1), rel=0.03)
        innovation = np.hypot((node.C @ (x - truth)).std(axis=1), design.problem.noise_std(node))
        assert figures.innovation_std == pytest.approx(innovation, rel=0.03)


@pytest.mark.parametrize("hold", [False, True])
@pytest.mark.parametrize("seed", [1, 2, 4])
def test_radius_and_worst_case_gain_equal_those_of_the_lifted_system(seed, hold):
    problem, filters = any_gains(seed, hold=hold, poll_every=seed)
    A, B, C, D = Stepper(problem, filters).lifted()
    radius = np.abs(np.linalg.eigvals(A[2:, 2:])).max() ** (1 / problem.cycle)
    assert Analysis(problem, filters).spectral_radius == pytest.approx(radius)
    peak = max(
        np.linalg.norm(C @ np.linalg.solve(z * np.eye(len(A)) - A, B) + D, 2)
        for z in np.exp(1j * np.pi * np.linspace(0, 1, 300) ** 2)
    )
    peak *= math.sqrt(problem.sample_time) if problem.plant.time == "continuous" else 1
    assert peak <= Analysis(problem, filters).worst_case_gain <= 1.001 * peak


def test_the_worst_case_gain_of_a_continuous_plant_is_in_continuous_time():
    plant = {"time": "continuous", "A": [[-4.0]], "E": [[3.0]]}
    problem = make_problem(plant, [{"C": [[1]], "noise_std": 1}], sample_time=0.001)
    no_filter = [observer_filter(problem, sample_plant(problem), 0)]
    assert assess(problem, no_filter).figures.worst_case_gain == pytest.approx(3 / 4, rel=1e-4)


@pytest.mark.parametrize(("a", "gain", "poll_every"), [(1.2, 1.0, 1), (1.05, 0.7, 4), (1.1, 1, 60)])
def test_critical_loss_has_its_closed_form(a, gain, poll_every):
    kept = (1 - gain) ** 2
    expected = (a ** (-2 * poll_every) - kept) / (1 - kept)
    figures = assess(*follower(a, gain, poll_every=poll_every)).figures
    assert figures.critical_loss == pytest.approx(expected, rel=2e-3)


def test_critical_loss_is_where_the_second_moments_start_to_grow():
    problem = random_problem(7, states=2, nodes=3, poll_every=2, growth=0.8)
    design = design_network(vary(problem, outages=False))
    stepper, critical = Stepper(design.problem, design.filters), design.figures.critical_loss

    def radius(loss):
        """Of the filters' part: with the plant at rest, their states are their errors."""
        own = np.arange(stepper.size**2).reshape(stepper.size, -1)[2:, 2:].ravel()
        return np.abs(np.linalg.eigvals(stepper.second_moment_map(loss)[0][np.ix_(own, own)])).max()

    assert radius(0.995 * critical) < 1 < radius(critical)


def test_no_loss_is_critical_for_a_follower_of_a_stable_plant():
    figures = assess(*follower(0.9, 1.0)).figures
    assert figures.critical_loss is None
    assert not figures.brief


def test_outages_equal_runs_with_that_part_gone():
    problem, filters = any_gains(1, hold=True, loss=0.1, poll_every=1)
    outages = assess(problem, filters).figures.outages
    assert len(outages) == sum(len(n.sensors) + len(n.listens_to) + 1 for n in problem.nodes)
    for outage in outages:
        stepper = Stepper(problem, filters, **{f"dead_{outage.kind}": (outage.node, outage.lost)})
        left = 3 - (outage.kind == "node")
        assert outage.rms == pytest.approx(math.sqrt(sum(stepper.output_rms() ** 2) / left), 1e-4)


@pytest.mark.parametrize("feature", FEATURES)
def test_the_general_filter_s_figures_equal_brute_force(feature):
    design = design_network(chain(**FEATURES[feature], loss=0.1))
    problem, filters = design.problem, design.filters
    exact = Stepper(problem, filters).output_rms()
    assert output_rms(design.figures) == pytest.approx(exact, rel=1e-4)
    assert design.figures.rms.network < 1.1 * design.figures.rms.limit
    outage = next(each for each in design.figures.outages if each.kind == "sensor")
    without = Stepper(problem, filters, dead_sensor=(outage.node, outage.lost)).output_rms()
    assert outage.rms == pytest.approx(math.sqrt(sum(without**2) / 3), rel=1e-3)


def test_the_rms_under_bursts_equals_a_run_through_them():
    problem, filters = any_gains(1, hold=False, poll_every=1)
    stepper = Stepper(problem, filters)
    lost = problem.cycle * math.ceil(20 / problem.cycle)
    P, squares = np.eye(stepper.size + stepper.noises), []
    for k in range(40 * lost):
        AB, CD = stepper.matrices(k, np.full(3, k % (20 * lost) >= lost))
        squares.append(np.sum(CD @ P * CD) / 3)
        P[: stepper.size, : stepper.size] = AB @ P @ AB.T
    expected = math.sqrt(np.mean(squares[20 * lost :]))
    assert Analysis(problem, filters).burst_rms() == pytest.approx(expected, rel=1e-6)


def test_what_the_network_cannot_lose_is_warned_of():
    design = assess(*follower(1.2, 1.0))
    assert design.method == "given"
    assert [(o.kind, o.stable, o.survivable) for o in design.figures.outages] == [
        ("sensor", False, False),
        ("link", False, False),
        ("node", False, False),
        ("node", True, True),
    ]
    assert 'sensor "n0.y1" of node "n0"' in design.warnings[0]
    assert 'link from "n0" to "n1"' in design.warnings[1]
    assert example_design("tclab").warnings == ()


@pytest.mark.parametrize(
    ("a", "gain", "loss", "words"),
    [(1.2, 0.1, 0, "1.08 per step"), (1.0, 0.0, 0, "1 per step"), (1.2, 1.0, 0.7, "mean square")],
)
def test_unstable_gains_are_refused(a, gain, loss, words):
    with pytest.raises(NoDesignError, match=words):
        assess(*follower(a, gain, loss=loss))


def test_the_radius_survives_products_beyond_the_range_of_floats():
    for pole in (0.01, 50.0):
        analysis = Analysis(*follower(pole, 0.5, poll_every=1000))
        assert analysis.spectral_radius == pytest.approx(pole, rel=1e-3)
