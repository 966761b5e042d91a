"""The bodies of the parts of a node's step. templates/c/step.j2 puts them together."""

import re
from collections.abc import Sequence
from functools import partial
from itertools import groupby

from ..program.program import Program, Stage, VectorName
from .links import LinkWriter
from .rows import GIVE_UP, UNUSUAL, RowWriter, Sample
from .syntax import branch, loop, note, scoped


class StepWriter:
    """Writing a body adds its tables."""

    def __init__(self, rows: RowWriter) -> None:
        self._rows, self._program = rows, rows.program
        self._links = LinkWriter(rows)

    def inputs(self, only: Sequence[int] | None = None) -> list[str]:
        """Keeps the inputs that are not missed."""
        rows = self._rows
        body = rows.inputs(steady=False) if only is None else rows.some_inputs(only, steady=False)
        return [*self._value(body), "unsigned status = 0u;", *body, "return status;"]

    def measure(self) -> list[str]:
        """The innovations and the slot, judged if anything is unusual."""
        body = [*self._differences(steady=False), "", *self._judge(), "return status;"]
        return _unused([*self._value(body), "unsigned status = 0u;", *body], "w", "clipped")

    def measure_steady(self) -> list[str]:
        """The inputs, the innovations and the slot, given up if anything is unusual."""
        body = [*self._rows.inputs(steady=True), *self._differences(steady=True), "return true;"]
        return _unused([*self._value(body), *body], "f", "y", "u", "w", "clipped")

    def beats(self) -> list[str]:
        """Counts a step in steady state for each slow sensor."""
        gaps = [(f"f->tracks[{i}].gap", s.period) for i, s in enumerate(self._program.sampling)]
        slow = [(gap, period) for gap, period in gaps if period > 1 and not self._rows.for_size]
        return [f"{gap} = ({gap} < {period}u) ? ({gap} + 1u) : 1u;" for gap, period in slow]

    def correct(self) -> list[str]:
        """From the innovations and the slot to z."""
        body = self._stages(self._program.halves[0][bool(self._program.sensors) :])[1:]
        if watched := unimplied(self._program):
            tests = [f"estimesh_finite({self._place(*entry)})" for entry in watched]
            body += ["", "/* These could leave the finite numbers without the estimate. */"]
            body += [f"w->finite = {'w->finite && ' * bool(n)}{t};" for n, t in enumerate(tests)]
        return _unused(body, "z", "clipped")

    def predict(self) -> list[str]:
        """From the corrected estimate to the next x."""
        return _unused(self._stages(self._program.halves[1])[1:], "f", "clipped")

    def values(self) -> list[str]:
        """What a short frame carries."""
        stage = self._program.send
        return self._rows.rows(stage) if stage and stage.shifts else []

    def tally(self) -> list[str]:
        """Leaves in `tally` a number that is finite only if all of `x` is."""
        count = len(self._program.states)
        # In pairs, so that a sum need not wait for the one before.
        parts = [f"estimesh_tally(x[{i}], x[{i + 1}])" for i in range(0, count - 1, 2)]
        first, *rest = parts + [f"x[{count - 1}]"] * (count % 2)
        declaration = f"{'' if rest else 'const '}{self._rows.c.signal} tally = {first};"
        return [declaration, *(f"tally = estimesh_tally(tally, {part});" for part in rest)]

    def summed(self) -> list[str]:
        """Leaves in `sum` the released guard's sum of `x`, z and the innovations."""
        program, lines = self._program, [f"{self._rows.c.signal} sum = ESTIMESH_EMPTY;"]
        arrays = {"x": program.states, "z": program.outputs, "f->innovation": program.sensors}
        for array, signals in arrays.items():
            lines += self._rows.each(len(signals), [f"sum = estimesh_add(sum, {array}[i]);"])
        return lines

    def clear(self) -> list[str]:
        """Puts the estimate back at the operating point."""
        program, zero, lines = self._program, self._rows.zero, []
        for name, labels in program.memory.items():
            if name != "u" and not name.startswith("carry"):
                lines += loop(len(labels), [f"f->{name}[i] = {zero};"])
        for stage in (stage for stage in program.stages if stage.carry):
            carry = f"f->carry_{stage.name}"
            lines += [f"{carry}[{i}] = estimesh_half({s}u);" for i, s in enumerate(stage.shifts)]
        if program.neighbours and program.schedule.latency > 1:
            lines.append("f->pending = ESTIMESH_NO_SLOT;")
        return lines

    def _value(self, body: Sequence[str]) -> list[str]:
        taken = any(line.lstrip().startswith("value = ") for line in body)
        return [f"{self._rows.c.signal} value;"] * taken

    def _place(self, name: VectorName, slot: int | None, index: int) -> str:
        vector = "f->innovation" if name == "innovation" else self._rows.vector(name, slot)
        return f"{vector}[{index}]"

    def _differences(self, *, steady: bool) -> list[str]:
        program, rows, lines = self._program, self._rows, []
        if program.sensors:
            judged = partial(self._sample, steady=steady)
            lines += [
                "",
                note(program.stages[0].equation),
                *rows.samples(program.stages[0], judged),
            ]
            if rows.phased:
                lines += rows.each(len(program.sensors), ["w->innovation[i] = f->innovation[i];"])
        return lines + self._links.compare(steady=steady)

    def _sample(self, sample: Sample, *, steady: bool) -> list[str]:
        """The innovation of a valid sample, or zero."""
        i, y, unusual = sample.index, f"y[{sample.index}]", GIVE_UP if steady else UNUSUAL
        first, missed, _ = self._rows.take(y, sample.offset)
        nothing, gap = f"f->innovation[{i}] = {self._rows.zero};", f"f->tracks[{i}].gap"
        arms: list[tuple[str | None, list[str]]] = []
        invalid, odd = [], []
        if sample.period > 1:
            overdue = branch((_rarely([f"{gap} >= {sample.period}u"]), [unusual]))
            arms.append((missed, [nothing, *overdue]))
            odd.append(f"{gap} != {sample.period}u")
        elif not (sample.valid and sample.bounded):
            invalid.append(missed)
        if sample.valid:
            invalid.append(f"!(({y} >= {sample.valid[0]}) && ({y} <= {sample.valid[1]}))")
        if sample.gate:
            odd.append(f"!estimesh_within(f->innovation[{i}], {sample.gate})")
        if invalid:
            arms.append((_rarely(invalid), [unusual] if steady else [nothing, unusual]))
        check = branch((_rarely(odd), [unusual])) if odd else []
        if steady and sample.period == 1:
            return [*first, *branch(*arms), *scoped(sample.row), *check]
        return [*first, *branch(*arms, (None, [*sample.row, *check]))]

    def _judge(self) -> list[str]:
        call = [f"status = estimesh_judge(f, y, {self._links.for_judge()});"]
        beats = self.beats()
        return branch(
            ("ESTIMESH_RARELY(f->clock.flags != 0u)", call), *[(None, beats)] * bool(beats)
        )

    def _stages(self, stages: Sequence[Stage]) -> list[str]:
        def kind(stage: Stage) -> str | None:
            polled = stage.slot is not None and not self._program.hold
            return stage.name.rstrip("0123456789") if polled else None

        lines = []
        for polled, group in groupby(stages, kind):
            if polled:
                lines += ["", *self._rows.by_slot(list(group), "w->fresh")]
            else:
                lines += [line for stage in group for line in ("", *self._rows.stage(stage))]
        return lines


def unimplied(program: Program) -> list[tuple[VectorName, int | None, int]]:
    """The entries, each with its vector and slot, that the float guard must look at by themselves.

    Any other is finite whenever `corrected` is: it has a gain on it, or is a copy of part of it.
    """
    if program.number.fixed:
        return []
    acting = {
        (term.source, stage.slot if term.source == "slot" else None, term.index)
        for stage in program.halves[0]
        if stage.target == "corrected"
        for row in stage.rows
        for term in row
    }
    entries: list[tuple[VectorName, int | None, int]] = []
    entries += [("innovation", None, i) for i in range(len(program.sensors))]
    for slot, link in enumerate(program.comparisons):
        entries += [("slot", slot, i) for i in range(len(link.picks)) if link.expect]
    output = program.halves[0][-1]
    for i, signal in enumerate(program.outputs):
        term = output.copied(i)
        small = abs(signal.offset) < program.number.frame_limit
        if output.rows[i] and not (term and term.source == "corrected" and small):
            entries.append(("z", None, i))
    return [entry for entry in entries if entry not in acting]


def _rarely(tests: Sequence[str]) -> str:
    either = tests[0] if len(tests) == 1 else " || ".join(f"({test})" for test in tests)
    return f"ESTIMESH_RARELY({either})"


def _unused(body: list[str], *parameters: str) -> list[str]:
    code = re.sub(r"/\*.*?\*/", "", "\n".join(body))
    return [f"(void){name};" for name in parameters if not re.search(rf"\b{name}\b", code)] + body
