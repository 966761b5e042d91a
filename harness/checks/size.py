"""What a node costs on a core: instructions, flash, RAM and stack, measured in the emulator."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from ...codegen.build import Build
from ...codegen.program.numbers import Raw, Signal, to_raw
from ...codegen.program.program import Program
from ...codegen.protocol import frames
from ...codegen.protocol.inbox import SILENT_POLLS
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


@dataclass(frozen=True)
class NodeSize:
    """Counts of instructions are the most seen in one call. All else is in bytes."""

    instructions: int
    """Of step, over the polling cycle, with frames and without, on signals within their ranges."""
    cycles: int | None
    """Of the same steps, modelled; None on a core without a model."""
    poll_instructions: int
    poll_cycles: int | None
    """Of receive, step and send together."""
    instructions_with_faults: int
    """Of step, also on missed samples and on signals that saturate or reset the node."""
    receive_instructions: int
    send_instructions: int
    flash: int
    """Every call but receive, send and the self-test."""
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
        self.costs: dict[str, list[Cost]] = defaultdict(list)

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
    polls = run_polling_cycle(node, build.design)
    steps = list(node.costs["step"])
    _run_faults(node, extremes(build.network.number))
    self_test = f"{program.prefix}_{SELF_TEST}"
    return NodeSize(
        instructions=max(cost.instructions for cost in steps),
        cycles=max(cost.cycles for cost in steps) or None,
        poll_instructions=max(sum(cost.instructions for cost in poll) for poll in polls),
        poll_cycles=max(sum(cost.cycles for cost in poll) for poll in polls) or None,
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


def run_polling_cycle(node: MeteredCalls, design: Design) -> list[list[Cost]]:
    """Take the node through every kind of step in its cycle, on noise of the modelled size.

    The kinds are a poll of each neighbour, with its frame and without, the steps on either side of
    a poll, and the counter's return to zero. Steps between those repeat them, and are skipped.
    Returns the costs of receive, step and send in each period.
    """
    program, schedule = node.program, node.program.schedule
    figures, rng = design.figures.nodes[schedule.node], np.random.default_rng(0)
    ranges = design.problem.plant.input_range

    def draw(signals: Sequence[Signal], spread: Vector | float) -> Raw:
        noise = spread * rng.standard_normal(len(signals))
        return to_raw(program.number, signals, [s.offset for s in signals] + noise)

    node.init()
    node.seed(draw(program.states, figures.state_std))
    in_frames = [replace(signal, offset=0.0) for signal in program.states]
    every, degree = schedule.poll_every, len(schedule.neighbours)
    heard = max(6, 2 * degree)
    polls = range(heard + (SILENT_POLLS + 1) * degree)
    periods = []
    for step in sorted({poll * every + side for poll in polls for side in (-1, 0, 1)}):
        stamp = step % schedule.wrap
        node.set_step(stamp)
        calls = ["step", "send"]
        if (sender := node.polls()) >= 0 and step < heard * every:
            frame = frames.encode(program, sender, stamp, draw(in_frames, figures.state_std))
            if node.receive(frame) != frames.Receipt.ACCEPTED:
                raise CheckError(f'node "{program.name}" refused a good frame; run estimesh verify')
            calls.append("receive")
        y = draw(program.sensors, figures.innovation_std)
        node.step(y, draw(program.inputs, 0.01 if ranges is None else ranges / 100))
        node.send()
        periods.append([node.costs[call][-1] for call in calls])
    node.polled()
    return periods


def _run_faults(node: EmulatedCalls, edges: Raw) -> None:
    """Steps on the edges of the number format, and frames that are refused or move the clock."""
    program, schedule = node.program, node.program.schedule
    senders = schedule.neighbours or (schedule.node,)
    for turn in range(2 * max(len(edges), len(senders))):
        values = np.roll(edges, turn // 2)[: 1 + turn % 2]
        x, y, u = (
            np.resize(values, len(signals))
            for signals in (program.states, program.sensors, program.inputs)
        )
        due = turn * schedule.poll_every
        node.set_step(due)
        node.seed(-x)
        sender = senders[schedule.slot(due) or 0]
        node.receive(frames.encode(program, sender, due, x))
        node.step(y, u)
    for sender in senders:
        node.init()
        for stamp in (schedule.wrap // 2, *range(schedule.wrap // 4, schedule.wrap // 4 + 4)):
            node.receive(frames.encode(program, sender, stamp, np.zeros(len(program.states))))
            node.step(np.zeros(len(program.sensors)), np.zeros(len(program.inputs)))
