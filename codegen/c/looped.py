"""Stages that loop over their tables: `--optimize size`."""

from collections.abc import Callable, Sequence

from ..program.program import Stage
from .rows import RowWriter, Sample
from .syntax import branch, loop, note, table


class LoopedRows(RowWriter):
    """Tables are dense: a zero there costs less than the code to skip it."""

    for_size = True

    def each(self, count: int, body: Sequence[str]) -> list[str]:
        return ["ESTIMESH_KEEP_LOOP"] * (count > 1) + loop(count, body)

    def inputs(self, *, steady: bool) -> list[str]:
        signals = self.program.inputs
        offset = "" if self.fixed else self.offsets("input_offsets", signals, -1)
        return self.each(len(signals), self.take_input("i", offset, steady=steady))

    def samples(self, stage: Stage, judged: Callable[[Sample], list[str]]) -> list[str]:
        sampling = self.program.sampling
        row = self._row(stage, "y[i]" if self.fixed else "value")
        if stage.blocks:
            size, name = self._table(stage), f"{stage.name}_table"
            start = f"&{name}[i * {size}u]" if len(sampling) > 1 else name
            row.insert(0, f"const estimesh_coefficient_t *k = {start};")
        low, high, gate = (f"ESTIMESH_READ(limits[i].{name})" for name in ("low", "high", "gate"))
        valid = (low, high) if any(source.valid for source in sampling) else None
        gated = any(source.gate is not None for source in sampling)
        offset = f"({self.zero} - ESTIMESH_READ(sensor_offsets[i]))"
        sample = Sample("i", offset, row, valid, gate if gated else None)
        return self.each(len(sampling), judged(sample))

    def rows(self, stage: Stage) -> list[str]:
        base = self._base(stage)
        if stage.target == "z" and (copies := self._copies(stage, base)):
            return copies
        start = [f"const estimesh_coefficient_t *k = {stage.name}_table;"]
        return start * bool(self._table(stage)) + self.each(len(stage.rows), self._row(stage, base))

    def by_slot(self, stages: Sequence[Stage], slot: str) -> list[str]:
        """Neighbours whose stages have one form share a loop, and only their tables differ."""
        forms = {(s.equation, s.carry, *(b.matrix.shape for b in s.blocks)) for s in stages}
        first, arms = stages[0], []
        if len(forms) > 1 or len(stages) < max(2, len(self.program.neighbours)) or not first.blocks:
            return super().by_slot(stages, slot)
        names = ["const estimesh_coefficient_t *k;"]
        names += ["const uint8_t *shifts;"] * self.fixed + ["int32_t *carry;"] * first.carry
        for stage in stages:
            self._table(stage)
            chosen = [f"k = {stage.name}_table;"]
            chosen += [f"shifts = {self._shifts(stage)};"] if self.fixed else []
            chosen += [f"carry = f->carry_{stage.name};"] * stage.carry
            arms.append((None if stage is stages[-1] else f"{slot} == {stage.slot}u", chosen))
        row = self._row(first, self._base(first), "ESTIMESH_READ(shifts[i])", "carry[i]")
        title = note(f"{first.equation}, with the polled neighbour's table")
        body = [title, *names, *branch(*arms), *self.each(len(first.rows), row)]
        return branch((f"{slot} < {len(stages)}u", body))

    def _base(self, stage: Stage) -> str:
        if stage.base is not None:
            return f"{self.base(stage)}[i]"
        if self.fixed or stage.target != "z":
            return self.zero
        return self.offsets("output_offsets", self.program.outputs, 1)

    def _copies(self, stage: Stage, base: str) -> list[str] | None:
        """Plain assignments, if every output is an entry of one vector or a constant."""
        copied = [stage.copied(i) for i in range(len(stage.rows))]
        if any(terms and not term for terms, term in zip(stage.rows, copied, strict=True)):
            return None
        offset = "" if base == self.zero else f"{base} + "
        values = [t and f"{self.vector(t.source)}[{t.index}]" for t in copied]
        if values == [f"w->corrected[{i}]" for i in range(len(values))]:
            return self.each(len(values), [f"z[i] = {offset}w->corrected[i];"])
        return [
            f"z[{i}] = {offset + value if value else base};".replace("[i]", f"[{i}]")
            for i, value in enumerate(values)
        ]

    def _table(self, stage: Stage) -> int:
        """Add the stage's coefficients. Returns the size of one row."""
        if not stage.blocks:
            return 0
        rows = []
        for i, signal in enumerate(self.program.signals(stage.target, stage.slot)):
            values = []
            for block in stage.blocks:
                values += [self.c.literal(value) for value in block.matrix[i]]
                values += ["0"] * (len(values) % 2 if self.alignment else 0)
            rows.append((signal.name, values))
        declaration = f"estimesh_coefficient_t {stage.name}_table[]{self.alignment}"
        self.declare(stage.equation, table(declaration, rows))
        return len(rows[0][1])

    def _shifts(self, stage: Stage) -> str:
        """Add the table of the stage's shifts, and return its name."""
        name = f"{stage.name}_shifts"
        self.declare("", table(f"uint8_t {name}[]", [("", [f"{s}u" for s in stage.shifts])]))
        return name

    def _row(self, stage: Stage, base: str, shift: str = "", carry: str = "") -> list[str]:
        """Row i. `shift` and `carry` replace the stage's own."""
        if not stage.blocks:
            return [self.assign(stage, "i", base)]
        if self.fixed and not shift:
            same = len(set(stage.shifts)) == 1
            shift = f"{stage.shifts[0]}u" if same else f"ESTIMESH_READ({self._shifts(stage)}[i])"
        lines = [f"estimesh_sum_t sum = {self.start(stage, 'i', shift, carry)};"]
        for block in stage.blocks:
            values = self.vector(block.source, stage.slot)
            lines.append(f"sum = estimesh_dot(sum, &k, {values}, {block.matrix.shape[1]}u);")
        return lines + self.finish(stage, "i", base, "sum", shift, carry)
