"""The files of one C node."""

import re

from ..build import Optimize
from ..program.program import Program
from ..protocol.schedule import Schedule
from ..selftest import print_selftest
from ..templating import render_template, runtime_file
from . import header
from .looped import LoopedStep
from .syntax import Dialect, loop
from .unrolled import UnrolledStep

RUNTIME_VERSION = 1


def print_c(program: Program, optimize: Optimize) -> dict[str, str]:
    """Each file's text by its name. The folder needs nothing else."""
    c = Dialect(program.number)
    writer = LoopedStep(program) if optimize == "size" else UnrolledStep(program)
    step = writer.write()
    seed_offset = "" if program.number.fixed else writer.offsets("seed_offsets", program.states, -1)
    files = {
        f"{program.prefix}.h": render_template(
            "c/node.h.j2",
            program=program,
            c=c,
            runtime_version=RUNTIME_VERSION,
            constants=header.constants(program),
            groups=header.groups(program),
            fields=header.fields(program),
        ),
        f"{program.prefix}.c": render_template(
            "c/node.c.j2",
            program=program,
            schedule=program.schedule,
            c=c,
            optimize=optimize,
            equations=_equations(program),
            products=_products(program),
            tables=writer.tables,
            clear=_clear(program),
            init=loop(len(program.inputs), [f"f->u[i] = {c.literal(0)};"])
            + loop(len(program.sensors), ["f->missed[i] = false;"]),
            seed_offset=seed_offset,
            step=step,
            polled=_polled(program.schedule),
            innovation_std=[c.literal(value) for value in program.innovation_std],
        ),
        f"{program.prefix}_selftest.c": print_selftest(program),
    }
    return files | _runtime([*files.values(), '#include "estimesh_cobs.h"'], set(files))


def _runtime(texts: list[str], own: set[str]) -> dict[str, str]:
    """The runtime headers that these texts include, directly or not."""
    found: dict[str, str] = {}
    for text in texts:
        for name in re.findall(r'^#include "(.+)"', text, re.MULTILINE):
            if name not in found and name not in own:
                found[name] = runtime_file(name)
                texts.append(found[name])
    return dict(sorted(found.items()))


def _equations(program: Program) -> list[str]:
    lines = []
    if program.neighbours:
        kept = "held until its next poll" if program.hold else "for that step alone"
        lines.append(f"slot = frame - x, when a neighbour is polled; {kept}")
    return lines + list(dict.fromkeys(stage.equation for stage in program.stages))


def _products(program: Program) -> int:
    """In the costliest step of the cycle."""
    counts: dict[int | None, int] = {None: 0}
    for stage in program.stages:
        slot = None if program.hold else stage.slot
        terms = sum(len(row) for i, row in enumerate(stage.rows) if not stage.copied(i))
        counts[slot] = counts.get(slot, 0) + terms
    return counts.pop(None) + max(counts.values(), default=0)


def _clear(program: Program) -> list[str]:
    zero = Dialect(program.number).literal(0)
    states = [name for name in program.memory if name == "x" or name.startswith("slot")]
    lines = loop(len(program.states), [f"f->{name}[i] = {zero};" for name in states])
    lines += loop(len(program.sensors), [f"f->innovation[i] = {zero};"])
    for stage in program.stages:
        if stage.carry:
            rows = range(len(stage.shifts))
            lines += [
                f"f->carry_{stage.name}[{i}] = estimesh_half({stage.shifts[i]}u);" for i in rows
            ]
    return lines


def _polled(schedule: Schedule) -> str:
    every = schedule.poll_every
    # A listener whose cycle does not fit the counter has polled at most once when that wraps.
    cycles = [
        (min(period * every, schedule.wrap), phase * every) for period, phase in schedule.listeners
    ]
    if (1, 0) in cycles:
        return "true"
    tests = [
        f"((f->clock.step % {period}u) == {phase}u)" for period, phase in cycles if phase < period
    ]
    return " ||\n           ".join(tests) or "false"
