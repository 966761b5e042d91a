"""The stages as data, for the loops in the templates `tables_*`, and a float node's constants."""

from dataclasses import dataclass

from ..program.program import Program, Stage
from .arithmetic import HALF, q31_start
from .layout import Layout
from .text import WIDTH, bit_patterns, filled


@dataclass(frozen=True)
class Table:
    """The lines between the brackets of `_TABLE`."""

    lines: list[str]
    length: int
    wide: bool
    """Some entry needs more than 16 bits. Those that can be negative need at most 24."""


def stage_table(program: Program, layout: Layout) -> Table:
    """Per stage: the frame it needs, its length, and its rows. A row ends in its terms."""
    lines: list[str] = []
    entries: list[int] = []
    constant = 0
    for stage in program.stages:
        rows = []
        for i, terms in enumerate(stage.rows):
            if terms or stage.base != stage.target:
                rows.append(_row(program, layout, stage, i, constant))
            constant += len(terms)
        needs = -1 if stage.slot is None or program.hold else stage.slot
        rows.insert(0, [needs, sum(map(len, rows))])
        lines.append(f"# {stage.equation}")
        for row in rows:
            lines += filled(f"{entry}," for entry in row)
            entries += row
    return Table(lines, len(entries), any(not -HALF <= entry < HALF for entry in entries))


def _row(program: Program, layout: Layout, stage: Stage, i: int, constant: int) -> list[int]:
    terms, shift = stage.rows[i], stage.shifts[i]
    base = layout.cell(stage.base, i, stage)
    if program.number.fixed and (copied := stage.copied(i)):
        base, terms = layout.cell(copied.source, copied.index, stage), ()
    row = [layout.cell(stage.target, i, stage), base, len(terms)]
    factors = list(range(constant, constant + len(terms)))
    if program.number.fixed:
        factors = [int(term.coefficient) for term in terms]
    if program.number.name == "q15":
        row += [shift, layout.carry(stage, i) if stage.carry else 0]
    elif program.number.name == "q31":
        assert not stage.carry, "only q15 keeps a carry"
        row += [shift, *q31_start(factors, shift)]
        factors = [factor + (1 << 23) for factor in factors]  # Viper loads without sign.
    for factor, term in zip(factors, terms, strict=True):
        row += [factor, layout.cell(term.source, term.index, stage)]
    return row


def float_constants(program: Program) -> list[str]:
    """The lines that spell `_K`: every term's coefficient, in the order of the stages."""
    lines = []
    each = WIDTH // (program.number.bits // 4 + 12)
    for stage in program.stages:
        lines.append(f"# {stage.equation}")
        for terms in stage.rows:
            for start in range(0, len(terms), each):
                values = [term.coefficient for term in terms[start : start + each]]
                patterns = " ".join(bit_patterns(values, program.number))
                lines.append(f'"{patterns} "  # {", ".join(f"{v:.4g}" for v in values)}')
    return lines
