"""The check against float64 passes every right Program and no wrong one."""

from dataclasses import replace

import numpy as np
import pytest

from estimesh.codegen.bounds.proof import prove
from estimesh.codegen.lowering.lower import lower
from estimesh.codegen.program import health
from estimesh.codegen.program.numbers import FORMATS
from estimesh.codegen.program.program import Status
from estimesh.design.synthesis import design_network
from estimesh.harness.checks import accuracy, traces
from estimesh.harness.checks.accuracy import check_accuracy
from estimesh.harness.checks.verify import Verification
from estimesh.harness.engines.network import run_scenario
from estimesh.report.summary import verification_rows
from support.designs import example_design, random_problem
from support.mutants import with_coefficient
from support.precision import slow_design
from support.shapes import FEATURES, SHAPES
from support.variants import vary


def assert_passes(design, numbers=FORMATS):
    for number in numbers:
        result = check_accuracy(design, lower(design, number))
        assert result.failure is None
        assert result.distance <= result.bound < np.inf


@pytest.mark.parametrize("shape", SHAPES | FEATURES)
def test_every_kind_of_stage_passes(shape):
    assert_passes((SHAPES | FEATURES)[shape](), FORMATS if shape == "short" else ["f32", "q15"])


def test_a_filter_that_is_no_observer_passes():
    assert_passes(design_network(vary("carts", "decentralized-hinf")))


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2, 3, 5, 6])
def test_random_plants_pass_also_when_unstable_or_far_from_zero(seed):
    problem = random_problem(seed, growth=[None, 0.0, 0.5, -0.001][seed % 4], feedthrough=seed > 5)
    far = problem.plant.state_range * [0, 1e5, -1e10][seed % 3]
    design = design_network(replace(problem, plant=replace(problem.plant, operating_point=far)))
    assert_passes(design, [("f32", "q31"), ("f64", "q15")][(seed + seed // 4) % 2])


def test_floats_need_no_ranges():
    problem = random_problem(3, growth=0.3, inputs=1)
    plant = replace(problem.plant, state_range=None, input_range=None)
    assert_passes(design_network(replace(problem, plant=plant)), ["f32", "f64"])


def with_node(network, **changes):
    return replace(network, nodes=(replace(network.nodes[0], **changes), *network.nodes[1:]))


def with_stage(network, place, *new):
    stages = network.nodes[0].stages
    return with_node(network, stages=(*stages[:place], *new, *stages[place + 1 :]))


def with_factor(network, place, which, factor, least=0.0):
    """The largest coefficient in one block of the first node's stage, times the factor.

    One below `least` counts per count moves as far as that would, or rounding would hide it.
    """
    stage = network.nodes[0].stages[place]
    matrix = stage.blocks[which].matrix
    at = np.unravel_index(np.abs(matrix).argmax(), matrix.shape)
    size = np.copysign(max(abs(matrix[at]), least * 2.0 ** stage.shifts[at[0]]), matrix[at])
    changed = with_coefficient(network.nodes[0], place, which, at, matrix[at] - (1 - factor) * size)
    return with_node(network, stages=changed.stages)


def mutants(network, factor):
    program = network.nodes[0]
    for place, stage in enumerate(program.stages):
        for which, block in enumerate(stage.blocks):
            changed = with_factor(network, place, which, factor, least=0.1)
            yield f"{stage.name} on {block.source}", changed
        if stage.base == stage.target:
            yield f"no {stage.name}", with_stage(network, place)
        if stage.slot is not None:
            yield (
                f"{stage.name} swapped",
                with_stage(network, place, replace(stage, slot=1 - stage.slot)),
            )
    yield "hold", with_node(network, hold=not program.hold)
    schedule = program.schedule
    yield (
        "order",
        with_node(network, schedule=replace(schedule, neighbours=schedule.neighbours[::-1])),
    )
    for kind in ("sensors", "inputs", "outputs"):
        first, *others = getattr(program, kind)
        yield (
            kind,
            with_node(network, **{kind: (replace(first, offset=first.offset + 0.1), *others)}),
        )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("hold", "number", "factor"),
    [("once", "q15", 0.9), ("held", "q15", 0.9), ("held", "q31", 0.995), ("once", "f32", 0.995)],
)
def test_every_mutant_fails(hold, number, factor):
    design = SHAPES[hold]()
    tried = dict(mutants(lower(design, number), factor))
    assert len(tried) > 20
    assert [name for name, each in tried.items() if not check_accuracy(design, each).failure] == []


def scaled(stage):
    blocks = (replace(b, matrix=(0.9 * b.matrix).astype(b.matrix.dtype)) for b in stage.blocks)
    return replace(stage, blocks=tuple(blocks))


def source_mutants(source):
    for kind in ("startup", "late", "takeover"):
        *others, last = getattr(source, kind) or [None]
        if last:
            weaker = (0.99 * last.gain).astype(last.gain.dtype)
            yield kind, {kind: (*others, replace(last, gain=weaker))}
            yield f"{kind} begins", {kind: (*others, replace(last, start=last.start + 1))}
            yield f"no {kind}", {kind: tuple(others)}
    yield "counted", {"counted": 1}
    yield "period", {"period": source.period + 1}
    yield "patience", {"patience": 2 * source.patience}
    yield "doubt", {"doubt_steps": 0}
    if source.gate:
        yield "gate", {"gate": 1.2 * source.gate}
        yield "no gate", {"gate": None}
        yield "valid", {"valid": (source.valid[0], source.valid[1] // 2)}


def feature_mutants(program):
    *sensors, slow = program.sampling
    link, *links = program.comparisons
    for name, change in source_mutants(slow):
        yield f"sensor {name}", {"sampling": (*sensors, replace(slow, **change))}
    changes = {
        f"link {n}": {"source": replace(link.source, **c)} for n, c in source_mutants(link.source)
    }
    changes |= {"expect": {"expect": scaled(link.expect)}, "unit": {"unit": 2 * link.unit}}
    for name, change in changes.items():
        yield name, {"comparisons": (replace(link, **change), *links)}
    yield "send", {"send": scaled(program.send)}
    yield "latency", {"schedule": replace(program.schedule, latency=1)}
    yield "settling", {"settling": replace(program.settling, start_steps=1)}


@pytest.mark.parametrize("number", ["q15", "q31", "f32"])
def test_every_mutant_of_a_table_guard_or_short_frame_fails(number):
    design = FEATURES["short"]()
    network = lower(design, number)
    tried = {name: with_node(network, **c) for name, c in feature_mutants(network.nodes[0])}
    assert len(tried) > 25
    assert [name for name, each in tried.items() if not check_accuracy(design, each).failure] == []


@pytest.mark.parametrize("rule", ["_covering", "MOST_REJECTED"])
def test_a_reference_that_chooses_other_gains_or_samples_fails(monkeypatch, rule):
    monkeypatch.setattr(health, rule, {"_covering": lambda *_: None, "MOST_REJECTED": 0}[rule])
    design = FEATURES["guarded"]()
    assert "float64 has" in check_accuracy(design, lower(design, "f32")).failure


def test_a_slow_pole_off_by_less_than_a_count_a_step_fails():
    design = slow_design(0.9999)
    network = lower(design, "q15")
    place = [stage.name for stage in network.nodes[0].stages].index("predict")
    result = check_accuracy(design, with_factor(network, place, 0, 0.98))
    assert 'node "n0", next state' in result.failure
    assert result.bound < result.distance < 0.1 * network.nodes[0].states[0].scale


def test_a_program_that_always_saturates_cannot_hide_behind_the_flag():
    design = example_design("tclab")
    network = lower(design, "q31")
    first = network.nodes[0].stages[0]
    assert check_accuracy(design, with_stage(network, 0, replace(first, shifts=(0,)))).failure


@pytest.fixture(scope="module")
def proven():
    """tclab's design, its Programs in q15, and their bounds."""
    design = example_design("tclab")
    network = lower(design, "q15")
    return design, network, prove(design, network)


def test_the_stated_bound_is_the_one_held(monkeypatch, proven):
    design, network, bounds = proven
    assert check_accuracy(*proven).bound in [each.distance for each in bounds.outputs]
    outputs = tuple(replace(each, distance=each.distance / 100) for each in bounds.outputs)
    monkeypatch.setattr(accuracy, "prove", lambda *_: replace(bounds, outputs=outputs))
    failure = check_accuracy(design, network).failure
    for words in ("step ", "whole run", 'node "', 'output "', "the reference has", "float64 has"):
        assert words in failure


def saturating_from(monkeypatch, step, runs=None):
    """The first so many runs of the reference report saturation from this step on."""
    started = []

    def flagged(*arguments):
        started.append(None)
        for k, replies in enumerate(run_scenario(*arguments), -1):
            flag = Status.SATURATED * (k >= step and (runs is None or len(started) <= runs))
            yield [replace(reply, status=reply.status | flag) for reply in replies]

    monkeypatch.setattr(traces, "run_scenario", flagged)


@pytest.mark.parametrize(
    ("step", "runs", "compared", "share"),
    [(100, None, 100, 1), (60, None, 60, 1), (0, 1, 100, 0.25)],
)
def test_the_steps_compared_are_reported(monkeypatch, step, runs, compared, share, proven):
    saturating_from(monkeypatch, step, runs)
    result = check_accuracy(*proven)
    assert (result.failure, result.steps, result.planned_steps) == (None, compared, 100)
    assert result.signal_share == share and result.distance > 0 and result.single_steps > 100
    text = dict(verification_rows(Verification((), result)))["  compared"]
    assert text.startswith(f"{compared} steps") and ("saturate" in text) == (step < 100)


@pytest.mark.parametrize("step", [0, 31])
def test_a_whole_run_that_saturates_too_soon_does_not_pass(monkeypatch, step, proven):
    saturating_from(monkeypatch, step)
    assert f"only {step} steps" in check_accuracy(*proven).failure


def test_a_bound_that_is_not_finite_does_not_pass(proven):
    design, network, bounds = proven
    outputs = tuple(replace(each, distance=np.inf) for each in bounds.outputs)
    result = check_accuracy(design, network, replace(bounds, outputs=outputs))
    assert "no finite bound" in result.failure
