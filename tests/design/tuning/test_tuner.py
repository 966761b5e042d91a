"""What `auto` must reach, on the examples and on random problems."""

import gc
import math
import weakref
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from estimesh.design import synthesis
from estimesh.design.analysis.figures import Analysis
from estimesh.design.analysis.references import references
from estimesh.design.model.closed_loop import Scenario
from estimesh.design.model.conditioning import scale_plant
from estimesh.design.model.schedule import full_cycle
from estimesh.design.synthesis import INTERRUPTED, design_network
from estimesh.design.tuning.descent import Search
from estimesh.design.tuning.gains import from_filters, no_gains, to_filters
from estimesh.design.tuning.model import build_model
from estimesh.design.tuning.objectives.curvature import gradient_of
from estimesh.design.tuning.objectives.entropy import Entropy
from estimesh.design.tuning.objectives.mean_square import MeanSquare
from estimesh.design.tuning.short_frames import shorten
from estimesh.design.tuning.start import greedy, stabilise, without_radio
from estimesh.design.tuning.tuner import Tuner
from support.designs import (
    EXAMPLES,
    example_design,
    example_problem,
    make_problem,
    quick_design,
    random_problem,
)
from support.variants import chain, in_other_units, vary

PLAIN_TUNER = {"chua": 0.3131, "six_state": 0.5503, "carts": 0.5222, "tclab": 2.4846}


def model_of(problem):
    plant = scale_plant(problem)
    return plant, build_model(problem, plant, references(problem, plant), full_cycle(problem))


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_examples_reach_the_limit_in_filter_form(name):
    design = example_design(name)
    rms = design.figures.rms
    assert rms.network <= PLAIN_TUNER[name]
    assert 1 - 1e-9 <= rms.network / rms.limit <= 1.005
    assert (design.method, design.tuned, design.guarantee) == ("auto", True, None)
    for own in design.filters:
        assert not (own.hold or own.L.any() or own.D.any() or any(k.F.any() for k in own.links))


@pytest.mark.parametrize(("poll_every", "plain"), [(30, 0.411), (120, 0.739)])
def test_chua_polled_slowly(poll_every, plain):
    figures = design_network(replace(example_problem("chua"), poll_every=poll_every)).figures
    assert figures.rms.network <= plain
    assert figures.spectral_radius < 1
    assert figures.critical_loss > 0.05


def test_gains_are_moderate_and_keep_the_margin():
    design = example_design("tclab")
    assert max(np.abs(link.K).max() for own in design.filters for link in own.links) < 20
    lossy = Analysis(replace(design.problem, loss=0.05), design.filters)
    assert lossy.rms < 1.01 * design.figures.rms.network


def test_a_margin_that_is_too_dear_is_cut_and_warned_of():
    design = design_network(replace(example_problem("chua"), poll_every=1000))
    assert design.figures.rms.network < 1.05 * design.figures.rms.limit
    assert 0.001 < design.figures.critical_loss < 0.05
    assert any("instead of the usual 5%" in warning for warning in design.warnings)


def test_gains_tuned_for_a_loss_are_better_at_it():
    problem = random_problem(5, states=3, nodes=4, poll_every=3, growth=0.2)
    lossy = replace(problem, loss=0.4)
    tuned, other = design_network(lossy), design_network(problem)
    assert tuned.figures.rms.network < 0.995 * Analysis(lossy, other.filters).rms
    assert tuned.figures.spectral_radius < 1


@settings(derandomize=True, deadline=None, max_examples=16)
@given(
    st.integers(0, 10_000),
    st.sampled_from([None, 0.0, 0.3]),
    st.sampled_from([0.0, 0.02, 0.2]),
    st.booleans(),
)
def test_random_networks_lie_between_the_limit_and_no_radio(seed, growth, loss, feedthrough):
    problem = random_problem(seed, growth=growth, loss=loss, feedthrough=feedthrough)
    figures = quick_design(problem).figures
    rms = figures.rms
    assert figures.spectral_radius < 1
    assert rms.central <= 1.0001 * rms.limit <= 1.0002 * rms.network
    assert rms.network <= 1.001 * (rms.alone or math.inf)
    assert loss or rms.network <= 1.25 * rms.limit


def test_the_same_problem_gives_the_same_gains():
    again = design_network(example_problem("six_state"), brief=True)
    for first, second in zip(example_design("six_state").filters, again.filters, strict=True):
        assert first.M.tobytes() == second.M.tobytes()
        assert first.links[0].K.tobytes() == second.links[0].K.tobytes()


def test_units_do_not_matter():
    problem = in_other_units(example_problem("chua"), np.array([1e-8, 1.0, 1e9]), 1e5, 1e-3)
    rms, usual = design_network(problem).figures.rms, example_design("chua").figures.rms
    assert rms.network / rms.limit == pytest.approx(usual.network / usual.limit, rel=1e-3)


OBJECTIVES = {
    "loss": lambda model: MeanSquare(model, Scenario(0.2)),
    "outage": lambda model: MeanSquare(model, Scenario(0.1, nodes=(0,), shrink=0.99)),
    "entropy": lambda model: Entropy(model, 30.0),
}
GRADIENT_CASES = {
    **{
        f"poll_every {k}": random_problem(1, nodes=3, states=3, poll_every=k, feedthrough=True)
        for k in (1, 2, 7)
    },
    "slow, late and short": chain(slow=True, latency=2, frame_bytes=6),
    "local states": chain(design={"overlap": 0}),
}


@pytest.mark.parametrize("case", GRADIENT_CASES)
@pytest.mark.parametrize("objective", OBJECTIVES)
def test_gradients_equal_finite_differences(objective, case):
    plant, model = model_of(problem := GRADIENT_CASES[case])
    rng, start = np.random.default_rng(0), without_radio(model, plant)
    if problem.options.overlap is not None:
        start = next(greedy(model, start, 0.0, 4))
    if problem.frame_bytes:
        start = shorten(start, MeanSquare(model, Scenario())(start).slope(), 1)
    start = start.with_predictor()
    offset, direction = rng.normal(size=(2, start.flat.size)) * start.free
    start = start.like(start.flat + 0.005 * offset)

    def cost(step):
        return OBJECTIVES[objective](model)(start.like(start.flat + step * direction))

    slope = (cost(1e-5).value - cost(-1e-5).value) / 2e-5
    assert gradient_of(start, cost(0).slope()) @ direction == pytest.approx(slope, rel=1e-3)


def test_a_dropped_cost_frees_its_matrices_without_the_collector():
    plant, model = model_of(example_problem("tclab"))
    objective = MeanSquare(model, Scenario())
    assert objective(without_radio(model, plant)).slope() is not None
    alive = weakref.ref(objective)
    gc.disable()
    try:
        del objective
        assert alive() is None
    finally:
        gc.enable()


def test_the_tuner_s_cost_is_the_analysis_s_error():
    design = design_network(random_problem(1, nodes=3, poll_every=3, loss=0.2, feedthrough=True))
    plant, model = model_of(design.problem)
    bare = replace(model, weight=model.output, frame_noise=0.0)
    cost = MeanSquare(bare, Scenario(0.2))(
        from_filters(design.problem, plant, model, design.filters)
    )
    assert math.sqrt(cost.value) * design.figures.rms.limit == pytest.approx(
        design.figures.rms.network
    )


def test_shrinking_the_plant_finds_stable_gains_from_none():
    plant = {"time": "discrete", "A": 1.1 * np.eye(3), "E": np.eye(3)}
    nodes = [{"C": np.eye(3)[[i]], "noise_std": 1, "listens_to": [(i + 1) % 3]} for i in range(3)]
    problem = make_problem(plant, nodes, poll_every=2)
    plant, model = model_of(problem)

    def objective(model, shrink):
        return MeanSquare(model, Scenario(0.05, shrink=shrink))

    gains = stabilise(Search(lambda _: None), objective, no_gains(model), 300)
    assert Analysis(problem, to_filters(problem, plant, gains)).stable


@pytest.mark.slow
def test_a_cycle_of_millions_of_polls_is_sampled_and_says_so():
    rng, degrees = np.random.default_rng(0), [1, 2, 3, 5, 7, 9, 11, 13, 16, 17] + [1] * 8
    nodes = [
        {"C": [[rng.normal()]], "noise_std": 1, "listens_to": [(i + k + 1) % 18 for k in range(p)]}
        for i, p in enumerate(degrees)
    ]
    problem = make_problem({"time": "discrete", "A": [[1.01]], "E": [[0.3]]}, nodes)
    design = quick_design(problem)
    assert design.figures.rms.network < 1.05 * design.figures.rms.limit
    assert any("12,252,240 polls long" in warning for warning in design.warnings)


def interrupter(words, after=1):
    """A progress display at which the user presses Ctrl-C."""
    seen = []

    def progress(line):
        seen.extend([line] * (words in line))
        if words in line and len(seen) == after:
            raise KeyboardInterrupt

    return progress


def test_ctrl_c_keeps_the_best_gains_so_far():
    problem = vary("six_state", outages=False, tolerance=0.0)
    early, later = (design_network(problem, progress=interrupter("tuning", k)) for k in (1, 15))
    assert INTERRUPTED in early.warnings
    assert early.figures.brief
    best = design_network(problem, brief=True).figures.rms.network
    assert early.figures.rms.network > later.figures.rms.network > best


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "after"),
    [("checking", 1), ("worst-case", 1), ("analysing: outage", 2), ("recovery", 1)],
)
def test_ctrl_c_during_the_analysis_keeps_the_design(words, after):
    design = design_network(example_problem("tclab"), progress=interrupter(words, after))
    assert design.warnings == (INTERRUPTED,)
    assert design.figures.rms == example_design("tclab").figures.rms


def test_ctrl_c_before_there_are_gains_ends_the_design():
    with pytest.raises(KeyboardInterrupt):
        design_network(example_problem("chua"), progress=interrupter("looking"))


def test_auto_without_tuning_stops_at_its_start():
    design = design_network(vary("six_state", tune=False), brief=True)
    assert not design.tuned
    assert design.figures.rms.network > example_design("six_state").figures.rms.network


def test_hinf_reaches_the_known_optimum():
    """For x⁺ = a x + w and y = x + v, no filter's gain is below 1 / √(1 + (1 - a)²) at rest."""
    problem = make_problem(
        {"time": "discrete", "A": [[0.5]], "E": [[1.0]]}, [{"C": [[1]], "noise_std": 1}]
    )
    usual, design = design_network(problem), design_network(vary(problem, objective="hinf"))
    assert design.objective == "hinf"
    assert design.figures.worst_case_gain == pytest.approx(1 / math.sqrt(1.25), rel=2e-3)
    assert usual.figures.worst_case_gain > 1.02 * design.figures.worst_case_gain


def spoil_runs(monkeypatch, spoiled):
    """The first so many runs of the tuner end at unstable gains. Returns each run's caution."""
    cautions = []

    class Spoiled(Tuner):
        def __init__(self, *arguments, cautious):
            super().__init__(*arguments, cautious=cautious)
            cautions.append(cautious)

        def run(self, start, *, optimise):
            tuned = super().run(start, optimise=optimise)
            wild = replace(tuned, gains=tuned.gains.like(50 * tuned.gains.flat))
            return wild if len(cautions) <= spoiled else tuned

    monkeypatch.setattr(synthesis, "Tuner", Spoiled)
    return cautions


def test_gains_that_fail_the_exact_check_are_tuned_again_with_caution(monkeypatch):
    cautions = spoil_runs(monkeypatch, 1)
    rms = design_network(example_problem("chua"), brief=True).figures.rms
    assert cautions == [False, True]
    assert rms.network < 1.005 * rms.limit


def test_if_that_fails_too_the_starting_gains_are_kept(monkeypatch):
    start = design_network(vary("chua", tune=False), brief=True).figures.rms
    cautions = spoil_runs(monkeypatch, 2)
    design = design_network(example_problem("chua"), brief=True)
    assert cautions == [False, True]
    assert design.figures.rms.network == pytest.approx(start.network, rel=1e-3)
    assert design.figures.rms.network < 0.01 * start.alone
    assert design.savings is None
