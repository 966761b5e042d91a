"""The body of a node's _step. How a stage's rows are written is left to a subclass."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from itertools import groupby

from ..program.numbers import Signal
from ..program.program import Program, Stage, VectorName
from .syntax import Dialect, branch, loop, note, table

_POLLED = "f->clock.slot"


class StepWriter(ABC):
    """Writes the statements of one step, and collects the tables that they read."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self.c = Dialect(program.number)
        self.fixed = program.number.fixed
        self.alignment = " ESTIMESH_ALIGNED" if program.number.name == "q15" else ""
        self.tables: list[str] = []

    @abstractmethod
    def each(self, signals: Sequence[Signal], body: Sequence[str]) -> list[str]:
        """The body, which indexes with [i], for each of the signals."""

    @abstractmethod
    def rows(self, stage: Stage) -> list[str]:
        """All rows of a stage."""

    @abstractmethod
    def sensors(self, stage: Stage) -> list[str]:
        """The innovation's stage, each row within `measured`."""

    @abstractmethod
    def inputs(self) -> list[str]:
        """Each input, by `take_input`."""

    def row(
        self, stage: Stage, i: str, base: str, terms: Sequence[str], shift: str, carry: str = ""
    ) -> list[str]:
        """Row i, from expressions that each add some terms to the sum in their {}."""
        carry = carry or f"f->carry_{stage.name}[{i}]"
        start, result = "ESTIMESH_EMPTY", f"estimesh_finish({base}, sum)"
        if self.fixed:
            start = carry if stage.carry else f"estimesh_half({shift})"
            result = f"estimesh_finish({base}, sum, {shift}, &clipped)"
        lines = [f"sum = {term.format('sum' if n else start)};" for n, term in enumerate(terms)]
        lines += [f"{carry} = estimesh_carry(sum, {shift});"] * stage.carry
        return [*lines, f"{self.vector(stage.target, stage)}[{i}] = {result};"]

    def by_slot(self, stages: Sequence[Stage], slot: str) -> list[str]:
        """Stages that each run only when the expression `slot` names theirs."""
        lines = []
        for stage in stages:
            blank, title, *body = self._stage(stage)
            certain = slot == _POLLED and len(self.program.neighbours) == 1
            lines += [
                blank,
                title,
                *(body if certain else branch((f"{slot} == {stage.slot}u", body))),
            ]
        return lines

    def vector(self, name: VectorName, stage: Stage) -> str:
        """The array that holds one of the Program's vectors."""
        if name == "slot" and self.program.hold:
            return f"f->slot{stage.slot}"
        return f"f->{name}" if name in self.program.memory else name

    def offsets(self, name: str, signals: Sequence[Signal], sign: float) -> str:
        """An expression in i for each signal's offset, times `sign`."""
        values = [self.c.literal(sign * signal.offset + 0.0) for signal in signals]
        if len(set(values)) == 1:
            return values[0]
        lines = table(f"{self.c.signal} {name}[]", [("", values)])
        if lines[1] not in self.tables:
            self.tables += lines
        return f"ESTIMESH_READ({name}[i])"

    def take_input(self, i: str, offset: str) -> list[str]:
        """Keep input i unless it is missed. `offset` is minus its operating point."""
        first, missed, value = self._take(f"u[{i}]", offset)
        held = ["status |= ESTIMESH_INPUT_HELD;"]
        return [*first, *branch((missed, held), (None, [f"f->u[{i}] = {value};"]))]

    def measured(self, i: str, offset: str, row: Sequence[str]) -> list[str]:
        """Run `row` unless sample i is missed. In float, `value` holds the sample by then."""
        first, missed, _ = self._take(f"y[{i}]", offset)
        skip = [
            f"f->innovation[{i}] = {self.c.literal(0)};",
            f"f->missed[{i}] = true;",
            "status |= ESTIMESH_SAMPLE_MISSED;",
        ]
        return [*first, *branch((missed, skip), (None, [*row, f"f->missed[{i}] = false;"]))]

    def _take(self, given: str, offset: str) -> tuple[list[str], str, str]:
        if self.fixed:
            return [], f"ESTIMESH_RARELY({given} == {self.program.prefix.upper()}_MISSED)", given
        return [f"value = {given} + {offset};"], "ESTIMESH_RARELY(!estimesh_finite(value))", "value"

    def write(self) -> list[str]:
        """The whole body."""
        program, stages = self.program, list(self.program.stages)
        body = ["", "/* Inputs. */", *self.inputs()] if program.inputs else []
        # The poll comes as late as it can: x is still the prediction until a stage writes it.
        while stages[0].slot is None and stages[0].target != "x" and stages[0].target != "z":
            body += self._stage(stages.pop(0))
        polled = []
        while not program.hold and stages[0].slot is not None:
            polled.append(stages.pop(0))
        later = not program.hold and any(stage.slot is not None for stage in stages)
        if program.neighbours:
            body += ["", "/* Poll: slot = frame - x. */", *self._poll(polled, later)]
        for on_poll, group in groupby(stages, lambda s: later and s.slot is not None):
            if on_poll:
                body += self.by_slot(list(group), "fresh")
            else:
                body += [line for stage in group for line in self._stage(stage)]
        if not self.fixed:
            body += ["", "/* One sum shows whether anything has left the finite numbers. */"]
            body += self._guard()
        flags = ["status", *["f->clock.flags"] * bool(program.neighbours)]
        flags += ["estimesh_saturation(clipped)"] * self.fixed
        body += ["", "estimesh_advance(&own_place, &f->clock);"]
        body += [f"return (uint16_t)({' | '.join(flags)});"]
        return [*self._locals(later, body), *self._unused(), *body]

    def _locals(self, later: bool, body: Sequence[str]) -> list[str]:
        program, signal, n = self.program, self.c.signal, len(self.program.states)
        lines = ["unsigned status = 0u;"]
        lines += ["bool clipped = estimesh_watch();" if self.fixed else f"{signal} value;"]
        lines += [f"{signal} corrected[{n}]{self.alignment};"]
        if program.neighbours and not program.hold:
            lines += [f"{signal} slot[{n}]{self.alignment};"]
        if later:
            lines += ["uint8_t fresh = UINT8_MAX; /* the slot that got a frame at this step */"]
        assigned = {line.split(" = ")[0].strip() for line in body}
        lines += ["estimesh_sum_t sum;"] * ("sum" in assigned)
        lines += ["const estimesh_coefficient_t *k; /* next in a table */"] * ("k" in assigned)
        return lines

    def _unused(self) -> list[str]:
        given = {"y": self.program.sensors, "u": self.program.inputs}
        return [f"(void){name};" for name, signals in given.items() if not signals]

    def _stage(self, stage: Stage) -> list[str]:
        source = "" if stage.slot is None else f", from {self.program.neighbours[stage.slot]}"
        lines = self.sensors(stage) if stage.target == "innovation" else self.rows(stage)
        return ["", note(stage.equation + source), *lines]

    def _poll(self, stages: Sequence[Stage], later: bool) -> list[str]:
        program, signal, states = self.program, self.c.signal, self.program.states
        several = len(program.neighbours) > 1
        zero = loop(len(states), [f"slot[i] = {self.c.literal(0)};"])
        difference = "frame[i] - f->x[i]"
        if self.fixed:
            difference = "estimesh_subtract(frame[i], f->x[i], &clipped)"
        came = [f"const {signal} *frame = f->inbox[f->clock.step & 1u];"]
        came += self.each(states, [f"slot[i] = {difference};"])
        came += self.by_slot(stages, _POLLED)
        if later:
            came.append(f"fresh = {_POLLED};")
        elif not stages and not program.hold:
            came.append("(void)slot; /* no gain acts on it */")
        missed = ["status |= ESTIMESH_POLL_MISSED;", *(zero if program.hold else [])]
        poll = branch(("estimesh_collect(&f->clock, f->peers)", came), (None, missed))
        if program.hold:
            slots = ", ".join(f"f->slot{j}" for j in range(len(program.neighbours)))
            poll = [
                f"{signal} *const slots[] = {{{slots}}};",
                f"{signal} *slot = slots[{_POLLED if several else 0}];",
                *poll,
            ]
        return [*(zero if later else []), *branch(("estimesh_due(&own_place, &f->clock)", poll))]

    def _guard(self) -> list[str]:
        program = self.program
        lines = ["value = ESTIMESH_EMPTY;"]
        for array, signals in (
            ("f->x", program.states),
            ("z", program.outputs),
            ("f->innovation", program.sensors),
        ):
            lines += self.each(signals, [f"value += {array}[i];"])
        offset = self.offsets("output_offsets", program.outputs, 1)
        reset = ["clear(f);", *loop(len(program.outputs), [f"z[i] = {offset};"])]
        reset.append("status |= ESTIMESH_RESET;")
        return [*lines, *branch(("ESTIMESH_RARELY(!estimesh_finite(value))", reset))]
