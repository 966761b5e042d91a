"""A step that loops over each stage's table: `--optimize size`."""

from collections.abc import Sequence
from itertools import groupby

from ..program.numbers import Signal
from ..program.program import Stage
from .step import StepWriter
from .syntax import branch, loop, note, table


class LoopedStep(StepWriter):
    """Tables are dense: a zero there costs less than the code to skip it."""

    def each(self, signals: Sequence[Signal], body: Sequence[str]) -> list[str]:
        return ["ESTIMESH_KEEP_LOOP"] * (len(signals) > 1) + loop(len(signals), body)

    def inputs(self) -> list[str]:
        signals = self.program.inputs
        offset = "" if self.fixed else self.offsets("input_offsets", signals, -1)
        return self.each(signals, self.take_input("i", offset))

    def sensors(self, stage: Stage) -> list[str]:
        signals = self.program.sensors
        offset = "" if self.fixed else self.offsets("sensor_offsets", signals, -1)
        row = self._row(stage, "y[i]" if self.fixed else "value")
        if stage.blocks:
            start = f"&{stage.name}[i * {self._table(stage)}u]"
            row.insert(0, f"k = {start if len(signals) > 1 else stage.name};")
        return self.each(signals, self.measured("i", offset, row))

    def rows(self, stage: Stage) -> list[str]:
        signals = self.program.signals(stage.target)
        if stage.base is not None:
            base = f"{self.vector(stage.base, stage)}[i]"
        else:
            base = "0" if self.fixed else self.offsets("output_offsets", signals, 1)
            if copies := self._copies(stage, base):
                return copies
        start = [f"k = {stage.name};"] if self._table(stage) else []
        return [*start, *self.each(signals, self._row(stage, base))]

    def by_slot(self, stages: Sequence[Stage], slot: str) -> list[str]:
        """Neighbours whose stages have one form share a loop, and only their tables differ."""
        lines = []
        for _, group in groupby(
            stages, lambda s: (s.equation, s.carry, s.name.strip("0123456789"))
        ):
            alike = list(group)
            if len(alike) < max(2, len(self.program.neighbours)):
                lines += super().by_slot(alike, slot)
                continue
            first, arms = alike[0], []
            names = ["const uint8_t *shifts;"] * self.fixed + ["int32_t *carry;"] * first.carry
            for stage in alike:
                self._table(stage)
                chosen = [f"k = {stage.name};"]
                chosen += [f"shifts = {self._shifts(stage)};"] if self.fixed else []
                chosen += [f"carry = f->carry_{stage.name};"] * stage.carry
                arms.append((None if stage is alike[-1] else f"{slot} == {stage.slot}u", chosen))
            base = f"{self.vector(first.target, first)}[i]"
            row = self._row(first, base, "ESTIMESH_READ(shifts[i])", "carry[i]")
            body = [*names, *branch(*arms), *self.each(self.program.states, row)]
            lines += ["", note(f"{first.equation}, with the polled neighbour's gain")]
            lines += branch((f"{slot} < {len(alike)}u", body))
        return lines

    def _copies(self, stage: Stage, base: str) -> list[str] | None:
        """Plain assignments, if every output is an entry of one vector or a constant."""
        copied = [stage.copied(i) for i in range(len(stage.rows))]
        if any(terms and not term for terms, term in zip(stage.rows, copied, strict=True)):
            return None
        offset = "" if base == self.c.literal(0) else f"{base} + "
        values = [t and f"{self.vector(t.source, stage)}[{t.index}]" for t in copied]
        if values == [f"corrected[{i}]" for i in range(len(values))]:
            return self.each(self.program.outputs, [f"z[i] = {offset}corrected[i];"])
        return [
            f"z[{i}] = {offset + value if value else base};".replace("[i]", f"[{i}]")
            for i, value in enumerate(values)
        ]

    def _table(self, stage: Stage) -> int:
        """Add the stage's coefficients. Returns the size of one row."""
        if not stage.blocks:
            return 0
        rows = []
        for i, signal in enumerate(self.program.signals(stage.target)):
            values = []
            for block in stage.blocks:
                values += [self.c.literal(value) for value in block.matrix[i]]
                values += ["0"] * (len(values) % 2 if self.alignment else 0)
            rows.append((signal.name, values))
        declaration = f"estimesh_coefficient_t {stage.name}[]{self.alignment}"
        self.tables += ["", note(stage.equation), *table(declaration, rows)[1:]]
        return len(rows[0][1])

    def _shifts(self, stage: Stage) -> str:
        """Add the table of the stage's shifts, and return its name."""
        name = f"{stage.name}_shifts"
        self.tables += table(f"uint8_t {name}[]", [("", [f"{s}u" for s in stage.shifts])])
        return name

    def _row(self, stage: Stage, base: str, shift: str = "", carry: str = "") -> list[str]:
        """Row i. `shift` and `carry` replace the stage's own."""
        if not stage.blocks:
            return [f"{self.vector(stage.target, stage)}[i] = {base};"]
        if self.fixed and not shift:
            same = len(set(stage.shifts)) == 1
            shift = f"{stage.shifts[0]}u" if same else f"ESTIMESH_READ({self._shifts(stage)}[i])"
        calls = [
            f"estimesh_dot({{}}, &k, {self.vector(b.source, stage)}, {b.matrix.shape[1]}u)"
            for b in stage.blocks
        ]
        return self.row(stage, "i", base, calls, shift, carry)
