"""Runs the compiled network through a plan of faults, beside a twin that has none."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from ...codegen.build import Build
from ...codegen.sources import write_sources
from ...design.numerics.arrays import Matrix
from ...design.progress import Progress, silent
from ..engines.compiled import compiled_library
from ..signals import Plant
from .events import Chunk, Script
from .loops import SOURCE, EndlessPlant, FaultyNetwork, Response, open_network
from .plan import make_plan
from .results import FaultRun, Tally

_LEAD_IN = 1000
"""Steps before the first fault. At the operating point, where a run starts, a reboot is no test."""
_CHUNK_VALUES = 200_000
"""Steps times states, over all nodes, that are simulated at a time."""


def run_faults(
    build: Build,
    steps: int | None = None,
    *,
    faults: Sequence[str] = (),
    seed: int = 0,
    progress: Progress = silent,
) -> FaultRun:
    """Run the build's C under these faults, or under all, beside a twin on the same signals."""
    design, problem = build.design, build.design.problem
    model, rng = Plant(problem), np.random.default_rng(seed)
    plan = make_plan(build, model.growth(), steps, faults)
    steps, script = plan.steps, Script(plan, design, rng)
    tally = Tally(plan, [node.rms.network for node in design.figures.nodes])
    size = max(1000, _CHUNK_VALUES // sum(len(gains.A) for gains in design.filters))
    progress("compiling")
    with _in_c(build) as in_c, compiled_library(in_c, [SOURCE]) as library:
        networks = [open_network(build, library) for _ in range(2)]
        plant = EndlessPlant(build, model, networks[0], rng)
        struck, twin = (FaultyNetwork(design, network) for network in networks)
        for first in (-_LEAD_IN, *range(0, steps, size)):
            progress(f"simulated {max(first, 0):,} of {steps:,} steps")
            numbers = np.arange(first, min(first + size, steps) if first >= 0 else 0)
            with np.errstate(over="ignore", invalid="ignore"):
                run, moves = plant.advance(numbers)
                chunk = script.draw(numbers, run.signals, moves)
                responses = _respond(struck, twin, chunk, moves)
                if first >= 0:
                    truth = [run.truth(problem, i) for i in range(len(problem.nodes))]
                    tally.add(numbers, chunk, truth, *responses)
    results = tuple(tally.judge(place) for place in range(len(plan.faults)))
    usual, designed = math.sqrt(tally.usual()), design.figures.rms.network
    return FaultRun(plan, usual, designed, results, *struck.flips, tally.non_finite)


def _respond(
    struck: FaultyNetwork, twin: FaultyNetwork, chunk: Chunk, moves: Matrix
) -> tuple[Response, Response]:
    """A restart can shift the polls for good. That is no harm, so the twin takes the same shift."""
    marks = chunk.rejoined
    clocks: list[list[int]] = []
    return (
        struck.run(
            chunk.signals, chunk.struck, moves, marks, lambda: clocks.append(struck.clocks())
        ),
        twin.run(
            chunk.calm_signals, chunk.calm, moves, marks, lambda: twin.set_clocks(clocks.pop(0))
        ),
    )


@contextmanager
def _in_c(build: Build) -> Iterator[Build]:
    """The build itself, or for MicroPython its equal in C, which gives the same bits."""
    if build.language == "c":
        yield build
        return
    with TemporaryDirectory(prefix="estimesh-") as scratch:
        equal = replace(build, folder=Path(scratch), language="c")
        write_sources(equal)
        yield equal
