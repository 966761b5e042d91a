"""The part of a step that turns a neighbour's frame into its slot."""

from collections.abc import Sequence

from ..program.program import Comparison, Program
from .rows import GIVE_UP, UNUSUAL, RowWriter
from .settings import phases
from .syntax import branch, scoped


def slot_size(program: Program) -> int:
    """The most values that any link compares."""
    return max((len(link.picks) for link in program.comparisons), default=0)


def gained_on_poll(program: Program) -> bool:
    """Whether some stage runs only on a step when its neighbour's frame acts."""
    return not program.hold and any(stage.slot is not None for stage in program.stages)


class LinkWriter:
    """Leaves the difference in the slot, and whose it is in `w->fresh`."""

    def __init__(self, rows: RowWriter) -> None:
        self._rows, self._program = rows, rows.program
        self._links, self._size = rows.program.comparisons, slot_size(rows.program)
        self._late = rows.program.schedule.latency > 1
        self._phased = bool(phases(*(link.source for link in self._links)))

    def compare(self, *, steady: bool) -> list[str]:
        """At a poll, what the node expects. When the frame acts, the difference."""
        program, rows = self._program, self._rows
        if not self._links:
            return []
        lines = ["", "/* slot = the neighbour's values - what this node expected at the poll */"]
        if not program.hold:
            lines += ["w->fresh = ESTIMESH_NO_SLOT;"] * gained_on_poll(program)
            lines += rows.each(self._size, [f"w->slot[i] = {rows.zero};"])
        elif self._phased and not steady:
            lines += [f"{rows.c.signal} *difference = NULL;"]
        expect, differences = self._expect(), self._differences(steady)
        if self._late:
            lines += branch(("estimesh_wait(f) == 0u", expect)) if expect else []
            acts = "estimesh_acts(f) && (estimesh_acting_slot(f) != ESTIMESH_NO_SLOT)"
            return lines + branch((acts, differences))
        if expect:
            expect.insert(0, f"{rows.work} expected[{self._size}] = {{{rows.zero}}};")
        if program.schedule.poll_every == 1:
            return lines + scoped(expect + differences)
        return lines + branch(("estimesh_acts(f)", expect + differences))

    def for_judge(self) -> str:
        """Where the judge finds the difference."""
        if not self._phased:
            return "NULL"
        return "difference" if self._program.hold else "w->slot"

    def _expect(self) -> list[str]:
        rows, slot = self._rows, "estimesh_next_slot(f)"
        stages = [link.expect for link in self._links if link.expect]
        if len(self._links) == 1 and stages:
            return rows.stage(stages[0])
        lines = rows.by_slot(stages, slot) if stages else []
        if self._late:
            copies = [
                self._all("f->expected[{0}] = f->x[{1}];", link.columns) for link in self._links
            ]
            lines += self._dispatch(copies, slot)
        return lines

    def _differences(self, steady: bool) -> list[str]:
        program, rows, slot = self._program, self._rows, "estimesh_acting_slot(f)"
        bodies = [self._difference(j, link) for j, link in enumerate(self._links)]
        if program.hold and self._phased and not steady:
            bodies = [
                [*body, f"difference = f->slot{j};"] if body else []
                for j, body in enumerate(bodies)
            ]
        came = self._dispatch(bodies, slot)
        came += [f"w->fresh = (uint8_t){slot};"] * gained_on_poll(program)
        missed = [UNUSUAL]
        if program.hold:
            sizes = enumerate(len(link.picks) for link in self._links)
            zeros = [rows.each(size, [f"f->slot{j}[i] = {rows.zero};"]) for j, size in sizes]
            missed += self._dispatch(zeros, slot)
        box = ["const size_t box = estimesh_acting_box(f);"]
        if steady or not came:
            unusual = [GIVE_UP] if steady else missed
            return [*box, *branch(("ESTIMESH_RARELY(!estimesh_came(f, box))", unusual)), *came]
        return [*box, *branch(("ESTIMESH_USUALLY(estimesh_came(f, box))", came), (None, missed))]

    def _difference(self, slot: int, link: Comparison) -> list[str]:
        rows, heard = self._rows, "f->inbox[box][{1}]"
        direct = not (link.expect or self._late)
        expected = "f->x[{2}]" if direct else f"{rows.vector('expected')}[{{0}}]"
        if self._program.wire.short and not rows.fixed:
            heard = f"({rows.c.signal}){heard}"
        value = f"estimesh_subtract({heard}, {expected}, clipped)"
        if not rows.fixed:
            value = rows.c.add(heard, f"-{expected}")
        elif link.unit > 1 << 16:
            value = f"estimesh_saturate(((int64_t){heard} * {link.unit}) - {expected}, clipped)"
        elif link.unit > 1:
            value = f"estimesh_subtract((int32_t){heard} * {link.unit}, {expected}, clipped)"
        target = rows.vector("slot", slot)
        columns = [link.columns] * direct
        line = f"{target}[{{0}}] = {rows.narrowed(target, value)};"
        return self._all(line, link.picks, *columns)

    def _all(self, line: str, *indices: Sequence[int]) -> list[str]:
        """The line for each entry of a slot: {0} is its place, and the rest are from `indices`."""
        count = len(indices[0])
        if all(list(places) == list(range(count)) for places in indices):
            return self._rows.each(count, [line.format(*"iii")])
        return [line.format(i, *places) for i, places in enumerate(zip(*indices, strict=True))]

    def _dispatch(self, bodies: Sequence[list[str]], slot: str) -> list[str]:
        """Of the bodies by slot, the one that the expression `slot` names."""
        if all(body == bodies[0] for body in bodies):
            return list(bodies[0])
        arms: list[tuple[str | None, list[str]]]
        arms = [(f"{slot} == {j}u", body) for j, body in enumerate(bodies) if body]
        if len(arms) == len(bodies):
            arms[-1] = None, arms[-1][1]
        return branch(*arms)
