"""What the two ways of writing a stage's rows have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ..program.numbers import Signal
from ..program.program import Program, Stage, VectorName
from .settings import phases, sources, work_type
from .syntax import Dialect, branch, note, scoped, table

UNUSUAL = "estimesh_raise(f, ESTIMESH_BUSY);"
"""Has this step judged."""
GIVE_UP = "return false;"
"""Leaves a step that is not in steady state to the general code."""


@dataclass(frozen=True)
class Sample:
    """The expressions for one sensor, or for sensor i of a loop."""

    index: str
    offset: str
    """Minus its operating point."""
    row: list[str]
    """Works out its innovation. In float, from the sample in `value`."""
    valid: tuple[str, str] | None
    gate: str | None
    period: int = 1
    bounded: bool = False
    """No missed sample lies within `valid`."""


class RowWriter(ABC):
    """Writes statements, and collects the tables that they read.

    Statements find the node at `f`, what the halves of a step share at `w`, and the flag for
    saturation at `clipped`.
    """

    for_size: bool

    def __init__(self, program: Program) -> None:
        self.program = program
        self.c = Dialect(program.number)
        self.fixed = program.number.fixed
        self.zero = self.c.literal(0)
        self.alignment = " ESTIMESH_ALIGNED" if program.number.name == "q15" else ""
        self.phased = bool(phases(*sources(program)))
        self.work = work_type(program, for_size=self.for_size)
        self.tables: list[str] = []
        self._declared: set[str] = set()

    @abstractmethod
    def each(self, count: int, body: Sequence[str]) -> list[str]:
        """The body, which indexes with [i], for each i below the count."""

    @abstractmethod
    def rows(self, stage: Stage) -> list[str]:
        """All rows of a stage."""

    @abstractmethod
    def samples(self, stage: Stage, judged: Callable[[Sample], list[str]]) -> list[str]:
        """The innovation's stage, each row within `judged`."""

    @abstractmethod
    def inputs(self, *, steady: bool) -> list[str]:
        """Each input, by `take_input`."""

    def stage(self, stage: Stage) -> list[str]:
        """Its rows under its equation."""
        return [self.title(stage), *scoped(self.rows(stage))]

    def title(self, stage: Stage) -> str:
        """A comment."""
        source = "" if stage.slot is None else f", for {self.program.neighbours[stage.slot]}"
        return note(stage.equation + source)

    def by_slot(self, stages: Sequence[Stage], slot: str) -> list[str]:
        """Stages of which the one runs that the expression `slot` names."""
        arms = [
            (f"{slot} == {stage.slot}u", [self.title(stage), *self.rows(stage)]) for stage in stages
        ]
        return branch(*arms)

    def declare(self, title: str, lines: Sequence[str]) -> None:
        """Add the lines of a `table`, unless a stage that is written twice has done so."""
        if lines[1] not in self._declared:
            self._declared.add(lines[1])
            self.tables += ["", *[note(title)] * bool(title), *lines[1:]]

    def vector(self, name: VectorName, slot: int | None = None) -> str:
        """The array from which one of the Program's vectors is read."""
        if name == "slot" and self.program.hold:
            return f"f->slot{slot}"
        if name in ("slot", "corrected") or (name == "innovation" and self.phased):
            return f"w->{name}"
        stored = name in ("x", "u", "innovation")
        if stored or (name == "expected" and self.program.schedule.latency > 1):
            return f"f->{name}"
        return name

    def base(self, stage: Stage) -> str:
        """The array that a stage adds to. The next x is made at `x`, maybe outside the node."""
        assert stage.base is not None
        return "x" if stage.base == stage.target == "x" else self.vector(stage.base)

    def assign(self, stage: Stage, i: object, value: str) -> str:
        """Store a row's result."""
        own = {"innovation": "f->innovation", "x": "x"}
        target = own.get(stage.target) or self.vector(stage.target)
        if stage.target == "values":
            value = f"estimesh_narrow({value}, clipped)"
        return f"{target}[{i}] = {self.narrowed(target, value)};"

    def narrowed(self, target: str, value: str) -> str:
        """q15 results come in a whole register, and need a cast unless they stay in one."""
        in_register = target.startswith("w->") or target == "expected"
        whole = value.startswith(("w->", "estimesh_")) and target != "values"
        narrow = self.alignment and whole and not (in_register and self.work == "int")
        return f"(int16_t){value}" if narrow else value

    def finish(
        self, stage: Stage, i: object, base: str, total: str, shift: str, carry: str = ""
    ) -> list[str]:
        """Row i from its sum. `carry` replaces the stage's own."""
        if not self.fixed:
            # The sign of a zero does not show in a short frame's values.
            idle = stage.target in ("values", "expected") and self.program.wire.short
            return [self.assign(stage, i, total if idle else self.c.add(base, total))]
        kept = f"{carry or f'f->carry_{stage.name}[{i}]'} = estimesh_carry({total}, {shift});"
        result = (
            f"estimesh_{'finish' if stage.carry else 'round'}({base}, {total}, {shift}, clipped)"
        )
        return [*[kept] * stage.carry, self.assign(stage, i, result)]

    def start(self, stage: Stage, i: object, shift: str, carry: str = "") -> str:
        """What row i's sum starts from."""
        if stage.carry:
            return carry or f"f->carry_{stage.name}[{i}]"
        return f"estimesh_start({shift})" if self.fixed else "ESTIMESH_EMPTY"

    def offsets(self, name: str, signals: Sequence[Signal], sign: float) -> str:
        """An expression in i for each signal's offset, times `sign`."""
        values = [self.c.literal(sign * signal.offset + 0.0) for signal in signals]
        if len(set(values)) == 1:
            return values[0]
        self.declare("", table(f"{self.c.signal} {name}[]", [("", values)]))
        return f"ESTIMESH_READ({name}[i])"

    def take(self, given: str, offset: str) -> tuple[list[str], str, str]:
        """Of a caller's value: the lines to read it, the test for a missed one, and its name."""
        if self.fixed:
            return [], f"{given} == {self.program.prefix.upper()}_MISSED", given
        return [f"value = {self.c.add(given, offset)};"], "!estimesh_finite(value)", "value"

    def take_input(self, i: object, offset: str, *, steady: bool) -> list[str]:
        """Keep input i unless it is missed. `offset` is minus its operating point."""
        first, missed, value = self.take(f"u[{i}]", offset)
        held, kept = ["status = ESTIMESH_INPUT_HELD;"], [f"f->u[{i}] = {value};"]
        if steady:
            return [*first, *branch((f"ESTIMESH_RARELY({missed})", [GIVE_UP])), *kept]
        return [*first, *branch((f"ESTIMESH_RARELY({missed})", held), (None, kept))]

    def some_inputs(self, which: Sequence[int], *, steady: bool) -> list[str]:
        """Only these inputs, one by one."""
        offsets = [self.c.literal(0.0 - signal.offset) for signal in self.program.inputs]
        return [line for i in which for line in self.take_input(i, offsets[i], steady=steady)]
