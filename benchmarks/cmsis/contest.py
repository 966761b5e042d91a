"""Runs a generated node and its baseline on the same core, and holds their results together."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from estimesh.codegen.build import Build, Optimize
from estimesh.codegen.program.numbers import Raw, to_real
from estimesh.codegen.program.program import Program, Status
from estimesh.codegen.protocol import frames
from estimesh.design.errors import CheckError
from estimesh.firmware.compilers.elf import read_elf
from estimesh.firmware.compilers.objects import compile_node
from estimesh.firmware.compilers.targets import Target
from estimesh.firmware.compilers.toolchain import Toolchain, find_toolchain
from estimesh.harness.checks.size import MeteredCalls, run_polling_cycle
from estimesh.harness.engines.emulated import EmulatedCalls
from estimesh.harness.engines.emulator import Cost, Emulator

from . import library
from .baseline import Baseline, write_baseline

TOLERANCE = {"f32": 1e-5, "q31": 1e-4, "q15": 0.01}
"""How far one step's results may differ, as a share of the largest. CMSIS-DSP truncates."""


@dataclass(frozen=True, eq=False)
class Entry:
    """One side's dearest step, the flash of its init and step, and its linked program."""

    step: Cost
    flash: int
    program: Path


@dataclass(frozen=True, eq=False)
class Contest:
    """One node, both ways."""

    node: str
    ours: Entry
    cmsis: Entry
    disagreement: float

    @property
    def speed_up(self) -> float:
        return self.cmsis.step.instructions / self.ours.step.instructions

    @property
    def flash_ratio(self) -> float:
        return self.cmsis.flash / self.ours.flash


class BaselineNode:
    """The baseline on an emulated core."""

    def __init__(
        self, baseline: Baseline, program: Program, toolchain: Toolchain, unroll: bool, folder: Path
    ) -> None:
        self.outputs, self.gain, self._program = baseline.outputs, baseline.gain, program
        source, self.path = folder / "baseline.c", folder / "baseline.elf"
        source.write_text(baseline.source)
        objects = [toolchain.compile(source, folder / "baseline.o", includes=library.includes())]
        objects += [library.function_object(name, toolchain, unroll) for name in baseline.functions]
        keep = ["baseline_init", "baseline_layout"]
        elf = read_elf(toolchain.link(objects, self.path, entry="baseline_step", keep=keep))
        layout = elf.symbols["baseline_layout"]
        self.flash = elf.flash - layout.size
        self._core = core = Emulator(toolchain.target, elf)
        size, cux, frame = np.frombuffer(core.read(layout.address, layout.size), "<u4").tolist()
        self._width = width = program.number.dtype.itemsize
        self._node = core.allocate(size)
        self._x = self._node + cux + (len(program.states) + len(program.inputs)) * width
        self._frame = self._node + frame
        self._signals = [core.allocate(len(program.signals(name)) * width) for name in "yuz"]
        core.call("baseline_init", self._node)

    def poll_step(self, slot: int, x: Raw, heard: Raw, y: Raw, u: Raw) -> tuple[Raw, Raw, Cost]:
        """One step from x, with a neighbour's estimate at hand. Returns the next x, and z."""
        core, dtype = self._core, self._program.number.dtype
        if self._program.neighbours:
            core.write(self._node, np.array([0, slot, 1], "<u4").tobytes())
            core.write(self._frame, heard.tobytes())
        for address, values in zip((self._x, *self._signals[:2]), (x, y, u), strict=True):
            core.write(address, values.tobytes())
        cost = core.measure("baseline_step", self._node, *self._signals)
        z = core.read(self._signals[2], len(self.outputs) * self._width)
        return np.frombuffer(core.read(self._x, x.nbytes), dtype), np.frombuffer(z, dtype), cost


def run_contest(
    build: Build, program: Program, target: Target, level: Optimize, folder: Path
) -> Contest:
    """Measure both sides, compiled for `level`. `folder` keeps the programs, for a profile."""
    toolchain = find_toolchain(target, level)
    objects = compile_node(build, program, toolchain, folder, flags=["-gline-tables-only"])
    flash = objects.link(["init", "step"]).flash
    elf = objects.link_callable()
    metered = MeteredCalls(program, target, elf)
    run_polling_cycle(metered, build.design)
    baseline = write_baseline(build.design, program, level)
    theirs = BaselineNode(baseline, program, toolchain, level == "speed", folder)
    disagreement, cost = compare_results(EmulatedCalls(program, target, elf), theirs)
    return Contest(
        program.name,
        Entry(metered.dearest("step"), flash, objects.linked),
        Entry(cost, theirs.flash, theirs.path),
        disagreement,
    )


def compare_results(ours: EmulatedCalls, theirs: BaselineNode) -> tuple[float, Cost]:
    """Poll each neighbour on large random signals. Returns the worst disagreement, which must be
    within the tolerance, and the baseline's dearest step."""
    program, schedule, number = ours.program, ours.program.schedule, ours.program.number
    rng, worst, costs = np.random.default_rng(1), 0.0, []
    amplitude = number.highest / (4 * theirs.gain) if number.fixed else 10.0
    ours.init()
    for poll in range(100):
        x, heard, y, u = (
            (amplitude * rng.uniform(-1, 1, len(program.signals(name)))).astype(number.dtype)
            for name in "xxyu"
        )
        due = poll * schedule.poll_every
        ours.set_step(due)
        if not program.hold:
            ours.seed(x)
        x = _estimate(ours)
        if program.neighbours:
            ours.receive(frames.encode(program, ours.polls(), due, heard))
        z, status = ours.step(y, u)
        their_x, their_z, cost = theirs.poll_step(schedule.slot(due) or 0, x, heard, y, u)
        if status & Status.SATURATED:
            amplitude /= 2
            continue
        real = to_real(number, theirs.outputs, their_z) - to_real(number, program.outputs, z)
        gaps = [*(their_x - _estimate(ours).astype(float)), *(real / _scales(program, theirs))]
        largest = max(amplitude, np.abs(their_x.astype(float)).max())
        worst = max(worst, float(np.abs(gaps).max() / largest))
        costs.append(cost)
        if len(costs) == max(4, 2 * len(program.neighbours)):
            break
    if not costs or not worst <= TOLERANCE[number.name]:
        raise CheckError(
            f"{program.prefix} in {number.name} and its baseline differ by {worst:.2g} of the "
            f"signals' size, over {len(costs)} steps without saturation"
        )
    return worst, max(costs, key=lambda cost: cost.instructions)


def _estimate(node: EmulatedCalls) -> Raw:
    return np.frombuffer(node.send()[frames.HEADER.size : -2], node.program.number.dtype)


def _scales(program: Program, theirs: BaselineNode) -> Raw:
    """Of each output, on the coarser side."""
    return np.maximum(*([s.scale for s in side] for side in (program.outputs, theirs.outputs)))
