"""A step written out row by row, with no term for a zero: `--optimize speed`."""

from collections.abc import Iterator, Sequence

from ..program.numbers import Signal
from ..program.program import Stage, Term
from .step import StepWriter
from .syntax import note, table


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

    def _runs(self, terms: Sequence[Term]) -> Iterator[Sequence[Term]]:
        """A row's terms, grouped into what one call can take."""
        while terms:
            first = terms[0]
            # q15 vectors are read in pairs, which start at even places.
            lengths = ((8, 4, 2), ())[first.index % 2] if self.alignment else (8, 4, 3, 2)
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

    def _streams(self, run: Sequence[Term]) -> bool:
        """A q31 coefficient is too long for one instruction to make, so even a lone one is read."""
        return len(run) > 1 or self.program.number.name == "q31"

    def _table(self, stage: Stage) -> list[int]:
        """Add the stage's table. Returns where each row starts in it, and where the last ends."""
        starts, rows = [0], []
        for signal, terms in zip(self.program.signals(stage.target), stage.rows, strict=True):
            streamed = [term for run in self._runs(terms) if self._streams(run) for term in run]
            rows.append((signal.name, [self.c.literal(term.coefficient) for term in streamed]))
            starts.append(starts[-1] + len(streamed))
        if starts[-1]:
            lines = table(f"estimesh_coefficient_t {stage.name}[]{self.alignment}", rows)
            self.tables += ["", note(f"{stage.equation}, in the order of use"), *lines[1:]]
        return starts

    def _row(self, stage: Stage, i: int, base: str) -> list[str]:
        target = f"{self.vector(stage.target, stage)}[{i}]"
        label = note(self.program.signals(stage.target)[i].name)
        if not stage.rows[i]:
            return [] if target == base else [f"{target} = {base}; {label}"]
        if copied := stage.copied(i):
            value = f"{self.vector(copied.source, stage)}[{copied.index}]"
            offset = "" if base == self.c.literal(0) else f"{base} + "
            return [f"{target} = {offset}{value}; {label}"]
        terms = [self._add(run, stage) for run in self._runs(stage.rows[i])]
        *lines, last = self.row(stage, str(i), base, terms, f"{stage.shifts[i]}u")
        return [*lines, f"{last} {label}"]

    def _add(self, run: Sequence[Term], stage: Stage) -> str:
        first = run[0]
        value = f"{self.vector(first.source, stage)}[{first.index}]"
        if self._streams(run):
            return f"estimesh_dot{len(run)}({{}}, &k, &{value})"
        if not self.fixed and abs(first.coefficient) == 1:
            return f"{{}} {'+' if first.coefficient > 0 else '-'} {value}"
        return f"estimesh_mac({{}}, {self.c.literal(first.coefficient)}, {value})"
