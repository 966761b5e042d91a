"""Which fault strikes whom, when, and for how long."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from ...codegen.protocol.inbox import SILENT_POLLS, VOTES
from ...design.errors import InputError
from ...design.model.network import Design
from ...design.model.sampling import sample_plant

RADIO_FAULTS = ("bursts", "bit-flips", "duplicates", "reordering")
FAULTS = (*RADIO_FAULTS, "dead-node", "reboot", "stuck-sensor")

BLOCKS = 64
"""An episode is one fault and the calm after it. Errors are averaged over so many blocks of it."""
FAULT_BLOCKS = 16
"""At most, at its start."""
CHECK_BLOCKS = 8
"""At its end, where the error must be back to its usual level."""
_MOST_AVERAGES = 2_000_000
"""Blocks times nodes. A longer run takes longer blocks, so that its memory does not grow."""


class Event(IntEnum):
    """As in runtime_c/host/faults.h."""

    NONE = 0
    LOSE = 1
    FLIP = 2
    DUPLICATE = 3
    DELAY = 4
    OFF = 5
    BOOT = 6


@dataclass(frozen=True, eq=False)
class Plan:
    """The faults take turns, an episode each. Nodes and sensors take turns as their victims."""

    steps: int
    faults: tuple[str, ...]
    block: int
    """Steps."""
    duration: int
    """Steps that a fault lasts. A reboot takes no time."""
    cycle: int
    """Steps between the polls of one link, at most."""
    rejoin: int
    """Steps in which a new clock reaches every node."""
    steps_needed: int
    """For every fault to have the calm after it that this design's slowest mode asks for."""

    @property
    def episode(self) -> int:
        """Steps."""
        return BLOCKS * self.block

    @property
    def episodes(self) -> int:
        """Any steps after the last whole one have no fault."""
        return self.steps // self.episode


@dataclass(frozen=True, eq=False)
class Chunk:
    """What the plan holds for some steps, with a row for each."""

    fault: NDArray[np.int64]
    """The episode's place in `Plan.faults`; -1 after the last episode."""
    calm: NDArray[np.uint8]
    """An Event per node for the twin, which only loses frames at the problem's own rate."""
    events: NDArray[np.uint8]
    stuck: NDArray[np.bool_]
    """Per sensor, of all nodes in order."""
    rejoined: list[int]
    """The rows at which the clocks should have settled after a node's restart."""


def make_plan(design: Design, steps: int, wanted: Sequence[str] = ()) -> Plan:
    """Fit the episodes to how fast the network settles and how fast the plant runs away."""
    problem = design.problem
    degree = max(len(node.listens_to) for node in problem.nodes)
    possible = [fault for fault in FAULTS if degree or fault not in RADIO_FAULTS]
    if not any(node.sensors for node in problem.nodes):
        possible.remove("stuck-sensor")
    for fault in wanted:
        if fault not in possible:
            raise InputError(
                f'this network cannot have the fault "{fault}"; choose from {", ".join(possible)}'
            )
    faults = tuple(dict.fromkeys(wanted or possible))
    if steps < BLOCKS * len(faults):
        raise InputError(f"these faults need at least {BLOCKS * len(faults)} steps, not {steps}")

    cycle = problem.poll_every * degree or 1
    # A new clock passes from node to node, and then the error must shrink ten thousand times.
    rejoin = (VOTES + 1) * cycle * len(problem.nodes)
    radius = design.figures.spectral_radius ** (1 - problem.loss)
    settle = math.log(1e-4) / math.log(min(max(radius, 0.1), 1 - 1e-12))
    block = math.ceil((rejoin + settle) / (BLOCKS - FAULT_BLOCKS - CHECK_BLOCKS))
    least = (SILENT_POLLS + 1) * cycle
    block = max(block, math.ceil(least / FAULT_BLOCKS))
    needed = block * BLOCKS * len(faults)
    block = max(block, math.ceil(steps * len(problem.nodes) / _MOST_AVERAGES))
    block = min(block, steps // (BLOCKS * len(faults)))

    growth = float(np.abs(np.linalg.eigvals(sample_plant(problem).A)).max())
    tenfold = math.log(10) / math.log(growth) if growth > 1 else math.inf
    duration = math.ceil(min(max(tenfold, least), FAULT_BLOCKS * block))
    return Plan(steps, faults, block, duration, cycle, rejoin, needed)


def draw_chunk(
    plan: Plan, design: Design, steps: NDArray[np.int64], rng: np.random.Generator
) -> Chunk:
    """The events of these consecutive steps."""
    problem = design.problem
    nodes, sensors = len(problem.nodes), sum(len(node.sensors) for node in problem.nodes)
    episode, age = np.divmod(steps[:, None], plan.episode)
    turn, fault = np.divmod(episode, len(plan.faults))
    fault[episode >= plan.episodes] = -1

    def under(name: str, start: int = 0, end: int = plan.duration) -> NDArray[np.bool_]:
        place = plan.faults.index(name) if name in plan.faults else -2
        during: NDArray[np.bool_] = (fault == place) & (start <= age) & (age < end)
        return during

    shape = (len(steps), nodes)
    calm = np.where(rng.random(shape) < problem.loss, Event.LOSE, Event.NONE).astype(np.uint8)
    spell = (steps - steps[0]) // (3 * plan.cycle)
    burst = (rng.random((spell[-1] + 1, nodes)) < 0.6)[spell]
    hit, victim = (rng.random(shape) < 0.5) & (calm == Event.NONE), turn % nodes == np.arange(nodes)
    events = calm.copy()
    for where, event in (
        (under("bursts") & burst, Event.LOSE),
        (under("bit-flips") & hit, Event.FLIP),
        (under("duplicates") & hit, Event.DUPLICATE),
        (under("reordering") & hit, Event.DELAY),
        (under("dead-node") & victim, Event.OFF),
        (under("dead-node", plan.duration, plan.duration + 1) & victim, Event.BOOT),
        (under("reboot", 0, 1) & victim, Event.BOOT),
    ):
        events[where] = event
    stuck = under("stuck-sensor") & (turn % max(1, sensors) == np.arange(sensors))
    settled = min(plan.duration + plan.rejoin, plan.episode - 1)
    rejoined = under("dead-node", settled, settled + 1) | under("reboot", settled, settled + 1)
    return Chunk(fault[:, 0], calm, events, stuck, np.flatnonzero(rejoined).tolist())
