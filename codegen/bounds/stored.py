"""Every result that a fixed-point node stores, and so may saturate, partial sums included."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import zip_longest

import numpy as np

from ...design.numerics.arrays import Mask, Matrix, Vector, spans
from ..lowering.cold_start import Choice, sources
from ..lowering.rounding import scales_of
from ..program.program import VectorName
from ..protocol.wire import VALUE_LIMIT
from .rounded import STATES, RoundedNode, touched

READ = ("state", "u", "v", "acting", "c")
"""The wiring's outputs of which every result is a combination."""


@dataclass(frozen=True, eq=False)
class _Result:
    vector: VectorName
    slot: int | None
    rows: Mask
    """Those that an operation changes."""
    matrix: Matrix


class Stored:
    """One node's results, as rows on its vectors of `READ`."""

    def __init__(self, node: RoundedNode) -> None:
        self._node, gains, program = node, node.gains, node.program
        slots = sum(len(link.T) for link in gains.links)
        lengths = [len(gains.A), gains.B.shape[1], len(gains.C), slots, len(gains.A)]
        self.columns = dict(zip(READ, spans(lengths), strict=True))
        self._vectors = {name: np.eye(sum(lengths))[at] for name, at in self.columns.items()}
        self.names: list[str] = []
        limits = []
        for result in self._results(()):
            highest = VALUE_LIMIT if result.vector == "values" else program.number.highest
            limit = highest * scales_of(program, result.vector, result.slot)
            limits.append((limit - self._margin(result.vector, result.slot))[result.rows])
            self.names += np.array(node.names(result.vector, result.slot))[result.rows].tolist()
        self.limits: Vector = np.concatenate(limits)
        """Within which each row cannot saturate."""

    def matrix(self, choice: Choice) -> Matrix:
        """While these start-up gains act."""
        return np.vstack([result.matrix[result.rows] for result in self._results(choice)])

    def _results(self, choice: Choice) -> Iterator[_Result]:
        node, vectors, sensors = self._node, self._vectors, len(self._node.gains.C)
        operands = [vectors["v"][[k]] for k in range(sensors)]
        operands += [vectors["acting"][slot] for slot in node.slots]
        yield _Result("innovation", None, np.ones(sensors, bool), vectors["v"])
        for slot, operand in enumerate(operands[sensors:]):
            yield _Result("slot", slot, np.ones(len(operand), bool), operand)
        x, changed = vectors["state"], False
        for k, (source, phase) in enumerate(zip_longest(sources(node.gains), choice)):
            if phase:
                x, operands[k] = x + phase.gain @ operands[k], 0 * operands[k]
            changed |= bool(source.startup)
            if changed and (k < sensors or k == len(operands) - 1):
                yield _Result("x", None, np.ones(len(x), bool), x)
                changed = False
        read = {"x": vectors["state"], "corrected": vectors["c"], "u": vectors["u"]}
        read["innovation"] = np.vstack([x[:0], *operands[:sensors]])
        latest, rows = {"x": x}, np.zeros(0, bool)
        for stage, following in zip_longest(node.stages, node.stages[1:]):
            if stage.target == "innovation":
                continue
            if stage.slot is not None:
                read["slot"] = operands[sensors + stage.slot]
            total = latest[stage.base] if stage.base else np.zeros((len(stage.shifts), x.shape[1]))
            latest[stage.target] = total + sum(b.matrix @ read[b.source] for b in stage.blocks)
            rows = touched(stage).astype(bool) | (rows if rows.size else False)
            # Of the links' stages only one acts on any step, so their sum stands for each.
            one_link = following and None not in (stage.slot, following.slot)
            alike = one_link and stage.target == stage.base == following.base
            if not alike or node.program.hold:
                yield _Result(stage.target, stage.slot, rows, latest[stage.target])
                rows = rows[:0]

    def _margin(self, vector: VectorName, slot: int | None) -> Vector:
        """The rows leave out the roundings since the vectors that they read."""
        node, pairs = self._node, list(zip(self._node.stages, self._node.halves, strict=True))
        states = sum((half for s, half in pairs if s.target in STATES), node.start_up_halves)
        margin = states if vector in STATES else 0 * scales_of(node.program, vector, slot)
        for stage, half in pairs:
            if stage.target == vector != "innovation" and (vector in STATES or stage.slot == slot):
                misread = (np.abs(b.matrix) @ states for b in stage.blocks if b.source in STATES)
                margin = margin + sum(misread, half * (vector not in STATES))
        return margin
