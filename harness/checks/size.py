"""What a node costs on a core: instructions, flash, RAM and stack, measured in the emulator."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from math import lcm
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TypeAlias

import numpy as np

from ...codegen.build import Build
from ...codegen.program.numbers import Raw, Signal, to_raw
from ...codegen.program.program import Program
from ...codegen.protocol import frames
from ...design.errors import CheckError
from ...design.model.network import Design
from ...design.numerics.arrays import Vector
from ...firmware.compilers.elf import Elf
from ...firmware.compilers.objects import SELF_TEST, compile_node
from ...firmware.compilers.targets import Target
from ...firmware.compilers.toolchain import Toolchain
from ..engines.emulated import EmulatedCalls
from ..engines.emulator import Cost
from ..engines.network import extremes

Costs: TypeAlias = dict[str, list[Cost]]
"""Of each call, by the function's name."""
_MOST_BEATS = 600


@dataclass(frozen=True)
class NodeSize:
    """Counts of instructions are the most seen in one call. All else is in bytes."""

    instructions: int
    """Of step in steady state, over the polling cycle and every sensor's beat."""
    cycles: int | None
    """Of the same steps, modelled; None on a core without a model."""
    poll_instructions: int
    poll_cycles: int | None
    """Of receive, step and send together, in steady state."""
    instructions_with_faults: int
    """Of step, also at start-up, on missed samples and frames, and on wild signals."""
    receive_instructions: int
    send_instructions: int
    flash: int
    """Every call but receive, send, the two halves and the self-test."""
    framing_flash: int
    self_test_flash: int
    ram: int
    stack: int
    """The deepest of any call but the self-test."""
    self_test_stack: int


class MeteredCalls(EmulatedCalls):
    """Keeps the cost of every call, by the function's name."""

    def __init__(self, program: Program, target: Target, elf: Elf) -> None:
        super().__init__(program, target, elf)
        self.costs: Costs = defaultdict(list)

    def call(self, name: str, *arguments: int) -> int:
        cost = self.emulator.measure(f"{self.program.prefix}_{name}", self._node, *arguments)
        self.costs[name].append(cost)
        return cost.result

    def dearest(self, name: str) -> Cost:
        """The call of this function that took the most instructions."""
        return max(self.costs[name], key=lambda cost: cost.instructions)


def measure_node(build: Build, program: Program, toolchain: Toolchain) -> NodeSize:
    """Cross-compile the node's files as they are on disk, and run them."""
    with TemporaryDirectory(prefix="estimesh-") as scratch:
        objects = compile_node(build, program, toolchain, Path(scratch))
        elf, flash = objects.link_callable(), objects.flash()
    node = MeteredCalls(program, toolchain.target, elf)
    steady = run_polling_cycle(node, build.design)
    steps, calls = steady["step"], [costs for costs in steady.values() if costs]
    run_polling_cycle(node, build.design, seeded=False)
    _run_faults(node, extremes(build.network.number))
    self_test = f"{program.prefix}_{SELF_TEST}"
    return NodeSize(
        instructions=max(cost.instructions for cost in steps),
        cycles=max(cost.cycles for cost in steps) or None,
        poll_instructions=sum(max(cost.instructions for cost in costs) for costs in calls),
        poll_cycles=sum(max(cost.cycles for cost in costs) for costs in calls) or None,
        instructions_with_faults=node.dearest("step").instructions,
        receive_instructions=node.dearest("receive").instructions,
        send_instructions=node.dearest("send").instructions,
        flash=flash.filter,
        framing_flash=flash.framing,
        self_test_flash=flash.self_test,
        ram=node.size + elf.ram,
        stack=max(cost.stack for costs in node.costs.values() for cost in costs),
        self_test_stack=node.emulator.measure(self_test).stack if self_test in elf.symbols else 0,
    )


def run_polling_cycle(node: MeteredCalls, design: Design, seeded: bool = True) -> Costs:
    """Take the node through every kind of step in its cycle, on noise within the modelled size.

    The kinds are a poll of each neighbour, the steps on either side of its latency, each sensor's
    beat, and the counter's return to zero. Steps between those repeat them, and are skipped.
    Returns the costs from the step on which a seeded node is in steady state.
    """
    program, schedule = node.program, node.program.schedule
    figures, rng = design.figures.nodes[schedule.node], np.random.default_rng(0)
    periods = np.array([source.period for source in program.sampling], int)

    def draw(signals: Sequence[Signal], spread: Vector) -> Raw:
        noise = spread * rng.uniform(-1, 1, len(signals))
        return to_raw(program.number, signals, [s.offset for s in signals] + noise)

    node.init()
    if seeded:
        node.seed(draw(program.states, figures.state_std / 10))
    ranges, known = design.problem.plant.input_range, design.problem.nodes[schedule.node].inputs
    wobble = np.full(len(known), 1e-3) if ranges is None else ranges[list(known)] / 1000
    warm_up, degree = int(max([1, *periods])) + 1, len(schedule.neighbours)
    count = warm_up + max(6, 2 * degree) * (schedule.latency + 2) + min(lcm(*periods), _MOST_BEATS)
    every, step = schedule.poll_every, -schedule.poll_every * max(degree, 2) * seeded
    skipped = dict.fromkeys(("receive", "step", "send"), 0)
    for turn in range(count):
        if turn == warm_up:
            skipped = {call: len(node.costs[call]) for call in skipped}
        if schedule.latency < step % every < every - 1:
            step += every - 1 - step % every
        node.set_step(step % schedule.wrap)
        if (sender := node.polls()) >= 0:
            values = _heard(program, rng)
            frame = frames.encode(program, sender, step % schedule.wrap, values)
            if node.receive(frame) != frames.Receipt.ACCEPTED:
                raise CheckError(f'node "{program.name}" refused a good frame; run estimesh verify')
        y = draw(program.sensors, np.where(turn % periods, np.nan, figures.innovation_std / 2))
        node.step(y, draw(program.inputs, wobble))
        step += 1
        if step % every == 0:
            node.send()
    return {call: node.costs[call][first:] for call, first in skipped.items()}


def _heard(program: Program, rng: np.random.Generator) -> Raw:
    """Values close to the operating point, and not zero, which software floats make light of."""
    counts = rng.choice([-3, -1, 1, 3], program.wire.values)
    return counts if program.wire.short or program.number.fixed else counts * 1e-4 / 7


def _run_faults(node: EmulatedCalls, edges: Raw) -> None:
    """Steps on the edges of the number format, and frames that are lost or move the clock."""
    program, schedule = node.program, node.program.schedule
    senders, zeros = schedule.neighbours or (schedule.node,), np.zeros(program.wire.values)
    extreme = np.array([32767, -32768]) if program.wire.short else edges
    for turn in range(2 * max(len(edges), len(senders))):
        values = np.roll(edges, turn // 2)[: 1 + turn % 2]
        x, y, u = (
            np.resize(values, len(signals))
            for signals in (program.states, program.sensors, program.inputs)
        )
        due = turn * schedule.poll_every % schedule.wrap
        node.set_step(due)
        node.seed(-x)
        heard = np.resize(np.roll(extreme, turn // 2)[: 1 + turn % 2], len(zeros))
        node.receive(frames.encode(program, senders[schedule.slot(due) or 0], due, heard))
        for _ in range(schedule.latency):
            node.step(y, u)
        node.send()
    for sender in senders:
        node.init()
        for stamp in (schedule.wrap // 2, *range(schedule.wrap // 4, schedule.wrap // 4 + 4)):
            node.receive(frames.encode(program, sender, stamp, zeros))
            node.step(np.zeros(len(program.sensors)), np.zeros(len(program.inputs)))
