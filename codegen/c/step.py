"""The bodies of the parts of a node's step. templates/c/step.j2 puts them together."""

import re
from collections.abc import Sequence
from itertools import groupby

from ..program.program import Program, Stage, VectorName
from .links import LinkWriter
from .rows import RowWriter, Sample
from .syntax import branch, loop, note


class StepWriter:
    """Each body is written once, since writing it adds its tables."""

    def __init__(self, rows: RowWriter) -> None:
        self._rows, self._program = rows, rows.program
        self._links = LinkWriter(rows)

    def inputs(self, only: Sequence[int] | None = None) -> list[str]:
        """Keeps the inputs that are not missed."""
        body = self._rows.inputs() if only is None else self._rows.some_inputs(only)
        return [*self._value(body), "unsigned status = 0u;", *body, "return status;"]

    def correct(self) -> list[str]:
        """From the samples and the frame to z."""
        program, rows = self._program, self._rows
        stages, body = list(program.halves[0]), []
        if program.sensors:
            body += ["", note(stages[0].equation), *rows.samples(stages.pop(0), self._sample)]
            if rows.phased:
                body += rows.each(len(program.sensors), ["w->innovation[i] = f->innovation[i];"])
        body += self._links.compare()
        body += ["", *self._judge(), "estimesh_advance(f);", *self._stages(stages)]
        if watched := unimplied(program):
            tests = [f"estimesh_finite({self._place(*entry)})" for entry in watched]
            body += ["", "/* These could leave the finite numbers without the estimate. */"]
            body += [f"w->finite = {'w->finite && ' * bool(n)}{t};" for n, t in enumerate(tests)]
        head = ["unsigned status = 0u;", "bool unusual = f->clock.flags != 0u;"]
        return _unused([*head, *self._value(body), *body, "return status;"], "z", "clipped")

    def predict(self) -> list[str]:
        """From the corrected estimate to the next x."""
        return _unused(self._stages(self._program.halves[1])[1:], "clipped")

    def values(self) -> list[str]:
        """What a short frame carries."""
        stage = self._program.send
        return self._rows.rows(stage) if stage and stage.shifts else []

    def tally(self) -> list[str]:
        """Leaves in `tally` a number that is finite only if the node need not be reset."""
        program, lines = self._program, [f"{self._rows.c.signal} tally = ESTIMESH_EMPTY;"]
        if not program.summed_guard:
            each = ["tally = estimesh_tally(tally, f->x[i]);"]
            return lines + self._rows.each(len(program.states), each)
        for array, signals in (
            ("f->x", program.states),
            ("z", program.outputs),
            ("f->innovation", program.sensors),
        ):
            lines += self._rows.each(len(signals), [f"tally += {array}[i];"])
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

    def _sample(self, sample: Sample) -> list[str]:
        """The innovation of a valid sample, or zero. Whatever needs judging sets `unusual`."""
        i, y = sample.index, f"y[{sample.index}]"
        first, missed, _ = self._rows.take(y, sample.offset)
        nothing, gap = f"f->innovation[{i}] = {self._rows.zero};", f"f->tracks[{i}].gap"
        arms: list[tuple[str | None, list[str]]] = []
        invalid, odd = [], []
        if sample.period > 1:
            arms.append((missed, [nothing, f"unusual = unusual || ({gap} >= {sample.period}u);"]))
            odd.append(f"{gap} != {sample.period}u")
        elif not (sample.valid and sample.bounded):
            invalid.append(missed)
        if sample.valid:
            invalid.append(f"!(({y} >= {sample.valid[0]}) && ({y} <= {sample.valid[1]}))")
        if sample.gate:
            odd.append(f"!estimesh_within(f->innovation[{i}], {sample.gate})")
        if invalid:
            arms.append((_rarely(invalid), [nothing, "unusual = true;"]))
        check = branch((_rarely(odd), ["unusual = true;"])) if odd else []
        return [*first, *branch(*arms, (None, [*sample.row, *check]))]

    def _judge(self) -> list[str]:
        program, rows = self._program, self._rows
        difference, lent, returned = self._links.for_judge()
        if rows.phased and not rows.for_size:
            returned += rows.each(
                len(program.sensors), ["w->innovation[i] = f->between.innovation[i];"]
            )
        call = [*lent, f"status = estimesh_judge(f, y, {difference});", *returned]
        beats = [
            f"f->tracks[{i}].gap = (f->tracks[{i}].gap < {source.period}u) ? "
            f"(f->tracks[{i}].gap + 1u) : 1u;"
            for i, source in enumerate(program.sampling)
            if source.period > 1 and not rows.for_size
        ]
        return branch(("ESTIMESH_RARELY(unusual)", call), *[(None, beats)] * bool(beats))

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
