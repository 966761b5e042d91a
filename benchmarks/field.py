"""A network in the field: frames take a while or get lost, and nodes reboot."""

from collections import defaultdict
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from estimesh.codegen.build import Build
from estimesh.codegen.lowering.lower import lower
from estimesh.codegen.program.numbers import to_raw, to_real
from estimesh.codegen.program.reference import ReferenceNode
from estimesh.codegen.sources import write_sources
from estimesh.design.model.network import Design
from estimesh.harness.engines.compiled import CompiledNetwork, compiled_library


@dataclass(frozen=True)
class Network:
    """A design's Programs, and the nodes that run them."""

    design: Design
    programs: tuple
    nodes: list


def interpreted(design, number):
    """On the reference interpreter."""
    programs = lower(design, number).nodes
    return Network(design, programs, [ReferenceNode(program) for program in programs])


@contextmanager
def compiled(design, number):
    """On the generated C."""
    network = lower(design, number)
    with TemporaryDirectory() as folder:
        build = write_sources(Build(Path(folder), design, network))
        with compiled_library(build) as library:
            loaded = CompiledNetwork(network, library)
            yield Network(design, network.nodes, loaded.nodes)


@dataclass(frozen=True)
class Record:
    """Per node, with a row per step. Outputs are NaN while the node is off."""

    outputs: list
    status: list


def play(network, signals, *, boots=(), off=None, lost=None, seed=0, fast=False):
    """Each frame takes a random number of steps within the latency, or none if it is `fast`.

    `boots` lists (step, node). `off[k, i]` says that node i is off at step k, after which it boots,
    and `lost[k, i]` that no frame sent just before step k reaches it.
    """
    problem, programs, number = network.design.problem, network.programs, network.programs[0].number
    steps, rng, air = len(signals.u), np.random.default_rng(seed), defaultdict(list)
    nothing = np.zeros((steps, len(programs)), bool)
    off, lost = (nothing if given is None else given for given in (off, lost))
    nodes, boots = network.nodes, {*boots, *((0, i) for i in range(len(programs)))}
    listeners = [problem.listeners(j) for j in range(len(nodes))]
    y = [to_raw(number, p.sensors, own) for p, own in zip(programs, signals.y, strict=True)]
    known = [signals.u[:, list(node.inputs)] for node in problem.nodes]
    u = [to_raw(number, p.inputs, own) for p, own in zip(programs, known, strict=True)]
    z = [np.zeros((steps, len(p.outputs)), number.dtype) for p in programs]
    status = np.zeros((len(nodes), steps), int)
    for k in range(steps):
        running = np.flatnonzero(~off[k]).tolist()
        for j in running:
            if (k, j) in boots or (k and off[k - 1, j]):
                nodes[j].init()
            if nodes[j].polled() or programs[j].schedule.own_clock:
                frame = nodes[j].send()
                for i in listeners[j]:
                    delay = 0 if fast else rng.integers(problem.latency)
                    air[k + delay] += [(i, frame)] * (not lost[k, i])
        for i, frame in air.pop(k, ()):
            if i in running:
                nodes[i].receive(frame)
        for i in running:
            z[i][k], status[i, k] = nodes[i].step(y[i][k], u[i][k])
    outputs = [to_real(number, p.outputs, own) for p, own in zip(programs, z, strict=True)]
    return Record([np.where(off[:, [i]], np.nan, own) for i, own in enumerate(outputs)], [*status])


def excess(design, run, record):
    """Each node's error over its stated RMS: a row per node, and a column per step."""
    return np.array(
        [
            np.linalg.norm(own - run.truth(design.problem, i), axis=1) / figures.rms.network
            for i, (own, figures) in enumerate(
                zip(record.outputs, design.figures.nodes, strict=True)
            )
        ]
    )
