"""The files of one C node."""

import re

from .. import selftest
from ..build import Optimize
from ..program.health import MOST_REJECTED
from ..program.program import Program
from ..protocol.frames import crc_seed
from ..protocol.schedule import Schedule
from ..templating import render_template, runtime_file
from . import header
from .looped import LoopedRows
from .rows import RowWriter
from .settings import runtime_tables, settings
from .step import StepWriter, unimplied
from .syntax import Dialect, loop
from .unrolled import UnrolledRows

RUNTIME_VERSION = 1


def print_c(program: Program, optimize: Optimize) -> dict[str, str]:
    """Each file's text by its name. The folder needs nothing else."""
    c = Dialect(program.number)
    rows = LoopedRows(program) if optimize == "size" else UnrolledRows(program)
    files = {
        f"{program.prefix}.h": render_template(
            "c/node.h.j2",
            program=program,
            c=c,
            runtime_version=RUNTIME_VERSION,
            constants=header.constants(program),
            groups=header.groups(program),
            work=header.work_fields(program, rows.work),
            fields=header.fields(program),
        ),
        f"{program.prefix}.c": _source(program, rows),
        f"{program.prefix}_selftest.c": render_template(
            "c/selftest.c.j2",
            program=program,
            c=c,
            plan=selftest.plan_trials(program),
            loud=selftest.LOUD,
            most_rejected=MOST_REJECTED,
            carries=selftest.carries(program),
            crc_seed=crc_seed(program),
            answer=selftest.known_answer(program),
        ),
    }
    return files | _runtime([*files.values(), '#include "estimesh_cobs.h"'], set(files))


def _source(program: Program, rows: RowWriter) -> str:
    step, c, fixed = StepWriter(rows), rows.c, program.number.fixed
    partial = 0 < len(program.feedthrough) < len(program.inputs)
    bodies = {
        "cleared": step.clear(),
        "init": loop(len(program.inputs), [f"f->u[i] = {rows.zero};"])
        + loop(len(program.sensors), ["f->missed[i] = false;"]),
        "inputs": step.inputs() if program.inputs else [],
        "feedthrough": step.inputs(program.feedthrough) if partial else [],
        "measure": step.measure(),
        "measure_steady": [] if rows.for_size else step.measure_steady(),
        "beats": step.beats(),
        "correct": step.correct(),
        "predict": step.predict(),
        "short_values": step.values(),
        "sent": _sent(program, rows),
        "tally": step.tally(),
        "summed": step.summed() if program.summed_guard and not fixed else [],
        "store": rows.each(len(program.states), ["f->x[i] = x[i];"]),
    }
    return render_template(
        "c/node.c.j2",
        program=program,
        schedule=program.schedule,
        c=c,
        for_size=rows.for_size,
        equations=_equations(program),
        products=most_products(program),
        settings=settings(program, for_size=rows.for_size),
        runtime_tables=runtime_tables(program),
        seed_offset="" if fixed else rows.offsets("seed_offsets", program.states, -1),
        output_offset="" if fixed else rows.offsets("output_offsets", program.outputs, 1),
        tables=rows.tables,
        body=bodies,
        carries=[any(stage.carry for stage in half) for half in program.halves],
        watches=bool(unimplied(program)),
        keeps_values=header.keeps_values(program),
        polled=_polled(program.schedule),
        innovation_std=[c.literal(value) for value in program.innovation_std],
    )


def _runtime(texts: list[str], own: set[str]) -> dict[str, str]:
    """The runtime headers that these texts include, directly or not."""
    found: dict[str, str] = {}
    for text in texts:
        for name in re.findall(r'^#include "(.+)"', text, re.MULTILINE):
            if name not in found and name not in own:
                found[name] = runtime_file(name)
                texts.append(found[name])
    return dict(sorted(found.items()))


def _sent(program: Program, rows: RowWriter) -> list[str]:
    """Puts the values in the frame, and zeros after them."""
    if program.wire.short:
        line = "estimesh_put16(&frame[estimesh_value_at({0})], (uint16_t){1});"
        values = [f"values[{i}]" for i in range(len(program.values))]
    else:
        line = "estimesh_store(&frame[estimesh_value_at({0})], {1});"
        values = [f"f->x[{i}]" for i in program.sends]
    count = program.wire.values
    if rows.for_size and count > 1 and program.sends == tuple(range(count)):
        return rows.each(count, [line.format("i", "f->x[i]")])
    values += ["0" if program.wire.short else rows.zero] * (count - len(values))
    return [line.format(f"{i}u", value) for i, value in enumerate(values)]


def _equations(program: Program) -> list[str]:
    lines = []
    if program.neighbours:
        kept = "held until its next poll" if program.hold else "for that step alone"
        lines.append(f"slot = a neighbour's values - what this node expected of them; {kept}")
    stages = (*program.stages, *program.radio_stages)
    return lines + list(dict.fromkeys(stage.equation for stage in stages))


def most_products(program: Program) -> int:
    """Multiplications in the costliest step of the cycle."""
    counts: dict[int | None, int] = {None: 0}
    for stage in (*program.stages, *program.radio_stages):
        slot = None if program.hold and stage.target != "expected" else stage.slot
        terms = sum(len(row) for i, row in enumerate(stage.rows) if not stage.copied(i))
        counts[slot] = counts.get(slot, 0) + terms
    return counts.pop(None) + max(counts.values(), default=0)


def _polled(schedule: Schedule) -> str:
    every = schedule.poll_every
    # A listener whose cycle does not fit the counter has polled at most once when that wraps.
    cycles = [
        (min(period * every, schedule.wrap), phase * every) for period, phase in schedule.listeners
    ]
    if (every, 0) in cycles:
        return "true" if every == 1 else "estimesh_wait(f) == 0u"
    tests = [
        f"((f->clock.step % {period}u) == {phase}u)" for period, phase in cycles if phase < period
    ]
    return " ||\n           ".join(tests) or "false"
