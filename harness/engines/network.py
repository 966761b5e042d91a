"""Steps a network of Nodes through a scenario, with a radio that can misbehave."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from ...codegen.program.numbers import FORMATS, NumberFormat, Raw, to_raw
from ...codegen.program.program import NetworkProgram, Program
from ...codegen.program.reference import ReferenceNode
from ...codegen.protocol import frames
from ...firmware.bundles.hil_sizes import most_frames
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
    DELAY = 12
    """The frames come some steps later: within the latency, or one step beyond it."""
    HALVES = 13
    """The node corrects, and then predicts with other inputs."""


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

    A node transmits when it is polled or has its own clock, and all its listeners hear it. Frames
    that pile up beyond what a device can be given in one step are lost.
    """
    seeds = scenario.seeds or [None] * len(nodes)
    replies = [node.start(scenario.first_step, x) for node, x in zip(nodes, seeds, strict=True)]
    yield replies
    old = replies
    delayed: dict[tuple[int, int], list[bytes]] = defaultdict(list)

    def on_air(sent: Sequence[Reply], senders: Sequence[int]) -> list[bytes]:
        return [
            sent[j].frame for j in senders if sent[j].polled or network.nodes[j].schedule.own_clock
        ]

    for step, events in enumerate(scenario.events.tolist()):
        before, replies = replies, []
        old = before if step % 8 == 0 else old
        for i, (node, event) in enumerate(zip(nodes, events, strict=True)):
            program = network.nodes[i]
            senders = program.schedule.neighbours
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
            elif event == Event.DELAY:
                delayed[step + 1 + step * 7919 // 7 % program.schedule.latency, i] += heard
                heard = []
            elif event not in (Event.NONE, Event.HALVES):
                heard = [f for frame in heard for f in _damage(program, frame, event, step)]
            heard = (delayed.pop((step, i), []) + heard)[: most_frames(program)]
            given = (heard, scenario.y[i][step], scenario.u[i][step])
            if event == Event.HALVES:
                replies.append(node.halves(*given, scenario.u[i][step - 1]))
            else:
                replies.append(node.step(*given))
        yield replies


def _damage(program: Program, frame: bytes, event: int, step: int) -> list[bytes]:
    wire = program.wire
    if event == Event.LOSE or len(frame) != wire.size:
        return []
    if event == Event.DUPLICATE:
        return [frame, frame]
    place = step * 7919 % len(frame)
    if event == Event.TRUNCATE:
        return [frame[:place]]
    if event == Event.FLIP:
        return [frame[:place] + bytes([frame[place] ^ 1 << step % 8]) + frame[place + 1 :]]
    content = frames.unpack(program, frame)
    if event == Event.FOREIGN:
        stranger = replace(program, fingerprint=program.fingerprint ^ 1 << step % 32)
        if step % 5 or wire.short:
            return [frames.pack(stranger, content), frame]
        return [frames.seal(program, bytes([frame[0] ^ 1]) + frame[1:-2]), frame]
    values = np.roll(extremes(FORMATS["q15"] if wire.short else program.number), step)
    content = replace(content, values=np.resize(values[: 1 + step % 2], wire.values))
    return [frames.pack(program, content), frame]


def extremes(number: NumberFormat) -> Raw:
    """The values at the edges of the number format."""
    if number.fixed:
        top = number.highest
        return np.array([top, -top, number.lowest, top - 1, 1, -1, 0], number.dtype)
    info = np.finfo(number.dtype)
    edge = number.frame_limit
    values = [info.max, -info.max, np.inf, np.nan, edge, -edge / 2, info.smallest_subnormal, -0.0]
    return np.array(values, number.dtype)
