"""Compiles each side in every way that it is allowed, runs it on the same signals, and counts."""

import re
import shutil
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Protocol

import numpy as np

from estimesh.codegen.build import Optimize
from estimesh.codegen.c.printer import most_products, print_c
from estimesh.codegen.lowering.lower import lower
from estimesh.codegen.program.numbers import Raw, to_raw, to_real
from estimesh.codegen.program.program import Program
from estimesh.design.errors import CheckError
from estimesh.design.model.network import Design
from estimesh.design.model.problem import Problem, polled_slot
from estimesh.firmware.compilers.elf import read_elf
from estimesh.firmware.compilers.objects import NodeObjects
from estimesh.firmware.compilers.targets import Target
from estimesh.firmware.compilers.toolchain import Toolchain
from estimesh.firmware.compilers.toolchain import find_toolchain as search_toolchain
from estimesh.harness.engines.emulated import EmulatedCalls
from estimesh.harness.engines.emulator import Cost, Emulator
from estimesh.harness.signals import Plant, PlantRun

from . import library
from .cmsis import cmsis_step
from .plain import FORMS, plain_step
from .rival import RivalCalls, Step

GCC = "arm-none-eabi-gcc"
STEPS = 1500
"""Of all runs together. An unstable plant leaves its ranges, so it takes several."""
WARM_UP = 20
find_toolchain = cache(search_toolchain)


class Calls(Protocol):
    """What both sides' nodes can do."""

    program: Program
    emulator: Any

    def init(self) -> None: ...
    def seed(self, x: Raw) -> None: ...
    def receive(self, frame: bytes) -> int: ...
    def step(self, y: Raw, u: Raw) -> tuple[Raw, int]: ...
    def send(self) -> bytes: ...


@dataclass(frozen=True, eq=False)
class Candidate:
    """One side's network, written and compiled in one way."""

    name: str
    nodes: list[Calls]
    node: int
    """The one that is measured."""
    file: Path
    """Its program of init, receive, step and send alone."""


@dataclass(frozen=True, eq=False)
class Entry:
    """One poll of a candidate, in steady state."""

    candidate: Candidate
    calls: dict[str, Cost]
    ahead: int = 0
    """Cycles by which the step before, which prepares the frame, exceeds an ordinary one."""

    @property
    def step(self) -> int:
        return self.calls["step"].cycles

    @property
    def poll(self) -> int:
        return self.ahead + sum(cost.cycles for cost in self.calls.values())

    @property
    def flash(self) -> int:
        return read_elf(self.candidate.file).flash


def toolchains(target: Target, levels: Sequence[str]) -> Iterator[tuple[str, Toolchain]]:
    """clang, and GCC where it is installed, at each level."""
    for level in levels:
        zig = find_toolchain(target)
        yield f"clang -{level}", Toolchain(**vars(zig) | {"flags": (*zig.flags, f"-{level}")})
        if shutil.which(GCC):
            yield f"gcc -{level}", find_toolchain(target, "speed", f"{GCC} -{level}")


@cache
def programs(design: Design, number: str) -> tuple[Program, ...]:
    """Each node's."""
    return lower(design, number).nodes


def busiest(design: Design) -> int:
    """The node with the most multiplications in a step."""
    counts = [most_products(program) for program in programs(design, "f32")]
    return counts.index(max(counts))


def generated(
    design: Design, number: str, optimize: Optimize, target: Target, node: int
) -> Iterator[Candidate]:
    """estimesh's nodes. Here and below, only `node` is compiled in every way."""
    nodes, default = programs(design, number), find_toolchain(target, optimize)
    for name, tools in toolchains(target, ["O2" if optimize == "speed" else "Os"]):
        folders = [
            _compile_generated(p, _print(p, optimize), tools if i == node else default)
            for i, p in enumerate(nodes)
        ]
        calls: list[Calls] = [
            EmulatedCalls(p, target, read_elf(folder / "callable.elf"))
            for p, folder in zip(nodes, folders, strict=True)
        ]
        yield Candidate(name, calls, node, folders[node] / "node.elf")


def plain(
    design: Design, number: str, optimize: Optimize, target: Target, node: int
) -> Iterator[Candidate]:
    """Plain C, in each form."""
    for form in FORMS:
        steps = [plain_step(design, program, form) for program in programs(design, number)]
        for name, tools in toolchains(target, ["O2", "O3"] if optimize == "speed" else ["Os"]):
            yield rivals(f"{form}, {name}", steps, tools, node)


def cmsis(
    design: Design, number: str, optimize: Optimize, target: Target, node: int
) -> Iterator[Candidate]:
    """CMSIS-DSP as a library."""
    steps = [cmsis_step(design, program) for program in programs(design, number)]
    yield rivals("clang", steps, find_toolchain(target, optimize), node)


def rivals(name: str, steps: Sequence[Step], tools: Toolchain, node: int = 0) -> Candidate:
    """A network of hand-written nodes."""
    default = find_toolchain(tools.target)
    files = [
        _compile_rival(s.source(), tools if i == node else default) for i, s in enumerate(steps)
    ]
    nodes: list[Calls] = [
        RivalCalls(step.program, Emulator(tools.target, read_elf(file)))
        for step, file in zip(steps, files, strict=True)
    ]
    return Candidate(name, nodes, node, files[node])


_print = cache(print_c)


def _compile_generated(program: Program, files: dict[str, str], tools: Toolchain) -> Path:
    folder = library.CACHE / "programs" / library.digest(files, tools.version, tools.flags)
    if not (folder / "node.elf").exists():
        folder.mkdir(parents=True, exist_ok=True)
        for name, text in files.items():
            (folder / name).write_text(text)
        node = tools.compile(folder / f"{program.prefix}.c", folder / "node.o", flags=["-g1"])
        objects = NodeObjects(program, tools, folder, folder, (node,))
        objects.link_callable()
        objects.linked.replace(folder / "callable.elf")
        objects.link(["init", "receive", "step", "send"])
        objects.linked.replace(folder / "node.elf")
    return folder


def _compile_rival(source: str, tools: Toolchain) -> Path:
    file = library.CACHE / "programs" / f"{library.digest(source, tools.version, tools.flags)}.elf"
    if not file.exists():
        file.parent.mkdir(parents=True, exist_ok=True)
        file.with_suffix(".c").write_text(source)
        calls = sorted(set(re.findall(r"\b(arm_\w+)\(", source)))
        with TemporaryDirectory(dir=file.parent) as scratch:
            includes = library.includes() if calls else []
            objects = [
                tools.compile(file.with_suffix(".c"), Path(scratch, "node.o"), includes=includes)
            ]
            objects += [library.function_object(name, tools) for name in calls]
            keep = ["rival_init", "rival_receive", "rival_send"]
            tools.link(objects, Path(scratch, "node.elf"), entry="rival_step", keep=keep).replace(
                file
            )
    return file


@cache
def plant_runs(problem: Problem) -> list[PlantRun]:
    """The signals that every side gets."""
    plant, rng, runs = Plant(problem), np.random.default_rng(0), list[PlantRun]()
    while (left := STEPS - sum(len(run.x) for run in runs)) > 0:
        runs.append(plant.run(left, rng, within=0.8))
    return runs


def outputs(nodes: Sequence[Calls], problem: Problem, run: PlantRun) -> Iterator[list[Raw]]:
    """Step the network from the operating point. Yields every node's z at each step."""
    number, signals = nodes[0].program.number, []
    for node, y, own in zip(nodes, run.signals.y, problem.nodes, strict=True):
        program, u = node.program, run.signals.u[:, list(own.inputs)]
        signals.append((to_raw(number, program.sensors, y), to_raw(number, program.inputs, u)))
        node.init()
        node.seed(to_raw(number, program.states, [signal.offset for signal in program.states]))
    for k in range(len(run.x)):
        frames = [node.send() for node in nodes] if k % problem.poll_every == 0 else []
        for node, own in zip(nodes, problem.nodes, strict=True):
            slot = polled_slot(k, problem.poll_every, len(own.listens_to))
            if slot is not None and node.receive(frames[own.listens_to[slot]]):
                raise CheckError(f"{own.name} refused the frame for step {k}")
        yield [node.step(y[k], u[k])[0] for node, (y, u) in zip(nodes, signals, strict=True)]


def rms(candidate: Candidate, problem: Problem) -> float:
    """The network's error over all runs."""
    squares = []
    for run in plant_runs(problem):
        z = list(outputs(candidate.nodes, problem, run))
        for i, node in enumerate(candidate.nodes):
            real = to_real(node.program.number, node.program.outputs, np.array([r[i] for r in z]))
            squares += list(((real - run.truth(problem, i)) ** 2).sum(axis=1))
    return float(np.sqrt(np.mean(squares)))


class _Meter:
    """Stands in for an emulator, and keeps the cost of the last call of each function."""

    def __init__(self, emulator: Emulator) -> None:
        self._emulator, self.on, self.costs = emulator, False, dict[str, Cost]()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._emulator, name)

    def call(self, function: str, *arguments: int) -> int:
        if not self.on:
            return self._emulator.call(function, *arguments)
        cost = self.costs[function.rpartition("_")[2]] = self._emulator.measure(
            function, *arguments
        )
        return cost.result


def polls(candidate: Candidate, problem: Problem) -> list[Entry]:
    """The measured node's polls in one cycle, once the signals are no longer zero."""
    node, every = candidate.nodes[candidate.node], problem.poll_every
    node.emulator = meter = _Meter(node.emulator)
    steps = outputs(candidate.nodes, problem, max(plant_runs(problem), key=lambda run: len(run.x)))
    entries, before = [], list[int]()
    for k in range(WARM_UP + problem.cycle):
        meter.on, meter.costs = k >= WARM_UP - 2 and -k % every <= 2, {}
        next(steps)
        if k >= WARM_UP and k % every == 0:
            ahead = max(before[-1] - before[-2], 0) if every > 2 else 0
            entries.append(Entry(candidate, meter.costs, ahead))
        before += [meter.costs["step"].cycles] if meter.on else []
    meter.on = False
    return entries
