"""The runs of the reference interpreter that are held against float64."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...codegen.bounds.proof import noise_bounds
from ...codegen.lowering.ranges import input_range, sensor_range
from ...codegen.program.numbers import Raw, to_raw
from ...codegen.program.program import NetworkProgram, Program
from ...design.model.network import Design
from ...design.numerics.arrays import Mask, Matrix
from ..engines.float64 import sensor_point
from ..engines.network import Event, plain_scenario, reference_nodes, run_scenario
from ..engines.node import Reply
from ..signals import Plant, Signals, on_their_beats, with_wild_samples

_NODE_STEPS = 1500
"""Of the run on the simulated plant, over all nodes."""
_PROBE_STEPS = 4
_DISAGREEMENTS = (2.0**-1, 2.0**-5, 2.0**-9)
"""As shares of the ranges. High gains saturate on the larger ones, and low gains need them."""


@dataclass(frozen=True, eq=False)
class Trace:
    """A run of the whole network. `replies[k + 1][i]` is node i's to step k."""

    signals: Signals
    delivered: Mask
    first_step: int
    replies: Sequence[Sequence[Reply]]
    seeded: bool
    guarded: bool
    """False where the nodes ran without their gates and valid ranges."""


def run_reference(
    network: NetworkProgram,
    signals: Signals,
    delivered: Mask,
    first_step: int = 0,
    seeds: tuple[Raw, ...] | None = None,
    guarded: bool = False,
) -> Trace:
    """Guards are off unless asked for, as they keep large innovations from the gains."""
    if not guarded:
        network = replace(network, nodes=tuple(map(_unguarded, network.nodes)))
    scenario = replace(
        plain_scenario("accuracy", network, signals),
        events=np.where(delivered, Event.NONE, Event.LOSE).astype(np.uint8),
        first_step=first_step,
        seeds=seeds,
    )
    replies = list(run_scenario(network, reference_nodes(network), scenario))
    return Trace(signals, delivered, first_step, replies, seeds is not None, guarded)


def _unguarded(program: Program) -> Program:
    if all(source.gate is None and source.valid is None for source in program.sampling):
        return program
    sampling = (
        replace(
            source,
            gate=None,
            valid=None,
            startup=tuple(replace(phase, gate=None) for phase in source.startup),
            late=tuple(replace(phase, gate=None) for phase in source.late),
        )
        for source in program.sampling
    )
    return replace(program, sampling=tuple(sampling))


def plant_signals(design: Design, network: NetworkProgram, rng: np.random.Generator) -> Signals:
    """With a sample on every step. A run that leaves the ranges early is repeated."""
    steps = int(np.clip(_NODE_STEPS // len(network.nodes), 40, 500))
    run = Plant(design.problem).run(steps, rng, within=1.0, every_step=True).signals
    return _within_ranges(design, network, run.rows(np.arange(steps) % len(run.u)))


def faulty_runs(
    design: Design, network: NetworkProgram, plant: Signals, rng: np.random.Generator
) -> Iterator[tuple[str, Trace]]:
    """The plant again with things missed, early and wild, then short runs from random states that
    reach every coefficient of every link."""
    problem = design.problem

    def with_faults(signals: Signals) -> tuple[Signals, Mask]:
        def missing(values: Matrix) -> Matrix:
            lost = rng.random(values.shape) < 0.25
            lost[0] = False
            return np.where(lost, np.nan, values)

        delivered = np.isfinite(missing(np.zeros((len(signals.u), len(network.nodes)))))
        within = _within_ranges(design, network, signals)
        return Signals(tuple(map(missing, within.y)), missing(within.u)), delivered

    half = plant.rows(slice(len(plant.u) // 2))
    beats = zip(half.y, on_their_beats(problem, half.y), strict=True)
    y = tuple(np.where(rng.random(every.shape) < 0.1, every, due) for every, due in beats)
    wild = with_faults(Signals(with_wild_samples(design, y, rng), half.u))
    yield "with samples and polls missed", run_reference(network, *wild, guarded=True)
    # Where every step polls, one run meets the links of all its steps.
    stride = _PROBE_STEPS // 2 if problem.poll_every == 1 else 1
    for poll in range(0, max(2, *(len(node.listens_to) for node in problem.nodes)), stride):
        for share in _DISAGREEMENTS:
            signals, seeds = _probe(design, network, share, rng)
            faulty, delivered = with_faults(signals)
            delivered[:stride] = True
            first = poll * problem.poll_every
            yield "from a random state", run_reference(network, faulty, delivered, first, seeds)


def _within_ranges(design: Design, network: NetworkProgram, signals: Signals) -> Signals:
    """Fixed point's bounds are for sensors that keep to their ranges and noise."""
    if not network.number.fixed:
        return signals
    problem, clipped = design.problem, []
    for node, y, noise in zip(problem.nodes, signals.y, noise_bounds(problem), strict=True):
        y0, reach = sensor_point(problem, node), sensor_range(problem, node) + noise
        clipped.append(np.clip(y, y0 - reach, y0 + reach))
    return Signals(tuple(clipped), signals.u)


def _probe(
    design: Design, network: NetworkProgram, share: float, rng: np.random.Generator
) -> tuple[Signals, tuple[Raw, ...]]:
    """States all over their ranges, on which nodes and sensors disagree by `share` of those."""
    problem, inputs = design.problem, input_range(design.problem)
    steps = max(_PROBE_STEPS, problem.latency + 1)
    u = rng.uniform(-0.5, 0.5, (steps, len(inputs))) * np.where(inputs > 0, inputs, 1.0)
    size = max(len(problem.extended_states), *(len(gains.A) for gains in design.filters))
    common, readings, seeds = rng.uniform(-0.5, 0.5, size), [], []
    for node, gains, figures, program in zip(
        problem.nodes, design.filters, design.figures.nodes, network.nodes, strict=True
    ):
        ranges = 100 * figures.state_std if gains.state_range is None else gains.state_range
        ranges = np.where(ranges > 0, ranges, 0.0 if network.number.fixed else 1.0)
        agreed = common[list(gains.keeps)] if gains.observer else common[: len(ranges)]
        x = ranges * (agreed + share * rng.uniform(-1, 1, len(ranges)))
        seeds.append(to_raw(network.number, program.states, gains.operating_point + x))
        spread = share * (np.abs(gains.C) @ ranges + 8 * figures.innovation_std)
        y = sensor_point(problem, node) + gains.C @ x + u[:, list(node.inputs)] @ gains.Du.T
        readings.append(y + spread * rng.uniform(-1, 1, y.shape))
    return Signals(tuple(readings), u + problem.plant.input_operating_point), tuple(seeds)
