"""A step written out row by row, with no term for a zero: `--optimize speed`."""

from collections.abc import Iterator, Sequence

from ..numbers import Signal
from ..program import Stage, Term
from .step import StepWriter
from .syntax import note, table

_RUNS = (8, 4, 2)
"""The lengths of the runtime's estimesh_dotN."""


class UnrolledStep(StepWriter):
    """Neighbouring terms stream their coefficients from a table; a lone term has a literal."""

    def each(self, signals: Sequence[Signal], body: Sequence[str]) -> list[str]:
        return [line.replace("[i]", f"[{i}]") for i in range(len(signals)) for line in body]

    def inputs(self) -> list[str]:
        return [
            line
            for i, signal in enumerate(self.program.inputs)
            for line in self.take_input(str(i), self.c.literal(0.0 - signal.offset))
        ]

    def sensors(self, stage: Stage) -> list[str]:
        lines, starts = [], self._table(stage)
        for i, signal in enumerate(self.program.sensors):
            row = self._row(stage, i, f"y[{i}]" if self.fixed else "value")
            if starts[i] != starts[i + 1]:
                row.insert(0, f"k = &{stage.name}[{starts[i]}];")
            lines += self.measured(str(i), self.c.literal(0.0 - signal.offset), row)
        return lines

    def rows(self, stage: Stage) -> list[str]:
        lines = [f"k = {stage.name};"] if self._table(stage)[-1] else []
        for i, signal in enumerate(self.program.signals(stage.target)):
            if stage.base is not None:
                lines += self._row(stage, i, f"{self.vector(stage.base, stage)}[{i}]")
            else:
                lines += self._row(stage, i, self.c.literal(0 if self.fixed else signal.offset))
        return lines

    def declarations(self, body: Sequence[str]) -> list[str]:
        starts = {line.split(" = ")[0].strip() for line in body}
        variables = {
            "sum": "estimesh_sum_t sum;",
            "k": f"const {self.c.signal} *k; /* the next coefficient in a table */",
        }
        return [line for name, line in variables.items() if name in starts]

    def _runs(self, terms: Sequence[Term]) -> Iterator[Sequence[Term]]:
        """A row's terms, grouped into what one call can take."""
        while terms:
            first = terms[0]
            # q15 vectors are read in pairs, which start at even places.
            lengths = () if self.alignment and first.index % 2 else _RUNS
            length = next(
                (
                    n
                    for n in lengths
                    if n <= len(terms)
                    and (terms[n - 1].source, terms[n - 1].index - n + 1)
                    == (first.source, first.index)
                ),
                1,
            )
            yield terms[:length]
            terms = terms[length:]

    def _table(self, stage: Stage) -> list[int]:
        """Add the stage's table. Returns where each row starts in it, and where the last ends."""
        starts, rows = [0], []
        for signal, terms in zip(self.program.signals(stage.target), stage.rows, strict=True):
            streamed = [term for run in self._runs(terms) if len(run) > 1 for term in run]
            rows.append((signal.name, [self.c.literal(term.coefficient) for term in streamed]))
            starts.append(starts[-1] + len(streamed))
        if starts[-1]:
            lines = table(f"{self.c.signal} {stage.name}[]{self.alignment}", rows)
            self.tables += ["", note(f"{stage.equation}, in the order of use"), *lines[1:]]
        return starts

    def _row(self, stage: Stage, i: int, base: str) -> list[str]:
        target, shift = f"{self.vector(stage.target, stage)}[{i}]", f"{stage.shifts[i]}u"
        label = note(self.program.signals(stage.target)[i].name)
        if not stage.rows[i]:
            return [] if target == base else [f"{target} = {base}; {label}"]
        if copied := stage.copied(i):
            value = f"{self.vector(copied.source, stage)}[{copied.index}]"
            offset = "" if base == self.c.literal(0) else f"{base} + "
            return [f"{target} = {offset}{value}; {label}"]
        carry = f"f->carry_{stage.name}[{i}]"
        start = "ESTIMESH_EMPTY"
        if self.fixed:
            start = carry if stage.carry else f"estimesh_half({shift})"
        lines = []
        for run in self._runs(stage.rows[i]):
            lines.append(f"sum = {self._add(start, run, stage)};")
            start = "sum"
        if stage.carry:
            lines.append(f"{carry} = estimesh_carry(sum, {shift});")
        result = f"{base} + sum"
        if self.fixed:
            result = f"estimesh_finish({base}, sum, {shift}, &clipped)"
        return [*lines, f"{target} = {result}; {label}"]

    def _add(self, total: str, run: Sequence[Term], stage: Stage) -> str:
        first = run[0]
        value = f"{self.vector(first.source, stage)}[{first.index}]"
        if len(run) > 1:
            return f"estimesh_dot{len(run)}({total}, &k, &{value})"
        if not self.fixed and abs(first.coefficient) == 1:
            return f"{total} {'+' if first.coefficient > 0 else '-'} {value}"
        return f"estimesh_mac({total}, {self.c.literal(first.coefficient)}, {value})"
