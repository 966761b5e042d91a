"""Steps a network of Nodes through a scenario, with a radio that can misbehave."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from ...codegen.program.numbers import Raw, to_raw
from ...codegen.program.program import NetworkProgram
from ...codegen.program.reference import ReferenceNode
from ...codegen.protocol import frames
from ..signals import Signals
from .node import DirectNode, Node, Reply


class Event(IntEnum):
    """What happens to one node, or to the frames that it hears, at one step."""

    NONE = 0
    LOSE = 1
    FLIP = 2
    TRUNCATE = 3
    DUPLICATE = 4
    REPLAY = 5
    """An old frame arrives first."""
    FOREIGN = 6
    """A frame of another design arrives first."""
    EXTREME = 7
    """The estimate is replaced by the format's extremes, under a good CRC."""
    OVERHEAR = 8
    """Every neighbour's frame arrives, polled or not, and the node's own."""
    EARLY = 9
    """The neighbours that have stepped already are heard too."""
    REBOOT = 10
    JUMP = 11
    """The node restarts with its counter set to another time."""


@dataclass(frozen=True, eq=False)
class Scenario:
    """Raw signals per node, and an Event per step and node."""

    name: str
    y: tuple[Raw, ...]
    u: tuple[Raw, ...]
    events: NDArray[np.uint8]
    first_step: int | None = None
    seeds: tuple[Raw, ...] | None = None


def raw_signals(
    network: NetworkProgram, signals: Signals
) -> tuple[tuple[Raw, ...], tuple[Raw, ...]]:
    """Each node's y and u in its own scales."""
    number, nodes = network.number, network.nodes
    y = tuple(to_raw(number, p.sensors, y) for p, y in zip(nodes, signals.y, strict=True))
    known = [signals.u[:, list(own)] for own in network.known_inputs] or [signals.u] * len(nodes)
    return y, tuple(to_raw(number, p.inputs, u) for p, u in zip(nodes, known, strict=True))


def plain_scenario(name: str, network: NetworkProgram, signals: Signals) -> Scenario:
    """These signals over a perfect radio."""
    events = np.zeros((len(signals.u), len(network.nodes)), np.uint8)
    return Scenario(name, *raw_signals(network, signals), events)


def reference_nodes(network: NetworkProgram) -> list[Node]:
    """Every node in the reference interpreter."""
    return [DirectNode(ReferenceNode(program)) for program in network.nodes]


def run_scenario(
    network: NetworkProgram, nodes: Sequence[Node], scenario: Scenario
) -> Iterator[list[Reply]]:
    """Every node's reply: first to the start, then to each step.

    A node transmits when it is polled or has its own clock, and all its listeners hear it.
    """
    seeds = scenario.seeds or [None] * len(nodes)
    replies = [node.start(scenario.first_step, x) for node, x in zip(nodes, seeds, strict=True)]
    yield replies
    old = replies

    def on_air(sent: Sequence[Reply], senders: Sequence[int]) -> list[bytes]:
        return [
            sent[j].frame for j in senders if sent[j].polled or network.nodes[j].schedule.own_clock
        ]

    for step, events in enumerate(scenario.events.tolist()):
        before, replies = replies, []
        old = before if step % 8 == 0 else old
        for i, (node, event) in enumerate(zip(nodes, events, strict=True)):
            senders = network.nodes[i].schedule.neighbours
            heard = on_air(before, senders)
            if event == Event.REBOOT:
                node.start()
            elif event == Event.JUMP:
                node.start(1000 + 3 * step)
            elif event == Event.REPLAY:
                heard = [old[j].frame for j in senders] + heard
            elif event == Event.OVERHEAR:
                heard = [before[j].frame for j in (i, *senders)]
            elif event == Event.EARLY:
                heard += on_air(replies, [j for j in senders if j < i])
            elif event != Event.NONE:
                heard = [f for frame in heard for f in _damage(network, frame, event, step)]
            replies.append(node.step(heard, scenario.y[i][step], scenario.u[i][step]))
        yield replies


def _damage(network: NetworkProgram, frame: bytes, event: int, step: int) -> list[bytes]:
    if event == Event.LOSE or len(frame) < frames.OVERHEAD:
        return []
    if event == Event.DUPLICATE:
        return [frame, frame]
    place = step * 7919 % len(frame)
    if event == Event.TRUNCATE:
        return [frame[:place]]
    body = bytearray(frame)
    if event == Event.FLIP:
        body[place] ^= 1 << step % 8
        return [bytes(body)]
    if event == Event.FOREIGN:
        body[place % 5] ^= 1
    else:
        values = np.roll(extremes(network), step)
        count = (len(frame) - frames.OVERHEAD) // values.itemsize
        body[frames.HEADER.size : -2] = np.resize(values[: 1 + step % 2], count).tobytes()
    forged = bytes(body[:-2]) + frames.crc16(bytes(body[:-2])).to_bytes(2, "little")
    return [forged, frame]


def extremes(network: NetworkProgram) -> Raw:
    """The values at the edges of the number format."""
    number = network.number
    if number.fixed:
        top = number.highest
        return np.array([top, -top, number.lowest, top - 1, 1, -1, 0], number.dtype)
    info = np.finfo(number.dtype)
    edge = number.frame_limit
    values = [info.max, -info.max, np.inf, np.nan, edge, -edge / 2, info.smallest_subnormal, -0.0]
    return np.array(values, number.dtype)
