"""What start-up gains, a gate and the conversions cost: python -m benchmarks.cycles.features"""

from dataclasses import replace
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from estimesh.cli.console import table
from estimesh.codegen.build import Build
from estimesh.codegen.c.printer import print_c
from estimesh.codegen.lowering.lower import lower
from estimesh.codegen.sources import write_sources
from estimesh.design.model.network import Design
from estimesh.firmware.compilers.elf import read_elf
from estimesh.firmware.compilers.objects import FILTER_CALLS, FRAMING_CALLS, compile_node
from estimesh.firmware.compilers.targets import TARGETS
from estimesh.firmware.compilers.toolchain import find_toolchain
from estimesh.harness.checks.size import MeteredCalls, run_polling_cycle
from estimesh.harness.engines.emulator import Emulator

from .cases import CORES, find_design

ROUND_TRIP = """\
#include "{p}.h"
static volatile {real} value = 23.4f;
void round_trip(void)
{{
    value = {p}_output_to_{kind}(0u, {p}_sensor_from_{kind}(0u, value));
}}
"""


def variants(design: Design) -> dict[str, Design]:
    """The same steady gains, with more and more around them."""

    def with_keys(**keys: object) -> Design:
        nodes = tuple(replace(node, **keys) for node in design.problem.nodes)
        return replace(design, problem=replace(design.problem, nodes=nodes))

    plain = with_keys(gate=None, valid_range=None)
    steady = tuple(replace(gains, recovery=None) for gains in plain.filters)
    return {
        "steady gains alone": replace(plain, filters=steady),
        "with start-up gains": plain,
        "and a gate": with_keys(gate=np.array([8.0]), valid_range=None),
        "and a valid range": with_keys(gate=np.array([8.0]), valid_range=np.array([[-40, 125.0]])),
    }


def costs(design: Design, core: str, number: str, folder: Path) -> list[int]:
    """Flash, RAM, and the most cycles of a step in steady state and in a cold start."""
    build = write_sources(Build(folder, design, lower(design, number)))
    program, tools = build.network.nodes[0], find_toolchain(TARGETS[core])
    objects = compile_node(build, program, tools, folder)
    node = MeteredCalls(program, tools.target, objects.link_callable())
    steady = run_polling_cycle(node, design)["step"]
    run_polling_cycle(node, design, seeded=False)
    flash = objects.link(FILTER_CALLS + FRAMING_CALLS).flash
    return [flash, node.size, *(max(c.cycles for c in s) for s in (steady, node.costs["step"]))]


def round_trip(design: Design, core: str, kind: str, folder: Path) -> int:
    """Cycles of a q31 sample's conversion to counts and an output's back, by `real` or `float`."""
    program, tools = lower(design, "q31").nodes[0], find_toolchain(TARGETS[core])
    real = "float" if kind == "float" else "double"
    files = {"trip.c": ROUND_TRIP.format(p=program.prefix, real=real, kind=kind)}
    for name, text in (print_c(program, "speed") | files).items():
        (folder / name).write_text(text)
    code = tools.compile(folder / "trip.c", folder / "trip.o")
    elf = read_elf(tools.link([code], folder / "trip.elf", entry="round_trip"))
    return Emulator(tools.target, elf).measure("round_trip").cycles


def report(design: Design) -> None:
    """For the first node of a design whose nodes have one sensor each."""
    rows, trips = [], []
    for (core, number), (name, variant) in product(
        zip(CORES, ("f32", "q15"), strict=True), variants(design).items()
    ):
        with TemporaryDirectory() as folder:
            rows.append([core, number, name, *costs(variant, core, number, Path(folder))])
    for core in CORES:
        with TemporaryDirectory() as folder:
            trips.append([core, *(round_trip(design, core, k, Path(folder)) for k in _KINDS)])
    header = ["core", "number", "node", "flash", "RAM", "steady step", "start-up step"]
    print("\nBytes and cycles of features", table(rows, header), sep="\n\n")
    print("\nCycles of a q31 conversion, in and out", table(trips, ["core", *_KINDS]), sep="\n\n")


_KINDS = ("real", "float")

if __name__ == "__main__":
    report(find_design("tclab", reuse=True))
