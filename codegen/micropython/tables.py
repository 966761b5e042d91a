"""Stages as data, for the loops in templates/micropython/stages."""

from collections.abc import Iterable, Sequence

from ..program.numbers import NumberFormat
from ..program.program import Program, Stage
from .arithmetic import HALF, q31_start
from .layout import Layout
from .text import WIDTH, bit_patterns, filled


class Table:
    """The entries of `_TABLE`, and for a float node the coefficients that they point to."""

    def __init__(self, program: Program, layout: Layout) -> None:
        self._number, self._layout = program.number, layout
        self._factors = 0
        self.lines: list[str] = []
        self.factor_lines: list[str] = []
        self.length = 0
        self.wide = False
        """Some entry needs more than 16 bits. Those that can be negative need at most 24."""

    def add(
        self,
        stage: Stage,
        needs: int | None = None,
        rows: Iterable[int] | None = None,
        operand: int | None = None,
    ) -> int:
        """Append a stage, or some of its rows, and say where it starts.

        With `needs` it runs for that slot alone. With `operand`, its terms read from there on.
        """
        start, parts = self.length, []
        for i in range(len(stage.shifts)) if rows is None else rows:
            if stage.rows[i] or stage.base != stage.target:
                parts.append(self._row(stage, i, operand))
        self.lines.append(f"# {stage.equation}")
        for part in ([0 if needs is None else needs + 1, sum(map(len, parts))], *parts):
            self.lines += filled(f"{entry}," for entry in part)
            self.length += len(part)
            self.wide |= any(not -HALF <= entry < HALF for entry in part)
        return start

    def _row(self, stage: Stage, i: int, operand: int | None) -> list[int]:
        layout, number = self._layout, self._number
        terms, shift = stage.rows[i], stage.shifts[i]
        if stage.base:
            base = layout.source(stage.base, i, stage)
        elif stage.target == "z" and not number.fixed:
            base = layout.cell("origin", i)
        elif copied := stage.copied(i):
            base, terms = layout.source(copied.source, copied.index, stage), ()
        else:
            base = layout.cell("zero", 0)
        row = [layout.cell(stage.target, i), base, len(terms)]
        if number.fixed:
            factors = [int(term.coefficient) for term in terms]
        else:
            factors = list(range(self._factors, self._factors + len(terms)))
            self._factors += len(terms)
            self.factor_lines += float_lines([term.coefficient for term in terms], number)
        if number.name == "q15":
            row += [shift, layout.carry(stage, i) if stage.carry else 0]
        elif number.name == "q31":
            assert not stage.carry, "only q15 keeps a carry"
            row += [shift, *q31_start(factors, shift)]
            factors = [factor + (1 << 23) for factor in factors]  # Viper loads without sign.
        for factor, term in zip(factors, terms, strict=True):
            if operand is None:
                row += [factor, layout.source(term.source, term.index, stage)]
            else:
                row += [factor, operand + layout.words * term.index]
        return row


def float_lines(values: Sequence[float], number: NumberFormat) -> list[str]:
    """Lines that spell these for `_floats`."""
    lines, each = [], WIDTH // (number.bits // 4 + 12)
    for start in range(0, len(values), each):
        part = values[start : start + each]
        patterns = " ".join(bit_patterns(part, number))
        lines.append(f'"{patterns} "  # {", ".join(f"{value:.4g}" for value in part)}')
    return lines
