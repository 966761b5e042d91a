"""A node's module, with a self-test and an example `main.py` beside it."""

import math
import re
from functools import partial

from .. import selftest
from ..build import Optimize
from ..program.program import Program, Status
from ..protocol import frames, inbox
from ..templating import render_template
from .layout import PEER_FIELDS, lay_out, typecode
from .tables import float_constants, stage_table
from .text import bit_patterns, filled
from .unrolled import can_unroll, unrolled_step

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
    size = frames.frame_size(len(program.states), program.number)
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
    return render_template(
        "micropython/selftest.py.j2",
        program=program,
        layout=lay_out(program),
        typecode=typecode(program.number),
        plan=selftest.plan_trials(program),
        loud=selftest.LOUD,
        answer=selftest.known_answer(program),
    )


def print_module(program: Program, optimize: Optimize) -> str:
    """The filter. Each path is straight-line code where that is wanted and fits, else a loop."""
    layout, number = lay_out(program), program.number
    bodies = {
        viper: unrolled_step(program, layout, viper)
        if optimize == "speed" and can_unroll(program, layout, viper)
        else None
        for viper in ((False, True) if number.fixed else (False,))
    }
    header = frames.HEADER.pack(frames.VERSION, program.fingerprint, program.schedule.node, 0)
    return render_template(
        "micropython/node.py.j2",
        program=program,
        number=number,
        schedule=program.schedule,
        layout=layout,
        bodies=bodies,
        table=stage_table(program, layout) if None in bodies.values() else None,
        constants=None if number.fixed else float_constants(program),
        carries=filled(
            f"({layout.carry(stage, row)}, {stage.half(row)}),"
            for stage in program.stages
            if stage.carry
            for row in range(len(stage.shifts))
        ),
        typecode=typecode(number),
        frame_size=frames.frame_size(len(program.states), number),
        spreads=tuple(program.innovation_std.tolist()),
        head="".join(f"\\x{byte:02x}" for byte in header[:-4]),
        statuses=list(Status),
        receipts=list(frames.Receipt),
        peer_fields=PEER_FIELDS,
        silent_polls=inbox.SILENT_POLLS,
        votes=inbox.VOTES,
        most_lag=inbox.MOST_LAG,
        bits=partial(bit_patterns, number=number),
        exponent=lambda scale: round(math.log2(scale)),
    )
