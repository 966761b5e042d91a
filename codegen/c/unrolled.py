"""Stages written out term by term, with none for a zero: `--optimize speed`."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..program.program import Block, Stage, Term
from .rows import RowWriter, Sample
from .syntax import branch, note, table

_SIDE_BY_SIDE = {"f32": 3, "f64": 3, "q31": 1, "q15": 3}
"""Rows that are summed together, column by column, so that each value is fetched once for all."""
_MOST_IN_RUN = {"f32": 1, "f64": 1, "q31": 3, "q15": 2}
_BATCH = 6
"""Float products that are made before their sums."""


@dataclass(frozen=True)
class _Run:
    """Terms of one row that one call adds."""

    row: int
    terms: Sequence[Term]
    first: bool
    last: bool


class UnrolledRows(RowWriter):
    """Coefficients stream from a table in the order of use; a lone one may be a literal."""

    for_size = False

    def each(self, count: int, body: Sequence[str]) -> list[str]:
        return [line.replace("[i]", f"[{i}]") for i in range(count) for line in body]

    def inputs(self, *, steady: bool) -> list[str]:
        return self.some_inputs(range(len(self.program.inputs)), steady=steady)

    def samples(self, stage: Stage, judged: Callable[[Sample], list[str]]) -> list[str]:
        c, lines = self.c, []
        for i, (signal, source) in enumerate(
            zip(self.program.sensors, self.program.sampling, strict=True)
        ):
            row = self._rows(stage, [i], f"{stage.name}{i}")
            valid = source.valid and (c.literal(source.valid[0]), c.literal(source.valid[1]))
            gate = None if source.gate is None else c.literal(source.gate)
            if self.fixed:
                bounded = source.valid is not None and source.valid[0] > self.program.number.lowest
            else:
                bounded = abs(signal.offset) < self.program.number.frame_limit
            offset = c.literal(0.0 - signal.offset)
            sample = Sample(str(i), offset, row, valid, gate, source.period, bounded)
            lines += [note(signal.name), *judged(sample)]
        return lines

    def rows(self, stage: Stage) -> list[str]:
        """A step on which no slow sensor has a sample skips their terms, which are zero."""
        periods, every = [s.period for s in self.program.sampling], range(len(stage.rows))
        read = {t.index for row in stage.rows for t in row if t.source == "innovation"}
        slow = sorted(i for i in read if periods[i] > 1)
        whole = self._rows(stage, every, stage.name)
        if not slow or stage.target == "z":
            return whole
        fast = np.array(periods) == 1
        blocks = tuple(
            Block(b.source, b.matrix * fast) if b.source == "innovation" else b
            for b in stage.blocks
        )
        rest = self._rows(replace(stage, blocks=blocks), every, f"{stage.name}_fast")
        values = [f"{self.vector('innovation')}[{i}]" for i in slow]
        tests = [f"({v} != 0)" if self.fixed else f"(estimesh_size({v}) != 0u)" for v in values]
        return branch((" || ".join(tests), whole), *[(None, rest)] * bool(rest))

    def _rows(self, stage: Stage, rows: Sequence[int], name: str) -> list[str]:
        summed = [i for i in rows if stage.rows[i] and not stage.copied(i)]
        lines = [line for i in rows if i not in summed for line in self._unsummed(stage, i)]
        runs = list(self._order(stage, summed))
        streamed, sums = (self._fixed_sums if self.fixed else self._float_sums)(stage, runs)
        if not streamed:
            return lines + sums
        words = [self.c.literal(term.coefficient) for term in streamed]
        declaration = f"estimesh_coefficient_t {name}_table[]{self.alignment}"
        self.declare(f"{stage.equation}, in the order of use", table(declaration, [("", words)]))
        return [f"const estimesh_coefficient_t *k = {name}_table;", *lines, *sums]

    def _unsummed(self, stage: Stage, i: int) -> list[str]:
        value = base = self._base(stage, i)
        if term := stage.copied(i):
            value = self._value(stage, term)
            value = value if base == self.zero else self.c.add(base, value)
        line = self.assign(stage, i, value)
        return [] if line == f"{base} = {base};" else [f"{line} {self._label(stage, i)}"]

    def _order(self, stage: Stage, rows: Sequence[int]) -> Iterator[_Run]:
        """Each row keeps the order of its own terms."""
        size, sources = _SIDE_BY_SIDE[self.program.number.name], [b.source for b in stage.blocks]
        for start in range(0, len(rows), size):
            runs = []
            for i in rows[start : start + size]:
                own = sorted(self._runs(stage.rows[i]), key=lambda run: _place(sources, run[0]))
                runs += [_Run(i, run, run is own[0], run is own[-1]) for run in own]
            yield from sorted(runs, key=lambda run: _place(sources, run.terms[0]))

    def _runs(self, terms: Sequence[Term]) -> Iterator[Sequence[Term]]:
        most = _MOST_IN_RUN[self.program.number.name]
        if self.alignment:
            # Rows share a pair of values only if they pair the same ones.
            have = {(t.source, t.index) for t in terms}
            paired = [t for t in terms if (t.source, t.index ^ 1) in have]
            yield from (paired[i : i + most] for i in range(0, len(paired), most))
            yield from ([t] for t in terms if (t.source, t.index ^ 1) not in have)
            return
        while terms:
            count = -(-len(terms) // -(-len(terms) // most))
            yield terms[:count]
            terms = terms[count:]

    def _fixed_sums(self, stage: Stage, runs: Sequence[_Run]) -> tuple[list[Term], list[str]]:
        streamed: list[Term] = []
        lines = []
        for run in runs:
            total, shift = f"sum{run.row}", f"{stage.shifts[run.row]}u"
            start = self.start(stage, run.row, shift) if run.first else total
            values = ", ".join(self._value(stage, term) for term in run.terms)
            if len(stage.rows[run.row]) == 1 and not stage.carry:
                factors = f"{self._base(stage, run.row)}, {run.terms[0].coefficient}, {values}"
                line = self.assign(stage, run.row, f"estimesh_scale({factors}, {shift}, clipped)")
                lines.append(f"{line} {self._label(stage, run.row)}")
                continue
            # A q31 coefficient is too long for one instruction to make, so even a lone one is read.
            if len(run.terms) > 1 or not self.alignment:
                streamed += run.terms
                call = f"estimesh_dot{len(run.terms)}({start}, &k, {values})"
            else:
                call = f"estimesh_mac({start}, {run.terms[0].coefficient}, {values})"
            lines.append(f"{_declared(run)}{total} = {call};")
            lines += self._finished(stage, run.row, total) * run.last
        return streamed, lines

    def _float_sums(self, stage: Stage, runs: Sequence[_Run]) -> tuple[list[Term], list[str]]:
        streamed: list[Term] = []
        lines, widest = [], 0
        for batch in _batches(runs):
            terms = [run.terms[0] for run in batch if abs(run.terms[0].coefficient) != 1]
            if len(terms) > 1:
                streamed, widest = streamed + terms, max(widest, len(terms))
                values = ", ".join(self._value(stage, term) for term in terms)
                lines.append(f"estimesh_products{len(terms)}(p, &k, {values});")
            products, ends = iter(range(len(terms))), []
            for run in batch:
                coefficient, value = run.terms[0].coefficient, self._value(stage, run.terms[0])
                if abs(coefficient) == 1:
                    product = value if coefficient > 0 else f"-{value}"
                elif len(terms) > 1:
                    product = f"p[{next(products)}]"
                else:
                    product = f"estimesh_product({self.c.literal(coefficient)}, {value})"
                total = product if run.first and run.last else f"sum{run.row}"
                if total != product:
                    added = product if run.first else self.c.add(total, product)
                    lines.append(f"{_declared(run)}{total} = {added};")
                ends += self._finished(stage, run.row, total) * run.last
            lines += ends
        return streamed, [f"{self.c.signal} p[{widest}];"] * bool(widest) + lines

    def _finished(self, stage: Stage, i: int, total: str) -> list[str]:
        *lines, last = self.finish(stage, i, self._base(stage, i), total, f"{stage.shifts[i]}u")
        return [*lines, f"{last} {self._label(stage, i)}".rstrip()]

    def _base(self, stage: Stage, i: int) -> str:
        if stage.base == "y" and not self.fixed:
            return "value"
        if stage.base is not None:
            return f"{self.base(stage)}[{i}]"
        floating = stage.target == "z" and not self.fixed
        return self.c.literal(self.program.outputs[i].offset) if floating else self.zero

    def _value(self, stage: Stage, term: Term) -> str:
        return f"{self.vector(term.source, stage.slot)}[{term.index}]"

    def _label(self, stage: Stage, i: int) -> str:
        signal = self.program.signals(stage.target, stage.slot)[i]
        return "" if stage.target == "innovation" else note(signal.name)


def _place(sources: Sequence[str], term: Term) -> tuple[int, int]:
    return sources.index(term.source), term.index


def _declared(run: _Run) -> str:
    return f"{'const ' * run.last}estimesh_sum_t " if run.first else ""


def _batches(runs: Sequence[_Run]) -> Iterator[Sequence[_Run]]:
    """Of like sizes, counting only the terms that need a product."""
    left = sum(abs(run.terms[0].coefficient) != 1 for run in runs)
    batch: list[_Run] = []
    products = 0
    for run in runs:
        if abs(run.terms[0].coefficient) != 1:
            if products == -(-left // -(-left // _BATCH)):
                yield batch
                batch, left, products = [], left - products, 0
            products += 1
        batch.append(run)
    yield batch
