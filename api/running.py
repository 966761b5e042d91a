"""Running a whole network, on a recording or on a simulated plant."""

import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .codegen.build import Build
from .codegen.lowering.lower import lower
from .design.errors import InputError
from .design.model.network import Design
from .design.model.problem import Problem
from .design.numerics.arrays import Matrix, Vector
from .harness.engines.running import open_engine
from .harness.faults.outages import NamedOutage, deliveries, find_dead
from .harness.signals import Plant, Signals
from .misfit.check import FitCheck, SensorFit
from .readers.logs.log import LogChunk, Logs, read_log, signal_names
from .storage.build_folder import as_build
from .wording import Warn, python_warning

EngineName: TypeAlias = Literal["c", "micropython", "reference", "float64"]
Runnable: TypeAlias = Design | Build | str | os.PathLike[str]


@dataclass(frozen=True, eq=False)
class Run:
    """What a network did. Every array has one entry per step, in absolute engineering units."""

    time: Vector
    """Seconds from the first step."""
    estimates: dict[str, Vector]
    """By "<node>.<output>"."""
    truth: dict[str, Vector]
    """What each estimate should be. Empty for a recording."""
    signals: dict[str, Vector]
    """The sensors and inputs, by name. NaN where one was missed."""
    status: dict[str, NDArray[np.uint16]]
    """Each node's Status flags."""
    fit: dict[str, SensorFit] = field(default_factory=dict)
    """How a recording fits the model, by sensor. Empty for a simulation."""


@dataclass(frozen=True, eq=False)
class Stretch:
    """Consecutive steps of a run: what went in, and what came out."""

    signals: Matrix
    """The sensors, then the inputs."""
    estimates: Matrix
    status: NDArray[np.uint16]


def replay(
    network: Runnable,
    log: Logs,
    *,
    by_time: bool = False,
    engine: EngineName | None = None,
    loss: float = 0.0,
    seed: int = 0,
    warn: Warn = python_warning,
) -> Run:
    """Run a recording through the network, with frames lost at random at the rate `loss`.

    `log` is a file, or columns by name, such as a DataFrame, or a list of those, which are joined
    by time. `by_time` places the rows on steps by their time stamps, and fills gaps with missed
    samples. A build, or its folder, runs its own code by default; a Design runs in float64.
    """
    build, engine = _runnable(network, engine)
    problem = build.design.problem
    chunks = read_log(log, problem, warn, by_time=by_time)
    check = FitCheck(build, loss)
    run = _collect(problem, stream(build, chunks, engine, loss, seed, check), None)
    return replace(run, fit=check.finish(warn))


def simulate(
    network: Runnable,
    steps: int = 1000,
    *,
    engine: EngineName | None = None,
    loss: float | None = None,
    seed: int = 0,
    burst: float | None = None,
    outages: Iterable[NamedOutage] = (),
    start: Mapping[str, float] | None = None,
) -> Run:
    """Run the network on the modelled plant and noise, with inputs that jump now and then.

    `loss` defaults to the problem's, and comes in runs of `burst` polls on average if that is
    given. `outages` last for the whole run: ("sensor", node, sensor), ("link", listener, sender),
    ("node", node), or entries of a design's own table. A dead node's estimates are NaN. `start`
    gives states of the plant by name, while the nodes start at the operating point.

    The run of a plant that is not stable ends early, before a state leaves its range. A build runs
    its own code by default; a Design runs in float64.
    """
    build, engine = _runnable(network, engine)
    problem = build.design.problem
    loss = problem.loss if loss is None else loss
    if steps < 1 or seed < 0 or not 0 <= loss <= 1:
        raise InputError(
            "steps must be at least 1, seed at least 0 and loss must be from 0 to 1, "
            f"not {steps}, {seed} and {loss}"
        )
    dead, model = find_dead(problem, outages), Plant(problem)
    wanders = model.growth() > (1 + 1e-9 if problem.plant.state_range is None else 1 - 1e-9)
    plant = model.run(
        steps,
        np.random.default_rng([seed, 1]),
        within=1.0 if wanders else None,
        start=model.away(start or {}),
        confined=True,
    )
    signals = dead.silence(plant.signals)
    delivered = deliveries(problem, len(signals.u), np.random.default_rng(seed), loss, burst, dead)
    with open_engine(build, engine) as advance:
        result = advance(signals, delivered)
    for node in dead.nodes:
        result.outputs[node][:], result.status[:, node] = np.nan, 0
    log = np.hstack([*signals.y, signals.u])
    truth = np.hstack([plant.truth(problem, i) for i in range(len(problem.nodes))])
    return _collect(problem, [Stretch(log, np.hstack(result.outputs), result.status)], truth)


def stream(
    build: Build,
    chunks: Iterable[LogChunk],
    engine: str | None,
    loss: float,
    seed: int,
    check: FitCheck,
) -> Iterator[Stretch]:
    """Run chunk after chunk. The frames that are lost depend on the seed alone, not the engine."""
    if not 0 <= loss <= 1 or seed < 0:
        raise InputError(f"loss must be from 0 to 1 and seed at least 0, not {loss} and {seed}")
    nodes, rng = build.design.problem.nodes, np.random.default_rng(seed)
    ends = np.cumsum([len(node.sensors) for node in nodes])[:-1]
    with open_engine(build, engine) as advance:
        for chunk in chunks:
            delivered = rng.random((len(chunk.sensors), len(nodes))) >= loss
            result = advance(
                Signals(tuple(np.hsplit(chunk.sensors, ends)), chunk.inputs), delivered
            )
            check.add(chunk, np.hstack(result.innovations), result.status)
            signals = np.hstack([chunk.sensors, chunk.inputs])
            yield Stretch(signals, np.hstack(result.outputs), result.status)


def estimate_names(problem: Problem) -> list[str]:
    """The names of a Stretch's columns of estimates."""
    return [f"{node.name}.{output}" for node in problem.nodes for output in node.outputs]


def _runnable(network: Runnable, engine: EngineName | None) -> tuple[Build, EngineName | None]:
    if not isinstance(network, Design):
        return as_build(network), engine
    if engine not in (None, "float64"):
        raise InputError(f"the {engine} engine runs a build; generate one from the design first")
    return Build(Path(), network, lower(network, "f64")), "float64"


def _collect(problem: Problem, stretches: Iterable[Stretch], truth: Matrix | None) -> Run:
    parts = list(stretches)
    estimates = np.vstack([part.estimates for part in parts])
    signals = np.vstack([part.signals for part in parts])
    status = np.vstack([part.status for part in parts])
    names = estimate_names(problem)
    return Run(
        time=problem.sample_time * np.arange(len(estimates), dtype=np.float64),
        estimates=dict(zip(names, estimates.T, strict=True)),
        truth={} if truth is None else dict(zip(names, truth.T, strict=True)),
        signals=dict(zip(signal_names(problem), signals.T, strict=True)),
        status={node.name: flags for node, flags in zip(problem.nodes, status.T, strict=True)},
    )
