"""A generated MicroPython step beside the same filter on nested lists, in one interpreter.

    python -m benchmarks.micropython_speed [--plants NAME ...] [--optimize size]

ESTIMESH_MICROPYTHON names another interpreter. Each plant's best-connected node is timed over its
polling cycle, settled, with a frame at every poll. Before that, all must give the same outputs.
"""

import argparse
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path
from statistics import geometric_mean

import numpy as np

from estimesh.cli.console import table
from estimesh.codegen.lowering.lower import lower
from estimesh.codegen.micropython.layout import lay_out
from estimesh.codegen.micropython.printer import print_module
from estimesh.codegen.protocol import frames
from estimesh.harness.engines.micropython_process import find_interpreters

from .cycles.cases import PLANTS, find_design

CONTEST = Path(__file__).with_name("micropython_contest.py")
HEADER = ["plant", "number", "lists µs", "bytecode µs", "ratio", "viper µs", "ratio", "frames µs"]


def as_lists(program):
    """The stages with dense matrices. An identity is left out, as anyone would leave it out."""
    return [
        (
            stage.target,
            stage.base,
            [block.source for block in stage.blocks],
            np.hstack([block.matrix for block in stage.blocks]).tolist(),
            stage.shifts,
            stage.slot,
            len(stage.shifts) == len(program.states)
            and all((term := stage.copied(i)) and term.index == i for i in range(len(stage.rows))),
            [stage.half(i) for i in range(len(stage.rows))] if stage.carry else None,
        )
        for stage in program.stages
    ]


def unguarded(program):
    """Random samples pass no gate, and the lists have none. The other checks of a step stay."""
    sampling = [replace(source, valid=None, gate=None, late=()) for source in program.sampling]
    return replace(program, sampling=tuple(sampling))


def contest(program, optimize, interpreter):
    """Microseconds per step of lists, bytecode and viper, and per receive and send of both."""
    rng, schedule = np.random.default_rng(0), program.schedule

    def values(signals):
        return rng.integers(
            -program.number.highest // 64, program.number.highest // 64, len(signals)
        )

    script, cycle = [], schedule.poll_every * len(schedule.neighbours) or 1
    for step in range(cycle * -(-40 // cycle)):
        slot, x = schedule.slot(step), values(program.states[: program.wire.values])
        frame = None if slot is None else frames.encode(program, schedule.neighbours[slot], step, x)
        given = values(program.sensors).tolist(), values(program.inputs).tolist()
        script.append((*given, slot, x.tolist(), frame))
    pairs = [list(zip(c.picks, c.columns, strict=True)) for c in program.comparisons]
    module, counts = print_module(program, optimize), lay_out(program).counts
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "main.py").write_text(CONTEST.read_text())
        Path(scratch, "case.py").write_text(
            f"MODULE = {module!r}\nSTAGES = {as_lists(program)}\nSCRIPT = {script}\n"
            f"STATES = {len(program.states)}\nLOWEST = {program.number.lowest}\n"
            f"STEP = {counts['step']}\nFULL = {counts['full']}\nPAIRS = {pairs}\n"
        )
        command = [*interpreter.sized([module]), str(Path(scratch, "main.py"))]
        done = subprocess.run(command, capture_output=True, text=True, timeout=300)
    if done.returncode:
        sys.exit(done.stdout + done.stderr)
    return [float(word) for word in done.stdout.split()]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--plants", nargs="+", choices=PLANTS, default=PLANTS)
    parser.add_argument("--optimize", choices=("speed", "size"), default="speed")
    parser.add_argument("--reuse", action="store_true", help="take the last run's designs")
    args = parser.parse_args()
    interpreter = find_interpreters()[0]
    if not interpreter.viper:
        sys.exit(f"this benchmark needs viper, which the interpreter ({interpreter.name}) lacks")
    rows, ratios = [], {}
    for plant in args.plants:
        design = find_design(plant, reuse=args.reuse)
        for number in ("q15", "q31"):
            program = max(lower(design, number).nodes, key=lambda p: len(p.neighbours))
            program = unguarded(program)
            lists, *ours, framing, fast_framing = contest(program, args.optimize, interpreter)
            row = [plant, number, f"{lists:.2f}"]
            for path, time in zip(("bytecode", "viper"), ours, strict=True):
                ratios.setdefault(f"{number} {path}", []).append(lists / time)
                row += [f"{time:.2f}", f"{lists / time:.1f}"]
            rows.append([*row, f"{framing:.1f} / {fast_framing:.1f}"])
    print(table(rows, HEADER))
    for name, found in ratios.items():
        print(f"{name}: {geometric_mean(found):.1f} times faster, and at least {min(found):.1f}")


if __name__ == "__main__":
    main()
