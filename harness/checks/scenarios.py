"""The runs on which generated code is compared with the reference."""

from dataclasses import replace

import numpy as np

from ...codegen.program.numbers import Raw, to_raw
from ...codegen.program.program import NetworkProgram
from ...design.model.network import Design
from ..engines.network import Event, Scenario, extremes, plain_scenario
from ..signals import Plant, Signals


def scenarios(
    design: Design, network: NetworkProgram, steps: int, halves: bool = False
) -> list[Scenario]:
    """Runs of about so many steps each, the same every time. `halves` splits some steps."""
    rng = np.random.default_rng(0)
    problem, nodes = design.problem, network.nodes
    wrap, every = nodes[0].schedule.wrap, problem.poll_every
    degree = max(len(program.neighbours) for program in nodes)
    plant = Plant(problem)
    quiet = plain_scenario("realistic signals", network, _realistic(plant, steps, rng))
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
    gaps = replace(quiet, y=spoil(quiet.y, 0.2, missed), u=spoil(quiet.u, 0.2, missed))
    faults = events(0.6, *(event for event in Event if event < Event.REBOOT))
    restarts = events(0.5, Event.OVERHEAR)
    for turn, step in enumerate(range(steps // 9, steps, steps // 9 or 1)):
        restarts[step, turn // 2 % len(nodes)] = (Event.JUMP, Event.REBOOT)[turn % 2]
    square = plain_scenario("full-scale signals", network, _full_scale(plant, steps, rng))
    seeds = tuple(rng.choice(edges, len(program.states)) for program in nodes)
    result = [
        quiet,
        replace(gaps, name="missed samples and polls", events=lossy),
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
    if every * degree > steps // 4:
        result += _around_each_poll(design, network, quiet, degree)
    return result


def _around_each_poll(
    design: Design, network: NetworkProgram, quiet: Scenario, degree: int
) -> list[Scenario]:
    """Short runs that reach every link's gain, when polls are too rare for the others to."""
    rng = np.random.default_rng(1)
    seeds = []
    for program, figures in zip(network.nodes, design.figures.nodes, strict=True):
        offsets = np.array([signal.offset for signal in program.states])
        x = offsets + 10 * figures.state_std * rng.standard_normal(len(offsets))
        seeds.append(to_raw(network.number, program.states, x))
    return [
        replace(
            quiet,
            name=f"poll {poll}",
            events=quiet.events[:4],
            first_step=poll * design.problem.poll_every - 1,
            seeds=tuple(seeds),
        )
        for poll in range(1, degree + 1)
    ]


def _realistic(plant: Plant, steps: int, rng: np.random.Generator) -> Signals:
    """The simulated plant. An unstable one starts again whenever it leaves its range."""
    runs: list[Signals] = []
    while (left := steps - sum(len(run.u) for run in runs)) > 0:
        runs.append(plant.run(left, rng, within=1.0).signals)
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
