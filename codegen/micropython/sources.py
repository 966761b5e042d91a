"""Each sensor's and link's rules as data, for templates/micropython/node/health.j2."""

import math

import numpy as np

from ..names import comment_text
from ..program.program import Block, Program, Stage
from ..program.sources import Phase, Source
from .arithmetic import HALF
from .layout import Layout
from .tables import Table, float_lines
from .text import filled, indented

_SMALL = 2**30 - 1


class Sources:
    """The lines of `_SOURCES` and `_BOUNDS`. The gains of the phases go into the table."""

    def __init__(self, program: Program, layout: Layout, table: Table) -> None:
        self._number, self._layout, self._table = program.number, layout, table
        self._bounds = 0
        self.bound_lines: list[str] = []
        self.ends: dict[int, list[int]] = {}
        """Fixed point: the entries of each range in `_BOUNDS`, by its place."""
        self.lines: list[str] = []
        self.ranged = any(source.valid for source in program.sampling)
        """Then `_BOUNDS` begins with a valid range for every sensor."""
        for source in program.sampling if self.ranged else ():
            self._bound(*(source.valid or (-math.inf, math.inf)))
        self.gates = [self._gate(source.gate) for source in program.sampling]
        """Where each sensor's steady gate is in `_BOUNDS`, or -1."""
        self.gated = any(at >= 0 for at in self.gates)
        self.phased = False
        for i, (signal, source) in enumerate(zip(program.sensors, program.sampling, strict=True)):
            self._add(signal.name, source, self.gates[i], source.late, layout.cell("innovation", i))
        for name, comparison in zip(program.neighbours, program.comparisons, strict=True):
            source = comparison.source
            self._add(name, source, -1, source.takeover, layout.cell("slot", 0))

    def _add(
        self, name: str, source: Source, gate: int, others: tuple[Phase, ...], operand: int
    ) -> None:
        patience = source.longest + 1 if source.patience is None else source.patience
        rules = (source.period, source.counted, source.longest, patience, source.doubt_steps, gate)
        parts = [" ".join(f"{min(rule, _SMALL)}," for rule in rules)]
        for phases in (source.startup, others):
            pieces = filled(f"{self._phase(phase, name, operand)}," for phase in phases)
            parts += ["(", *indented(pieces), "),"] if pieces else ["(),"]
        body = indented(parts) if source.startup or others else indented([" ".join(parts)])
        self.lines += [f"(  # {comment_text(name)}", *body, "),"]

    def _phase(self, phase: Phase, name: str, operand: int) -> tuple[int, int, int, int]:
        title = f"{comment_text(name)}, from {phase.start}"
        stage = Stage("phase", title, "x", "x", (Block("expected", phase.gain),), phase.shifts)
        self.phased, self.gated = True, self.gated or phase.gate is not None
        at = self._table.add(stage, operand=operand)
        return phase.start, min(phase.stop, _SMALL), at, self._gate(phase.gate)

    def _gate(self, gate: float | None) -> int:
        return -1 if gate is None else self._bound(-gate, gate)

    def _bound(self, low: float, high: float) -> int:
        """Both ends move inwards to values of the format, which changes no comparison."""
        number, start = self._number, self._bounds
        self._bounds += 2 * self._layout.words
        if not number.fixed:
            self.bound_lines += float_lines([-self._below(-low), self._below(high)], number)
            return start
        ends = [math.ceil(max(low, number.lowest)), math.floor(min(high, number.highest))]
        if self._layout.words == 2:
            ends = [half for end in ends for half in ((end & 0xFFFF) - HALF, end >> 16)]
        self.ends[start] = ends
        self.bound_lines.append(f"{ends}"[1:-1] + ",")
        return start

    def _below(self, value: float) -> float:
        kind = self._number.dtype.type
        with np.errstate(over="ignore"):
            near = kind(value)
        return float(np.nextafter(near, kind(-np.inf)) if float(near) > value else near)
