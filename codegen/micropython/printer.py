"""A node's module, with a self-test and an example `main.py` beside it."""

import math
import re
from functools import partial

import numpy as np

from .. import selftest
from ..build import Optimize
from ..program.health import MOST_REJECTED
from ..program.program import Program, Status
from ..protocol import frames
from ..templating import render_template
from .constants import with_constants
from .layout import lay_out, typecode
from .looped import Looped
from .sources import Sources
from .tables import Table
from .text import bit_patterns, filled
from .unrolled import Unrolled, can_unroll

_BOTH_PATHS = re.compile(
    r'^def _step\(.*?^_VIPER = """\n.*?^(@micropython.*?)^"""\n.*?^del _VIPER\n',
    re.DOTALL | re.MULTILINE,
)


def module_file(program: Program) -> str:
    """The name of the node's module in its folder."""
    return f"{program.prefix}.py"


def selftest_file(program: Program) -> str:
    """The name of its known-answer test."""
    return f"{program.prefix}_selftest.py"


def print_micropython(program: Program, optimize: Optimize) -> dict[str, str]:
    """Each file's text by its name."""
    size = program.wire.size
    return {
        module_file(program): print_module(program, optimize),
        selftest_file(program): print_selftest(program),
        "main.py": render_template("micropython/main.py.j2", program=program, frame_size=size),
    }


def viper_only(module: str) -> str:
    """A module for a port that is known to have viper: that text as code, and no bytecode twin."""
    return _BOTH_PATHS.sub(r"\1\n\nVIPER = True\n", module)


def print_selftest(program: Program) -> str:
    """The C self-test's steps and answer."""
    plan, layout = selftest.plan_trials(program), lay_out(program)
    return render_template(
        "micropython/selftest.py.j2",
        program=program,
        crc_seed=frames.crc_seed(program),
        probes=_escaped(np.array(plan.probes, program.number.dtype).tobytes()),
        typecode=typecode(program.number),
        plan=plan,
        loud=selftest.LOUD,
        most_rejected=MOST_REJECTED,
        gates=[layout.sensor_field(sensor, "REJECTED") for sensor in plan.gated],
        answer=selftest.known_answer(program),
    )


def print_module(program: Program, optimize: Optimize) -> str:
    """The filter. Each path is straight-line code where that is wanted and fits, else a loop."""
    layout, number = lay_out(program), program.number
    table = Table(program, layout)
    sources = Sources(program, layout, table)
    send = table.add(program.send) if program.send else None
    paths = (False, True) if number.fixed else (False,)
    unrolled = {
        viper: Unrolled(program, layout, sources, viper)
        for viper in paths
        if optimize == "speed" and can_unroll(program, layout, viper)
    }
    bodies = {viper: printer.body() for viper, printer in unrolled.items()}
    if len(bodies) < len(paths):
        looped = Looped(program, layout, table, sources)
        bodies = {viper: bodies.get(viper) or looped.body(viper) for viper in paths}
    values = {
        "program": program,
        "number": number,
        "schedule": program.schedule,
        "wire": program.wire,
        "layout": layout,
        "table": table,
        "sources": sources,
        "send": send,
        "unrolled": unrolled,
        "typecode": typecode(number),
    }
    kernels = {
        viper: render_template("micropython/node/kernels.j2", viper=viper, body=body, **values)
        for viper, body in bodies.items()
    }
    text = render_template(
        "micropython/node/module.py.j2",
        kernels=kernels,
        carries=filled(
            f"({layout.carry(stage, row)}, {stage.half(row)}),"
            for stage in program.stages
            if stage.carry
            for row in range(len(stage.shifts))
        ),
        spreads=tuple(program.innovation_std.tolist()),
        head=_escaped(_head(program)),
        crc_seed=frames.crc_seed(program),
        statuses=list(Status),
        receipts=list(frames.Receipt),
        bits=partial(bit_patterns, number=number),
        exponent=lambda scale: round(math.log2(scale)),
        **values,
    )
    return with_constants(text, program, layout)


def _escaped(data: bytes) -> str:
    return "".join(f"\\x{byte:02x}" for byte in data)


def _head(program: Program) -> bytes:
    """What every full frame of this node begins with: version, fingerprint and sender."""
    frame = frames.encode(program, program.schedule.node, 0, np.zeros(0))
    return frame[: program.wire.head - 4]
