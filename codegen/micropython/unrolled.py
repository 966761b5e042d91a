"""The body of `step` as straight-line code: every value in a local, every coefficient in place."""

from collections.abc import Iterable

from ..names import comment_text
from ..program.program import Program, Stage, VectorName
from .arithmetic import F64, Row, arithmetic
from .layout import Layout
from .text import indented

LETTERS = {"y": "y", "u": "u", "x": "x", "innovation": "v", "slot": "d", "corrected": "c", "z": "z"}

MOST_LOCALS = 200
"""Viper for Thumb takes about 250, and in an interrupt they all sit on the stack."""
TERM_SIZE = {"q15": 1, "q31": 4, "f32": 4, "f64": 2}
"""The code for one term, against q15's."""
TERM_BUDGET = {True: 800, False: 2800}
"""With viper and without. More would need too much of a board's RAM to compile."""
MOST_GUARDED_WORDS = {True: 200, False: 3000}
"""A jump reaches 2 KB in older viper for ARMv6-M and Xtensa, and 16 KB in bytecode."""


def can_unroll(program: Program, layout: Layout, viper: bool) -> bool:
    """Whether straight-line code keeps within the compiler's limits."""
    values = 3 * len(program.states) + 2 * len(program.sensors)
    values += len(program.inputs) + len(program.outputs)
    # A row's rounding and saturation take about as much code as two terms.
    terms = sum(len(row) + 2 for stage in program.stages for row in stage.rows)
    few_locals = layout.words * values <= MOST_LOCALS
    return few_locals and TERM_SIZE[program.number.name] * terms <= TERM_BUDGET[viper]


def unrolled_step(program: Program, layout: Layout, viper: bool) -> str:
    """What follows the poll's bookkeeping, which has set `status`, `slot`, `fresh` and `box`."""
    return "\n".join(_Step(program, layout, viper).lines())


class _Step:
    """Each item of a list of lines is one whole statement, or a comment."""

    def __init__(self, program: Program, layout: Layout, viper: bool) -> None:
        self._program, self._layout, self._viper = program, layout, viper
        self._math = arithmetic(program, viper)
        self._constants = 0

    def lines(self) -> list[str]:
        sections = [
            self._load("x"),
            self._take("y") + self._take("u"),
            self._poll(),
            *map(self._stage, self._program.stages),
            self._finish(),
        ]
        return [line for section in sections if section for line in ("", *section)][1:]

    def _names(self, vector: VectorName) -> list[str]:
        return [f"{LETTERS[vector]}{i}" for i in range(len(self._program.signals(vector)))]

    def _load(self, vector: VectorName, stage: Stage | None = None) -> list[str]:
        return [
            line
            for i, name in enumerate(self._names(vector))
            for line in self._math.load(name, str(self._layout.cell(vector, i, stage)))
        ]

    def _take(self, vector: VectorName) -> list[str]:
        math, lines = self._math, []
        for i, name in enumerate(self._names(vector)):
            cell = str(self._layout.cell(vector, i))
            if vector == "y":
                missed = [f"counts[_MISSED + {i}] = 1", "status |= SAMPLE_MISSED"]
                present = [f"counts[_MISSED + {i}] = 0"]
            else:
                missed = [*math.load(name, cell), "status |= INPUT_HELD"]
                present = math.store(cell, name)
            lines += [f"# {comment_text(self._program.signals(vector)[i].name)}"]
            lines += math.take(name, vector, i)
            lines += [_block(f"if {math.is_missed(name)}", missed), _block("else", present)]
        return lines

    def _poll(self) -> list[str]:
        program, math, words = self._program, self._math, self._layout.words
        if not program.neighbours:
            return []
        slots = list(enumerate(self._names("slot")))
        taken = [
            line
            for i, name in slots
            for line in math.difference(name, f"box + {words * i}", f"x{i}") + math.saturation(name)
        ]
        lines = ["# slot = frame - x", *self._guarded("fresh >= 0", taken)]
        if program.hold:
            zeros = [line for _, name in slots for line in math.zero(name)]
            kept = [line for i, name in slots for line in math.store(f"held + {words * i}", name)]
            lines += self._guarded("fresh < 0", zeros)
            lines += ["held = _SLOTS + slot * _WORDS", *self._guarded("slot >= 0", kept)]
        return lines

    def _stage(self, stage: Stage) -> list[str]:
        program = self._program
        lines = [line for i in range(len(stage.shifts)) for line in self._row(stage, i)]
        if stage.slot is None:
            return [f"# {stage.equation}", *lines]
        title = f"# {stage.equation}, from {comment_text(program.neighbours[stage.slot])}"
        if program.hold:
            return [title, *self._load("slot", stage), *lines]
        return [title, *self._guarded(f"fresh == {stage.slot}", lines)]

    def _row(self, stage: Stage, i: int) -> list[str]:
        math, fixed = self._math, self._program.number.fixed
        target = f"{LETTERS[stage.target]}{i}"
        base = f"{LETTERS[stage.base]}{i}" if stage.base else None
        terms = [(t.coefficient, f"{LETTERS[t.source]}{t.index}") for t in stage.rows[i]]
        saturation: list[str] = []
        if fixed and stage.copied(i):
            lines = math.copy(target, terms[0][1])
        elif terms:
            carry = self._layout.carry(stage, i) if stage.carry else None
            lines = math.row(Row(target, base, terms, stage.shifts[i], carry, i, self._constants))
            saturation = math.saturation(target)
        elif base or not fixed:
            lines = [] if base == target else math.copy(target, base or f"_Z_OFFSETS[{i}]")
        else:
            lines = math.zero(target)
        self._constants += len(terms)
        if stage.target != "innovation":
            return lines + saturation
        skipped = _block(f"if counts[_MISSED + {i}]", math.zero(target))
        return [*lines, "\nel".join([skipped, *saturation])]

    def _finish(self) -> list[str]:
        math, lines = self._math, list[str]()
        kept: tuple[VectorName, ...] = ("innovation", "x")
        if isinstance(math, F64):
            lines += ["# A value that is not finite would stay for ever."]
            lines += math.total("guard", self._names("x") + self._names("z") + self._names(kept[0]))
            lines += [_block(f"if {math.is_missed('guard')}", ["return self._reset(z, status)"])]
        for vector in kept:
            for i, name in enumerate(self._names(vector)):
                lines += math.store(str(self._layout.cell(vector, i)), name)
        for i, name in enumerate(self._names("z")):
            lines += math.give(i, name)
        return lines

    def _guarded(self, condition: str, statements: Iterable[str]) -> list[str]:
        """The statements under one `if`, or under several where a jump would not reach."""
        parts: list[list[str]] = []
        room = 0
        for statement in statements:
            size = len(statement.split())
            if size > room:
                parts.append([])
                room = MOST_GUARDED_WORDS[self._viper]
            parts[-1].append(statement)
            room -= size
        return [_block(f"if {condition}", part) for part in parts]


def _block(head: str, body: Iterable[str]) -> str:
    return "\n".join([f"{head}:", *indented(body)])
