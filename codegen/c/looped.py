"""A step that hands each stage's table to one shared loop: `--optimize size`."""

from collections.abc import Sequence

from ..numbers import Signal
from ..program import Stage
from .step import StepWriter
from .syntax import loop, note, table


class LoopedStep(StepWriter):
    """Tables are dense: a zero there costs less than the code to skip it."""

    def each(self, signals: Sequence[Signal], body: Sequence[str]) -> list[str]:
        return loop(len(signals), body)

    def inputs(self) -> list[str]:
        signals = self.program.inputs
        offset = "" if self.fixed else self.offsets("input_offsets", signals, -1)
        return self.each(signals, self.take_input("i", offset))

    def sensors(self, stage: Stage) -> list[str]:
        signals = self.program.sensors
        offset = "" if self.fixed else self.offsets("sensor_offsets", signals, -1)
        if stage.blocks:
            width = self._tables(stage, 1)
            base = "&y[i]" if self.fixed else "&value"
            shape, k = f"{stage.name}_shape", stage.name
            if len(signals) > 1:
                shape, k = f"&{shape}[i * {4 if self.fixed else 3}u]", f"&{k}[i * {width}u]"
            row = self._call(stage, shape, k, "&f->innovation[i]", base)
        else:
            row = f"f->innovation[i] = {'y[i]' if self.fixed else 'value'};"
        return self.each(signals, self.measured("i", offset, [row]))

    def rows(self, stage: Stage) -> list[str]:
        target, signals = self.vector(stage.target, stage), self.program.signals(stage.target)
        if stage.base is not None and not stage.blocks:
            return self.each(signals, [f"{target}[i] = {self.vector(stage.base, stage)}[i];"])
        shifted = stage.base is None and not self.fixed and any(s.offset for s in signals)
        if stage.base is None and (copies := self._copies(stage, shifted)):
            return copies
        base = "NULL" if stage.base is None else self.vector(stage.base, stage)
        if shifted:
            base = "output_bases"
            values = [self.c.literal(signal.offset) for signal in signals]
            self.tables += table(f"{self.c.signal} {base}[]", [("", values)])
        self._tables(stage, len(signals))
        return [self._call(stage, f"{stage.name}_shape", stage.name, target, base)]

    def _copies(self, stage: Stage, shifted: bool) -> list[str] | None:
        """Plain assignments, if every output is an entry of one vector or a constant."""
        signals, values = self.program.outputs, []
        for i, terms in enumerate(stage.rows):
            if term := stage.copied(i):
                values.append(f"{self.vector(term.source, stage)}[{term.index}]")
            elif terms:
                return None
            else:
                values.append(self.c.literal(0))
        if values == [f"corrected[{i}]" for i in range(len(values))]:
            offset = f"{self.offsets('output_offsets', signals, 1)} + " if shifted else ""
            return self.each(signals, [f"z[i] = {offset}corrected[i];"])
        return [
            f"z[{i}] = {f'{self.c.literal(signal.offset)} + ' if shifted else ''}{value};"
            for i, (signal, value) in enumerate(zip(signals, values, strict=True))
        ]

    def _tables(self, stage: Stage, most_rows: int) -> int:
        """Add the coefficients, and a shape per call of up to `most_rows`. Returns a row's size."""
        lengths = [*(block.matrix.shape[1] for block in stage.blocks), 0][:2]
        rows = []
        for i, signal in enumerate(self.program.signals(stage.target)):
            values = []
            for block in stage.blocks:
                values += [self.c.literal(value) for value in block.matrix[i]]
                values += ["0"] * (len(values) % 2 if self.alignment else 0)
            rows.append((signal.name, values))
        declaration = f"{self.c.signal} {stage.name}[]{self.alignment}"
        self.tables += ["", note(stage.equation), *table(declaration, rows)[1:]]
        shapes = []
        for start in range(0, len(rows), most_rows):
            shifts = stage.shifts[start : start + most_rows]
            shape = [len(shifts), *lengths, *(shifts if self.fixed else ())]
            shapes.append(("", [f"{value}u" for value in shape]))
        self.tables += table(f"uint8_t {stage.name}_shape[]", shapes)[1:]
        return len(rows[0][1])

    def _call(self, stage: Stage, shape: str, k: str, target: str, base: str) -> str:
        a, b = [*(self.vector(block.source, stage) for block in stage.blocks), "NULL"][:2]
        arguments = [shape, k, target, base, a, b]
        if self.alignment:
            arguments.append(f"f->carry_{stage.name}" if stage.carry else "NULL")
        return f"{'clipped |= ' if self.fixed else '(void)'}estimesh_rows({', '.join(arguments)});"
