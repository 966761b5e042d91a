"""The filters of a network as one periodic system. This is the only place that assembles them.

Every vector below is all nodes' (or all links') vectors of that name, laid end to end.

Inputs are "y" and "u", and errors that add to the result named: "v", "sent" (T x), "d", "c", "z"
and "x" (the prediction). The errors "c at frame" and "x at frame" add only on the steps on which
a frame has its turn. Outputs are "z", "v", "sent", "d", "c" and "x". "d" is as it is taken at the
poll, and like "v" it is zero on the steps on which it is not taken. Further outputs are "state"
(x before the step), "u", and "acting": each node's d as the gains meet it.

The state holds every x, then the differences that wait for their turn, then the held slots.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..numerics.arrays import Indices, Operator, block_diagonal, selection, spans
from ..numerics.periodic import Periodic
from .network import NodeFilter
from .problem import Problem
from .schedule import link_ends


@dataclass(frozen=True, eq=False)
class Wiring:
    """The system's first channels are the sensors, then the links. So are its first readings:
    every v, then every d as it acts."""

    system: Periodic
    inputs: dict[str, slice]
    """Where each vector lies among the system's inputs."""
    outputs: dict[str, slice]
    lengths: dict[str, list[int]]
    """Of each vector, per node; per link for "d"."""
    owner: Indices
    """The node of each entry of the state."""


def wire(
    problem: Problem,
    filters: Sequence[NodeFilter],
    period: int,
    inputs: Sequence[str] = ("y", "u"),
    outputs: Sequence[str] = ("z",),
) -> Wiring:
    """The network over `period` steps, with no frame lost."""
    listener, sender = link_ends(problem)
    links = [link for own in filters for link in own.links]
    lengths = _lengths(filters)
    node_of = {name: np.repeat(np.arange(len(filters)), lengths[name]) for name in ("x", "v")}
    link_of = np.repeat(np.arange(len(links)), lengths["d"])
    waits = [
        max((len(link.T) for link in own.links), default=0) * (problem.latency > 1)
        for own in filters
    ]
    held = np.flatnonzero(np.array([own.hold for own in filters], bool)[listener][link_of])
    turns = sum(name.endswith("at frame") for name in inputs)
    slots, size = len(link_of), len(node_of["x"]) + sum(waits) + len(held)
    taken = problem.latency > 1
    columns = {"state": len(node_of["x"]), "waiting": sum(waits), "held": len(held)}
    columns |= {name: sum(lengths[name]) for name in inputs}
    width = sum(columns.values())
    columns |= {"read v": len(node_of["v"]), "read d": slots, "take": slots * taken}
    columns |= {"drop": slots * taken, "clear": len(held), "turn": turns * len(node_of["x"])}
    places = dict(zip(columns, spans(list(columns.values())), strict=True))
    total = sum(columns.values())

    def vector(name: str) -> Operator:
        """As a matrix on (state, inputs, readings); zero for an input that is not asked for."""
        if name not in places:
            return sparse.csr_array((sum(lengths[name]), total))
        return selection(np.arange(places[name].start, places[name].stop), total)

    A, B, C, Du, H, Hu, M, L, D, T = (
        block_diagonal(getattr(own, name) for own in filters)
        for name in ("A", "B", "C", "Du", "H", "Hu", "M", "L", "D", "T")
    )
    K, F = (
        block_diagonal(
            np.hstack([own.A[:, :0], *(getattr(link, name) for link in own.links)])
            for own in filters
        )
        for name in "KF"
    )
    expected = block_diagonal(
        np.vstack([own.A[:0], *(link.T for link in own.links)]) for own in filters
    )
    first_sent, first_wait = np.cumsum([0, *lengths["sent"]]), np.cumsum([0, *waits])
    picked = [first_sent[j] + k for j, link in zip(sender, links, strict=True) for k in link.picks]
    within = np.arange(slots) - np.cumsum([0, *lengths["d"]])[link_of]
    box = selection(first_wait[listener[link_of]] + within if taken else [], sum(waits))
    kept = selection(held, slots)

    x, u, v, waiting = vector("state"), vector("u"), vector("read v"), vector("waiting")
    sent = T @ x + vector("sent")
    fresh = selection(picked, T.shape[0]) @ sent - expected @ x + vector("d")
    d = vector("read d") + kept.T @ (vector("held") - vector("clear"))
    at_frame = {name: vector(name) for name in ("c at frame", "x at frame")}
    gated = [name for name in at_frame if name in inputs]
    readings = [vector("y") - C @ x - Du @ u + vector("v")]
    readings += [box @ waiting, fresh, box @ waiting] if taken else [fresh]
    readings += [vector("held"), *(at_frame[name] for name in gated)]
    for name, rows in zip(gated, spans([x.shape[0]] * turns), strict=True):
        at_frame[name] = vector("turn")[rows]
    c = x + M @ v + K @ d + vector("c") + at_frame["c at frame"]
    results = {
        "x": A @ c + B @ u + L @ v + F @ d + vector("x") + at_frame["x at frame"],
        "z": H @ c + D @ v + Hu @ u + vector("z"),
        "v": v,
        "sent": sent,
        "d": vector("take" if taken else "read d"),
        "c": c,
        "state": x,
        "u": u,
        "acting": d,
    }
    state = [results["x"], waiting + box.T @ (vector("take") - vector("drop")), kept @ d]
    matrix = sparse.vstack([*state, *(results[name] for name in outputs)], format="csr")

    # After the sensors and the links come each link's poll, its turn, and each node's turns.
    sensors, count = len(node_of["v"]), len(links)
    every, phase = _channels(problem)
    channel = [np.arange(sensors), sensors + link_of, *[sensors + count + link_of] * 2 * taken]
    channel += [sensors + 2 * count + link_of[held], *[sensors + 3 * count + node_of["x"]] * turns]
    system = Periodic(
        size=size,
        base=matrix[:, :width],
        gain=matrix[:, width:],
        reading=sparse.vstack(readings, format="csr")[:, :width],
        channel=np.concatenate(channel),
        every=every,
        phase=phase,
        chance=np.ones(len(every)),
        period=period,
    )
    owner = [node_of["x"], np.repeat(np.arange(len(filters)), waits), listener[link_of[held]]]
    given, made = (
        dict(zip(names, spans([sum(lengths[name]) for name in names]), strict=True))
        for names in (inputs, outputs)
    )
    return Wiring(system, given, made, lengths, np.concatenate(owner))


def _lengths(filters: Sequence[NodeFilter]) -> dict[str, list[int]]:
    states, sensors = [len(own.A) for own in filters], [len(own.C) for own in filters]
    return dict.fromkeys(("x", "state", "c", "c at frame", "x at frame"), states) | {
        "y": sensors,
        "v": sensors,
        "u": [own.B.shape[1] for own in filters],
        "z": [len(own.H) for own in filters],
        "sent": [len(own.T) for own in filters],
        "d": [len(link.T) for own in filters for link in own.links],
        "acting": [sum(len(link.T) for link in own.links) for own in filters],
    }


def _channels(problem: Problem) -> tuple[Indices, Indices]:
    """Each channel's `every` and `phase`. The first neighbour is polled first, then the last."""
    interval, delay = problem.poll_every, problem.latency - 1
    degrees = [len(node.listens_to) for node in problem.nodes]
    polls = [(p * interval, -slot % p * interval) for p in degrees for slot in range(p)]
    turns = [(every, phase + delay) for every, phase in polls]
    table = [(every, 0) for node in problem.nodes for every in node.sample_every]
    table += [*turns, *polls, *turns, *((interval, delay) if p else (1, -1) for p in degrees)]
    every, phase = np.array(table, dtype=np.intp).T
    return every, phase
