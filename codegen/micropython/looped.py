"""The arithmetic of a step as loops over the table."""

from functools import partial

import numpy as np

from ..program.program import Block, Program, Stage
from .arithmetic import arithmetic
from .layout import Layout
from .sources import Sources
from .tables import Table
from .text import Body, block


class Looped:
    """Puts the stages into the table once, for the bytecode and the viper alike."""

    def __init__(self, program: Program, layout: Layout, table: Table, sources: Sources) -> None:
        self._program, self._layout, self._sources = program, layout, sources
        self._expect = table.length
        for slot in range(len(program.comparisons)):
            table.add(_expectation(program, slot), needs=slot)
        self._measure = table.length
        for i in range(len(program.sensors)):
            table.add(program.stages[0], rows=[i])
        self._halves = [table.length]
        for half in program.halves:
            for stage in half:
                if stage.target != "innovation":
                    table.add(stage, needs=None if program.hold else stage.slot)
            self._halves.append(table.length)

    def body(self, viper: bool) -> Body:
        """For one path."""
        program, cell = self._program, self._cell
        math, run = arithmetic(program, viper), partial(_run, viper)
        start, middle, end = self._halves
        fresh = "fresh" if program.neighbours else "-1"
        measure = self._inputs(viper, program.feedthrough)
        if program.neighbours:
            measure += [block("if slot >= 0", [run(self._expect, self._measure, "slot")])]
        measure += self._sensors(viper) + self._difference(viper)
        correct = [run(start, middle, fresh)]
        predict = [run(middle, end, "counts[_FRESH] - 1")]
        if not program.number.fixed:
            sound = "_finite(s, 0, SENSORS) and _finite(s, _CORRECTED, STATES + OUTPUTS)"
            correct += [f"sound = sound and {sound}"]
        given = [*math.load("value", cell("z")), *math.give("i", "value")]
        give = [block(f"for i in range({len(program.outputs)})", given)]
        if not program.number.fixed:
            predict += ["sound = _finite(s, _X, STATES)"]
        inputs = self._inputs(viper, tuple(range(len(program.inputs))))
        return Body(measure, [], correct, give, inputs, predict)

    def _cell(self, part: str) -> str:
        return f"{self._layout.signals[part]} + {'2 * ' * (self._layout.words - 1)}i"

    def _inputs(self, viper: bool, which: tuple[int, ...]) -> list[str]:
        """Viper counts through a range natively, so a few inputs are picked from a list."""
        math, every = arithmetic(self._program, viper), len(which) == len(self._program.inputs)
        lines = [] if every else [f"i = {_integer(viper, f'{which}[j]')}"]
        lines += math.take("value", "u", "i")
        lines += [block(f"if {math.is_missed('value')}", ["status |= INPUT_HELD"])]
        lines += [block("else", math.store(self._cell("u"), "value"))]
        return [block(f"for {'i' if every else 'j'} in range({len(which)})", lines)] * bool(which)

    def _sensors(self, viper: bool) -> list[str]:
        program, layout, cell = self._program, self._layout, self._cell
        if not program.sensors:
            return []
        math, lines = arithmetic(program, viper), ["lack = 0"]
        taken = [*math.take("value", "y", "i"), *math.store(cell("y"), "value")]
        if self._sources.ranged:
            outside = f"if _outside(self._s, {cell('y')}, {2 * layout.words} * i)"
            check = block(outside, ["lack = SAMPLE_REJECTED"])
            # The range is of the sample as it was passed, and so with a float's offset.
            fixed = program.number.fixed
            taken = [*taken, check] if fixed else [f"s[{cell('y')}] = y[i]", check, *taken]
        lines += [*taken, block(f"if {math.is_missed('value')}", ["lack = SAMPLE_MISSED"])]
        measured = [_run(viper, "at", "at + 1", "-1")]
        if layout.signals["steady"]:
            measured += math.load("value", cell("innovation")) + math.store(cell("steady"), "value")
        lines += [block("if lack == 0", measured)]
        judged = f"status |= {_integer(viper, 'self._sample(i, lack)')}"
        unusual = "if lack or counts[_TRACKS + i * _TRACK + _CALM] == 0"
        lines += [judged if self._sources.gated else block(unusual, [judged])]
        lines += [f"at += 2 + {_integer(viper, '_TABLE[at + 1]')}"]
        return [f"at = {self._measure}", block(f"for i in range({len(program.sensors)})", lines)]

    def _difference(self, viper: bool) -> list[str]:
        program, cell = self._program, self._cell
        if not program.neighbours:
            return []
        math, place = arithmetic(program, viper), "2 * i" if self._layout.words == 2 else "i"
        widths = tuple(len(comparison.picks) for comparison in program.comparisons)
        lines = math.load("own", cell("expected"))
        lines += math.difference("value", f"box + {place}", "own") + math.saturation("value")
        lines += math.store(cell("slot"), "value")
        if not program.number.fixed:
            lines += [f"sound = sound and {math.is_finite('value')}"]
        loop = block(f"for i in range({_integer(viper, f'{widths}[fresh]')})", lines)
        return ["# slot = frame - expected", block("if fresh >= 0", [loop])]


def _expectation(program: Program, slot: int) -> Stage:
    comparison = program.comparisons[slot]
    if comparison.expect:
        return comparison.expect
    kind = np.int64 if program.number.fixed else program.number.dtype
    chosen = np.eye(len(program.states), dtype=kind)[list(comparison.columns)]
    shifts = (0,) * len(chosen)
    return Stage("expect", "expected = x", "expected", None, (Block("x", chosen),), shifts)


def _integer(viper: bool, value: str) -> str:
    return f"int({value})" if viper else value


def _run(viper: bool, start: int | str, end: int | str, slot: str) -> str:
    return f"status |= {_integer(viper, f'_stages(self, {start}, {end}, {slot})')}"
