"""Three ways from rows to steps: a row each, by their time, or until a signal comes again."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from estimesh.design.errors import InputError
from estimesh.design.numerics.arrays import Matrix, Vector
from estimesh.wording import Warn, counted

from ...names import quote
from ..recording import Indices, Recording
from .checks import Tally
from .grid import Grid, Values, join, values_of


class Steps(NamedTuple):
    """Consecutive steps, with a column for every signal."""

    values: Matrix
    origins: Indices
    """As in `Values`; -1 where no row gave the value."""


def by_row(recording: Recording, width: int) -> Iterator[Steps]:
    """Each row is a step."""
    for block in recording.blocks():
        values = np.empty((len(block.lines), width))
        values[:, recording.signals] = block.values
        yield Steps(values, np.broadcast_to(block.lines[:, None], values.shape))


def by_repeats(recording: Recording) -> Iterator[tuple[Values, Indices]]:
    """A step ends before a row with a signal that it has already."""
    step, seen = 0, set[int]()
    for part in values_of(recording, 0, 1):
        starts = np.flatnonzero(np.diff(part.origins, prepend=-1))
        steps = []
        for row in np.split(part.signals, starts[1:]):
            if not seen.isdisjoint(signals := row.tolist()):
                step, seen = step + 1, set()
            seen.update(signals)
            steps.append(step)
        yield part, np.repeat(steps, np.diff(starts, append=len(part.origins)))


class Placer:
    """Fills steps with values that come nearly in order, and counts those that find no place."""

    def __init__(self, recordings: Sequence[Recording], names: Sequence[str], inputs: int) -> None:
        self._recordings, self._names = recordings, names
        self._first_input = len(names) - inputs
        self._size = max(256, recordings[0].store.cells // len(names))
        self._done, self._clashes = 0, 0
        self._latest = (-1, 0.0)
        kinds: dict[frozenset[int], int] = {}
        self._kinds = np.array([kinds.setdefault(each.found, len(kinds)) for each in recordings])
        self.tally = Tally()

    def on_grid(self, grid: Grid) -> Iterator[Steps]:
        """Each step takes the value that is nearest to it."""
        parts = grid.positions(self._recordings)
        return self.place(
            (part, np.floor(at - grid.cut).astype(np.int64), at) for part, at in parts
        )

    def place(self, parts: Iterator[tuple[Values, Indices, Vector]]) -> Iterator[Steps]:
        """From values, their steps and their positions."""
        held: tuple[Values, Indices, Vector] | None = None
        for values, steps, positions in parts:
            self._note_gaps(values, steps)
            if held:
                values = join([held[0], values])
                steps, positions = np.append(held[1], steps), np.append(held[2], positions)
            # The last steps stay open, and the one before them may pass an input on.
            end = max(self._done, int(steps.max()) - 1)
            yield from self._fill(values, steps, positions, end)
            kept = steps >= end - 1
            held = (values.select(kept), steps[kept], positions[kept])
        if held:
            yield from self._fill(*held, int(held[1].max()) + 1)

    def _fill(self, part: Values, steps: Indices, positions: Vector, end: int) -> Iterator[Steps]:
        start, width = self._done, len(self._names)
        real = np.flatnonzero(np.isfinite(part.values))
        part, steps, late = part.select(real), steps[real], (positions - steps)[real]
        cells = steps * width + part.signals
        order = np.lexsort((np.round(np.abs(late), 6), cells))
        first = np.diff(cells[order], prepend=-1) != 0
        best, rival = order[first], order[np.flatnonzero(first)[np.cumsum(first) - 1]]
        lost = (part.values[order] != part.values[rival]) & (steps[order] >= start)
        lost &= steps[order] < end
        self._note_lost(part, order[lost], rival[lost])
        # An input holds its value, so a later change within one step counts from the next.
        later = np.sort(order[(order > rival) & (part.signals[order] >= self._first_input)])
        chosen = np.append(later, best)
        rows = np.append(steps[later] + 1, steps[best])
        for top in range(start, end, self._size):
            shape = (min(self._size, end - top), width)
            here = (rows >= top) & (rows < top + shape[0])
            result = Steps(np.full(shape, np.nan), np.full(shape, -1, np.int64))
            where = (rows[here] - top, part.signals[chosen[here]])
            result.values[where] = part.values[chosen[here]]
            result.origins[where] = part.origins[chosen[here]]
            yield result
        self._done = end

    def _where(self, origin: int) -> str:
        line, log = divmod(int(origin), len(self._recordings))
        return self._recordings[log].where(line)

    def _note_gaps(self, part: Values, steps: Indices) -> None:
        empty = np.diff(steps, prepend=self._latest[0]) - 1
        if (gaps := np.flatnonzero(empty > 0)).size:
            size = np.diff(part.times, prepend=self._latest[1])[gaps[0]]
            text = f"{self._where(part.origins[gaps[0]])}: the time has a gap of {size:.4g} s"
            self.tally.note("gap", len(gaps), text)
        self._latest = (int(steps[-1]), float(part.times[-1]))

    def _note_lost(self, part: Values, lost: Indices, kept: Indices) -> None:
        if not len(lost):
            return
        logs = part.origins % len(self._recordings)
        clash = (logs[lost] != logs[kept]) & (self._kinds[logs[lost]] == self._kinds[logs[kept]])
        self._clashes += int(
            (clash & (part.signals[lost] == part.signals[lost][clash.argmax()])).sum()
        )
        first = clash.argmax()
        name, here = quote(self._names[part.signals[lost[first]]]), part.origins[lost[first]]
        if self._clashes > 2:
            raise InputError(
                f"{self._where(here)} and {self._where(part.origins[kept[first]])} give {name} "
                "different values at the same time; run separate experiments one by one"
            )
        text = f"{self._where(here)}: {name} has a second value in one step"
        self.tally.note("lost", len(np.unique(part.origins[lost])), text)

    def report(self, warn: Warn, *, gaps: bool) -> None:
        """Once all steps are out. `gaps` is false if the user asked for them to be filled."""
        texts = self.tally.texts()
        if gaps and "gap" in texts:
            warn(f"{texts['gap']}; it is filled with missed samples")
        if "lost" in texts:
            total = counted(self._done, "step")
            warn(f"{texts['lost']}; each of the {total} takes the value that is nearest in time")
