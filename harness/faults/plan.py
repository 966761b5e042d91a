"""Which faults a run has, and how long they and the calm after them last."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from ...codegen.build import Build
from ...codegen.program.program import NetworkProgram
from ...codegen.protocol.inbox import SILENT_POLLS, VOTES
from ...design.errors import InputError
from ...design.model.problem import Problem

RADIO_FAULTS = ("bursts", "bit-flips", "duplicates", "reordering", "dead-link")
SENSOR_FAULTS = ("stuck-sensor", "off-beat", "wild-samples")
FAULTS = (*RADIO_FAULTS, "dead-node", "reboot", "warm-start", *SENSOR_FAULTS)
INSTANT_FAULTS = ("reboot", "warm-start")
DEFAULT_STEPS = 1_000_000
_MOST_NODES_AT_DEFAULT = 64
"""A larger network runs only for as long as its faults need."""

BLOCKS = 64
"""An episode is one fault and the calm after it. Errors are averaged over so many blocks of it."""
FAULT_BLOCKS = 16
"""At most, at its start."""
CHECK_BLOCKS = 8
"""At its end, where the error must be back to its usual level."""
_MOST_AVERAGES = 2_000_000
"""Blocks times nodes. A longer run takes longer blocks, so that its memory does not grow."""


@dataclass(frozen=True, eq=False)
class Plan:
    """The faults take turns, an episode each. Nodes and sensors take turns as their victims."""

    steps: int
    faults: tuple[str, ...]
    block: int
    """Steps."""
    duration: int
    """Steps that a fault lasts, unless it is instant."""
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

    def lasts(self, fault: str) -> int:
        """Steps."""
        return 0 if fault in INSTANT_FAULTS else self.duration


def make_plan(build: Build, growth: float, steps: int | None, wanted: Sequence[str] = ()) -> Plan:
    """Fit the episodes to how fast the network settles, and to the plant's `growth` per step."""
    design, problem = build.design, build.design.problem
    faults = _choose(problem, wanted)
    cycle = problem.poll_every * max(len(node.listens_to) for node in problem.nodes) or 1
    # A new clock passes from node to node, and then the error must shrink ten thousand times.
    depth = max(len(clock_path(build.network, i)) for i in range(len(problem.nodes)))
    rejoin = (VOTES + 1) * cycle * min(len(problem.nodes), 2 * depth)
    radius = design.figures.spectral_radius ** (1 - problem.loss)
    settle = math.log(1e-4) / math.log(min(max(radius, 0.1), 1 - 1e-12))
    settle += max((f.recovery.rejoin_steps for f in design.filters if f.recovery), default=0)
    block = math.ceil((rejoin + settle) / (BLOCKS - FAULT_BLOCKS - CHECK_BLOCKS))
    slowest = max((every for node in problem.nodes for every in node.sample_every), default=1)
    least = (SILENT_POLLS + 1) * max(cycle, slowest)
    block = max(block, math.ceil(least / FAULT_BLOCKS))
    needed = block * BLOCKS * len(faults)
    if steps is None:
        small = len(problem.nodes) <= _MOST_NODES_AT_DEFAULT
        steps = DEFAULT_STEPS if small else min(DEFAULT_STEPS, needed)
    if steps < BLOCKS * len(faults):
        raise InputError(f"these faults need at least {BLOCKS * len(faults)} steps, not {steps}")
    block = max(block, math.ceil(steps * len(problem.nodes) / _MOST_AVERAGES))
    block = min(block, steps // (BLOCKS * len(faults)))

    tenfold = math.log(10) / math.log(growth) if growth > 1 else math.inf
    duration = math.ceil(min(max(tenfold, least), FAULT_BLOCKS * block))
    return Plan(steps, faults, block, duration, cycle, rejoin, needed)


def clock_path(network: NetworkProgram, node: int) -> list[int]:
    """The node, the one whose clock it follows, and so on to the root."""
    path = [node]
    while (schedule := network.nodes[path[-1]].schedule).clock_slot is not None:
        path.append(schedule.neighbours[schedule.clock_slot])
    return path


def _choose(problem: Problem, wanted: Sequence[str]) -> tuple[str, ...]:
    """Unless they are asked for, wild samples go only to a network that screens its samples."""
    nodes = problem.nodes
    impossible = set() if any(node.listens_to for node in nodes) else set(RADIO_FAULTS)
    impossible |= {"bit-flips"} if not problem.crc else set()
    impossible |= set() if any(n.sensors for n in nodes) else set(SENSOR_FAULTS)
    impossible |= set() if any(k > 1 for n in nodes for k in n.sample_every) else {"off-beat"}
    possible = [fault for fault in FAULTS if fault not in impossible]
    for fault in wanted:
        if fault not in possible:
            raise InputError(
                f'this network cannot have the fault "{fault}"; choose from {", ".join(possible)}'
            )
    screened = any(node.gate is not None or node.valid_range is not None for node in nodes)
    usual = [fault for fault in possible if screened or fault != "wild-samples"]
    return tuple(dict.fromkeys(wanted or usual))
