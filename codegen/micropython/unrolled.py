"""The arithmetic of a step in a straight line: every value in a local, every factor in place."""

from collections.abc import Iterable, Sequence

from ..names import comment_text
from ..program.program import Program, Stage, VectorName
from .arithmetic import Row, arithmetic
from .layout import TRACK, Layout
from .sources import Sources
from .tables import float_lines
from .text import Body, block, filled, indented

LETTERS = {
    "y": "y",
    "u": "u",
    "x": "x",
    "innovation": "v",
    "expected": "e",
    "slot": "d",
    "corrected": "c",
    "z": "z",
}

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
    values = 2 * (len(program.states) + len(program.sensors) + layout.widest)
    values += len(program.inputs) + len(program.outputs)
    stages = [*program.stages, *(c.expect for c in program.comparisons if c.expect)]
    # A row's rounding and saturation take about as much code as two terms.
    terms = sum(len(row) + 2 for stage in stages for row in stage.rows)
    few_locals = layout.words * values <= MOST_LOCALS
    return few_locals and TERM_SIZE[program.number.name] * terms <= TERM_BUDGET[viper]


class Unrolled:
    """Each item of a list of lines is one whole statement, or a comment."""

    def __init__(self, program: Program, layout: Layout, sources: Sources, viper: bool) -> None:
        self._program, self._layout, self._sources, self._viper = program, layout, sources, viper
        self._math = arithmetic(program, viper)
        self._constants = 0
        self.constant_lines: list[str] = []
        """Of `_K`, in float: every term's coefficient, once `body` has run."""

    def body(self) -> Body:
        """The statements."""
        program, math = self._program, self._math
        first, second = program.halves
        state = [line for i in range(len(program.states)) for line in self._load("x", i)]
        measure = _sections(
            state,
            self._inputs(program.feedthrough),
            self._by_slot(
                "slot", "expected = what the neighbour should send", self._expectations()
            ),
            *map(self._sensor, range(len(program.sensors))),
            self._by_slot("fresh", "slot = frame - expected", self._differences()),
        )
        correct = _sections(
            *(self._stage(stage) for stage in first if stage.target != "innovation")
        )
        correct += self._guard(
            self._names("innovation"), self._names("corrected"), self._names("z")
        )
        carried = _read_first(second)
        give = [line for v, i in carried if v in ("corrected", "z") for line in self._store(v, i)]
        give += [line for i, name in enumerate(self._names("z")) for line in math.give(i, name)]
        loads = [line for v, i in carried if v not in ("u", "slot") for line in self._load(v, i)]
        if any(stage.slot is not None for stage in second) and not program.hold:
            loads.append("fresh = counts[_FRESH] - 1")
        predict = _sections(
            loads,
            *(self._stage(stage, load_slot=True) for stage in second),
            [line for i in range(len(program.states)) for line in self._store("x", i)],
        )
        predict += self._guard(self._names("x"))
        inputs = self._inputs(range(len(program.inputs)))
        return Body(measure, state, correct, give, inputs, predict)

    def _names(self, vector: VectorName) -> list[str]:
        return [f"{LETTERS[vector]}{i}" for i in range(len(self._program.signals(vector)))]

    def _load(self, vector: VectorName, i: int) -> list[str]:
        part = "steady" if vector == "innovation" else vector
        return self._math.load(f"{LETTERS[vector]}{i}", str(self._layout.cell(part, i)))

    def _store(self, vector: VectorName, i: int) -> list[str]:
        return self._math.store(str(self._layout.cell(vector, i)), f"{LETTERS[vector]}{i}")

    def _inputs(self, which: Iterable[int]) -> list[str]:
        math, lines = self._math, []
        for i in which:
            held = [*self._load("u", i), "status |= INPUT_HELD"]
            lines += [
                f"# {comment_text(self._program.inputs[i].name)}",
                *math.take(f"u{i}", "u", i),
            ]
            lines += [
                block(f"if {math.is_missed(f'u{i}')}", held),
                block("else", self._store("u", i)),
            ]
        return lines

    def _sensor(self, i: int) -> list[str]:
        """A sample on its beat and within its gate needs no more. `_sample` judges the others."""
        program, layout, math, sources = self._program, self._layout, self._math, self._sources
        lines = [f"# {comment_text(program.sensors[i].name)}: {program.stages[0].equation}"]
        lines += [*math.take(f"y{i}", "y", i), "lack = 0"]
        lines += [block(f"if {math.is_missed(f'y{i}')}", ["lack = SAMPLE_MISSED"])]
        if program.sampling[i].valid:
            # The range is of the sample as it was passed, and so with a float's offset.
            cell = str(layout.cell("y", i))
            kept = math.store(cell, f"y{i}" if program.number.fixed else f"y[{i}]")
            outside = self._outside("y", i, 2 * layout.words * i)
            lines += [block("else", [*kept, block(f"if {outside}", ["lack = SAMPLE_REJECTED"])])]
        row = self._row(program.stages[0], i) + self._store("innovation", i)
        if layout.signals["steady"]:
            row += math.store(str(layout.cell("steady", i)), f"v{i}")
        unusual = f"if lack or counts[_TRACKS + {TRACK * i} + _CALM] == 0"
        if sources.gates[i] >= 0:
            unusual += f" or {self._outside('innovation', i, sources.gates[i])}"
        judged = f"int(self._sample({i}, lack))" if self._viper else f"self._sample({i}, lack)"
        lines += self._guarded("lack == 0", row)
        return [*lines, block(unusual, [f"status |= {judged}", *self._load("innovation", i)])]

    def _outside(self, vector: VectorName, i: int, bound: int) -> str:
        if self._program.number.fixed:
            return self._math.outside(f"{LETTERS[vector]}{i}", self._sources.ends[bound])
        return f"_outside(s, {self._layout.cell(vector, i)}, {bound})"

    def _expectations(self) -> list[list[str]]:
        """Without a stage or latency, the difference is taken straight from x."""
        found, cell = [], self._layout.cell
        for comparison in self._program.comparisons:
            lines: list[str] = []
            if comparison.expect:
                for i in range(len(comparison.picks)):
                    lines += self._row(comparison.expect, i) + self._store("expected", i)
            elif self._program.schedule.latency > 1:
                for i, column in enumerate(comparison.columns):
                    lines += self._math.store(str(cell("expected", i)), f"x{column}")
            found.append(lines)
        return found

    def _differences(self) -> list[list[str]]:
        program, math, found = self._program, self._math, []
        later = program.hold or any(stage.slot is not None for stage in program.halves[1])
        later |= any(c.source.startup or c.source.takeover for c in program.comparisons)
        for comparison in program.comparisons:
            lines: list[str] = []
            for i in range(len(comparison.picks)):
                stored = comparison.expect or program.schedule.latency > 1
                own = f"e{i}" if stored else f"x{comparison.columns[i]}"
                lines += self._load("expected", i) if stored else []
                lines += math.difference(f"d{i}", f"box + {self._layout.words * i}", own)
                lines += math.saturation(f"d{i}") + (self._store("slot", i) if later else [])
            found.append(lines + self._guard([f"d{i}" for i in range(len(comparison.picks))]))
        return found

    def _by_slot(self, variable: str, title: str, each: Sequence[list[str]]) -> list[str]:
        """Slots with the same statements share them."""
        if not any(each):
            return []
        if all(lines == each[0] for lines in each):
            return [f"# {title}", *self._guarded(f"{variable} >= 0", each[0])]
        parts = (self._guarded(f"{variable} == {slot}", lines) for slot, lines in enumerate(each))
        return [f"# {title}", *(line for part in parts for line in part)]

    def _stage(self, stage: Stage, load_slot: bool = False) -> list[str]:
        program, lines = self._program, list[str]()
        if stage.slot is not None and (load_slot or program.hold):
            for i in sorted({t.index for row in stage.rows for t in row if t.source == "slot"}):
                lines += self._math.load(f"d{i}", str(self._layout.source("slot", i, stage)))
        lines += [line for i in range(len(stage.shifts)) for line in self._row(stage, i)]
        if stage.slot is None:
            return [f"# {stage.equation}", *lines]
        title = f"# {stage.equation}, from {comment_text(program.neighbours[stage.slot])}"
        return [title, *(lines if program.hold else self._guarded(f"fresh == {stage.slot}", lines))]

    def _row(self, stage: Stage, i: int) -> list[str]:
        math, number = self._math, self._program.number
        target = f"{LETTERS[stage.target]}{i}"
        base = f"{LETTERS[stage.base]}{i}" if stage.base else None
        if stage.target == "z" and not number.fixed:
            base = base or f"_Z_OFFSETS[{i}]"
        terms = [(t.coefficient, f"{LETTERS[t.source]}{t.index}") for t in stage.rows[i]]
        if number.fixed and stage.copied(i):
            return math.copy(target, terms[0][1])
        if not terms:
            return [] if base == target else math.copy(target, base) if base else math.zero(target)
        carry = self._layout.carry(stage, i) if stage.carry else None
        lines = math.row(Row(target, base, terms, stage.shifts[i], carry, self._constants))
        if not number.fixed:
            self._constants += len(terms)
            self.constant_lines += float_lines([coefficient for coefficient, _ in terms], number)
        return lines + math.saturation(target)

    def _guard(self, *vectors: Sequence[str]) -> list[str]:
        """In float, `sound` stays true while all of these are finite."""
        tests = [f"and {self._math.is_finite(name)}" for names in vectors for name in names]
        if self._program.number.fixed or not tests:
            return []
        return ["\n".join(["sound = (", *indented(filled(["sound", *tests])), ")"])]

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
        return [block(f"if {condition}", part) for part in parts]


def _read_first(stages: Sequence[Stage]) -> list[tuple[VectorName, int]]:
    """The values that these stages read before they write them."""
    found: dict[tuple[VectorName, int], None] = {}
    written: set[VectorName] = set()
    for stage in stages:
        for i, terms in enumerate(stage.rows):
            read = [(term.source, term.index) for term in terms]
            read += [(stage.base, i)] if stage.base else []
            found |= dict.fromkeys(value for value in read if value[0] not in written)
        written |= {stage.target} if stage.slot is None else set()
    return list(found)


def _sections(*sections: Sequence[str]) -> list[str]:
    return [line for section in sections if section for line in ("", *section)][1:]
