"""The RMS error of a design's compiled C on the modelled plant, however long the run."""

from contextlib import contextmanager
from functools import partial
from tempfile import TemporaryDirectory

import numpy as np

from estimesh.design.model.schedule import link_ends
from estimesh.harness.engines.compiled import compiled_library
from estimesh.harness.faults.events import Events, Fate, Power
from estimesh.harness.faults.loops import SOURCE, EndlessPlant, FaultyNetwork, open_network
from estimesh.harness.faults.outages import deliveries, find_dead
from estimesh.harness.signals import Plant, Signals, on_their_beats
from support.builds import write_build


@contextmanager
def deployed(design, number="f32"):
    """Gives a function from a run's conditions to its RMS."""
    with TemporaryDirectory() as folder:
        build = write_build(design, folder, number)
        with compiled_library(build, [SOURCE]) as library:
            yield partial(_rms, build, library, Plant(design.problem))


def _rms(build, library, plant, steps, *, late=0, outages=(), burst=None, seed=0):
    """Frames take random delays within the latency, and slow samples come `late` steps after their
    beat. With `burst`, 5% of the frames are lost in runs of so many polls. A fifth of the run is
    left for settling."""
    problem, rng = plant.problem, np.random.default_rng(seed)
    compiled, dead = open_network(build, library), find_dead(problem, outages)
    run, moves = EndlessPlant(build, plant, compiled, rng).advance(np.arange(steps))
    signals = dead.silence(Signals(on_their_beats(problem, run.signals.y, -late), run.signals.u))
    arrives = deliveries(problem, steps, rng, 0.05 if burst else problem.loss, burst, dead)
    listeners, _ = link_ends(problem)
    delays = rng.integers(problem.latency, size=(steps, len(listeners)))
    fates = np.where(arrives[:, listeners], delays, Fate.LOSE).astype(np.int32, order="C")
    events = Events(np.full(arrives.shape, Power.ON, np.uint8), fates)
    response = FaultyNetwork(build.design, compiled).run(signals, events, moves, (), None)
    squares = [
        np.square(z - run.truth(problem, i))[steps // 5 :].sum(axis=1).mean()
        for i, z in enumerate(response.outputs)
        if i not in dead.nodes
    ]
    return float(np.sqrt(np.mean(squares)))
