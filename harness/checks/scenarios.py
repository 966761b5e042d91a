"""The runs on which generated code is compared with the reference."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...codegen.program.numbers import Raw, to_raw
from ...codegen.program.program import NetworkProgram
from ...codegen.program.sources import Phase, Source
from ...design.model.network import Design
from ..engines.network import Event, Scenario, extremes, plain_scenario, raw_signals
from ..signals import Plant, Signals, on_their_beats, with_wild_samples

_LONGEST = 5
"""Times the steps of the others: the run that reaches the ends of the tables."""
_MOST_NODES_LONG = 16
"""In a larger network it is no longer than the others."""


def scenarios(
    design: Design, network: NetworkProgram, steps: int, halves: bool = False
) -> list[Scenario]:
    """Runs of about so many steps each, the same every time. `halves` splits some steps."""
    rng = np.random.default_rng(0)
    problem, nodes = design.problem, network.nodes
    wrap, every = nodes[0].schedule.wrap, problem.poll_every
    degree = max(len(program.neighbours) for program in nodes)
    plant = Plant(problem)
    sampled = _realistic(plant, steps, rng)
    on_beat = on_their_beats(problem, sampled.y)
    quiet = plain_scenario("realistic signals", network, Signals(on_beat, sampled.u))
    edges = extremes(network.number)

    def spoil(arrays: tuple[Raw, ...], chance: float, values: Raw) -> tuple[Raw, ...]:
        return tuple(
            np.where(rng.random(a.shape) < chance, rng.choice(values, a.shape), a) for a in arrays
        )

    def events(chance: float, *kinds: Event) -> Raw:
        shape = quiet.events.shape
        return np.where(rng.random(shape) < chance, rng.choice(kinds, shape), 0).astype(np.uint8)

    missed = to_raw(network.number, nodes[0].states[:1], [[np.nan], [np.inf], [-np.inf]])[:, 0]
    lossy = events(0.3, Event.LOSE)
    lossy[steps // 2 : steps // 2 + 5 * every * degree] = Event.LOSE
    if halves:
        lossy[(lossy == Event.NONE) & (rng.random(lossy.shape) < 0.3)] = Event.HALVES
    both = zip(sampled.y, on_beat, strict=True)
    early = [np.where(rng.random(y.shape) < 0.1, y, due) for y, due in both]
    y, u = raw_signals(network, Signals(with_wild_samples(design, early, rng), sampled.u))
    faults = events(0.6, *(event for event in Event if event < Event.REBOOT), Event.DELAY)
    restarts = events(0.5, Event.OVERHEAR, *[Event.DELAY] * (problem.latency > 1))
    for turn, step in enumerate(range(steps // 9, steps, steps // 9 or 1)):
        restarts[step, turn // 2 % len(nodes)] = (Event.JUMP, Event.REBOOT)[turn % 2]
    square = plain_scenario("full-scale signals", network, _full_scale(plant, steps, rng))
    seeds = tuple(rng.choice(edges, len(program.states)) for program in nodes)
    result = [
        quiet,
        Scenario("missed samples and polls", spoil(y, 0.2, missed), spoil(u, 0.2, missed), lossy),
        square,
        Scenario(
            "saturating signals",
            spoil(square.y, 0.5, edges),
            spoil(square.u, 0.5, edges),
            events(0.3, Event.EXTREME),
            seeds=seeds,
        ),
        replace(quiet, name="radio faults and counter wrap", events=faults, first_step=wrap - 7),
        replace(quiet, name="restarts", events=restarts),
    ]
    if not network.number.fixed:
        result += _overflows(network, plain_scenario("", network, sampled), rng)
    if every * degree > steps // 4:
        result += _around_each_poll(design, network, quiet, degree)
    most = steps * (_LONGEST if len(nodes) <= _MOST_NODES_LONG else 1)
    return [*result, *_takeovers(design, network, quiet), *_long_tables(plant, network, most, rng)]


def _overflows(network: NetworkProgram, run: Scenario, rng: np.random.Generator) -> list[Scenario]:
    """Short runs from the largest floats, which reset even a node that screens its samples."""
    top = np.finfo(network.number.dtype).max * np.array([-1, 1], network.number.dtype)
    return [
        replace(
            run,
            name=f"overflow {turn}",
            u=tuple(rng.choice(top, u.shape) for u in run.u),
            events=run.events[:8],
            seeds=tuple(rng.choice(top, len(program.states)) for program in network.nodes),
        )
        for turn in (1, 2, 3)
    ]


def _takeovers(design: Design, network: NetworkProgram, quiet: Scenario) -> Iterator[Scenario]:
    """Each node that has takeover gains reboots once, among neighbours that have settled."""
    programs, latency = network.nodes, design.problem.latency
    lengths = [
        max((_reached(c.source, c.source.takeover) for c in program.comparisons), default=0)
        for program in programs
    ]
    waiting = [i for i, length in enumerate(lengths) if length]
    while waiting:
        chosen: set[int] = set()
        heard: set[int] = set()
        for i in waiting:
            if i not in heard and chosen.isdisjoint(programs[i].schedule.neighbours):
                chosen.add(i)
                heard.update(programs[i].schedule.neighbours)
        waiting = [i for i in waiting if i not in chosen]
        # It may miss a round of polls while it takes up the clock.
        events = np.zeros_like(quiet.events[: 2 * max(lengths[i] for i in chosen) + latency])
        events[0, list(chosen)] = Event.REBOOT
        yield replace(
            quiet,
            name=f'takeover by "{programs[min(chosen)].name}"',
            events=events,
            first_step=100 * design.problem.poll_every,
            seeds=_seeds(design, network),
        )


def _long_tables(
    plant: Plant, network: NetworkProgram, most: int, rng: np.random.Generator
) -> Iterator[Scenario]:
    """A whole start-up, and then a gap for each late gain, as far as `most` steps allow."""
    sensors = [source for program in network.nodes for source in program.sampling]
    links = [c.source for program in network.nodes for c in program.comparisons]
    first = min(max(_reached(s, s.startup) for s in sensors + links or [Source()]), most * 2 // 3)
    ends = [np.cumsum([first, *(phase.start for phase in source.late)]) for source in sensors]
    if not (steps := min(most, max([first, *(own[-1] + 2 for own in ends if len(own) > 1)]))):
        return
    signals, step = _realistic(plant, steps, rng), np.arange(steps)
    taken = iter(
        np.isin(step, own) | ((step % source.period == 0) & ((step < first) | (step > own[-1])))
        for source, own in zip(sensors, ends, strict=True)
    )
    for column in (column for y in signals.y for column in y.T):
        column[~next(taken)] = np.nan
    yield plain_scenario("start-up and long gaps", network, signals)


def _reached(source: Source, phases: tuple[Phase, ...]) -> int:
    """The steps until the last of these gains has acted."""
    return (phases[-1].start + 1) * source.period if phases else 0


def _seeds(design: Design, network: NetworkProgram) -> tuple[Raw, ...]:
    """Estimates that disagree by some deviations."""
    rng, seeds = np.random.default_rng(1), []
    for program, figures in zip(network.nodes, design.figures.nodes, strict=True):
        offsets = np.array([signal.offset for signal in program.states])
        x = offsets + 10 * figures.state_std * rng.standard_normal(len(offsets))
        seeds.append(to_raw(network.number, program.states, x))
    return tuple(seeds)


def _around_each_poll(
    design: Design, network: NetworkProgram, quiet: Scenario, degree: int
) -> list[Scenario]:
    """Short runs that reach every link's gain, when polls are too rare for the others to."""
    seeds = _seeds(design, network)
    return [
        replace(
            quiet,
            name=f"poll {poll}",
            events=quiet.events[: design.problem.latency + 3],
            first_step=poll * design.problem.poll_every - 1,
            seeds=seeds,
        )
        for poll in range(1, degree + 1)
    ]


def _realistic(plant: Plant, steps: int, rng: np.random.Generator) -> Signals:
    """The simulated plant, sampled on every step. It starts again whenever it leaves its range."""
    runs: list[Signals] = []
    while (left := steps - sum(len(run.u) for run in runs)) > 0:
        runs.append(plant.run(left, rng, within=1.0, every_step=True).signals)
    y = tuple(np.vstack(parts) for parts in zip(*(run.y for run in runs), strict=True))
    return Signals(y, np.vstack([run.u for run in runs]))


def _full_scale(plant: Plant, steps: int, rng: np.random.Generator) -> Signals:
    """States and inputs that jump between the ends of their ranges."""
    model = plant.problem.plant

    def corners(extent: Raw) -> Raw:
        signs = rng.choice([-1.0, 1.0], (steps, len(extent)))
        return np.asarray(signs[np.cumsum(rng.random(steps) < 0.1) % steps] * extent)

    x = model.operating_point + corners(plant.extent)
    u = model.input_operating_point + corners(plant.input_extent)
    return Signals(plant.read(x, u), u)
