"""A network of reference nodes in the field: frames take a while or get lost, and nodes reboot."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from estimesh.codegen.program.numbers import to_raw, to_real
from estimesh.codegen.program.reference import ReferenceNode


@dataclass(frozen=True)
class Record:
    """Per node, with a row per step. Outputs are NaN while the node is off."""

    outputs: list
    status: list


def play(
    design, network, signals, *, boots=(), off=None, lost=None, seed=0, first_step=None, fast=False
):
    """Each frame takes a random number of steps within the latency, or none if it is `fast`.

    `boots` lists (step, node). `off[k, i]` says that node i is off at step k, after which it boots,
    and `lost[k, i]` that no frame sent just before step k reaches it.
    """
    problem, programs, number = design.problem, network.nodes, network.number
    steps, rng, air = len(signals.u), np.random.default_rng(seed), defaultdict(list)
    nothing = np.zeros((steps, len(programs)), bool)
    off, lost = (nothing if given is None else given for given in (off, lost))
    nodes, boots = [ReferenceNode(program) for program in programs], set(boots)
    listeners = [problem.listeners(j) for j in range(len(nodes))]
    y = [to_raw(number, p.sensors, own) for p, own in zip(programs, signals.y, strict=True)]
    known = [signals.u[:, list(node.inputs)] for node in problem.nodes]
    u = [to_raw(number, p.inputs, own) for p, own in zip(programs, known, strict=True)]
    z = [np.zeros((steps, len(p.outputs)), number.dtype) for p in programs]
    status = np.zeros((len(nodes), steps), int)
    for node in nodes if first_step is not None else ():
        node.set_step(first_step)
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
