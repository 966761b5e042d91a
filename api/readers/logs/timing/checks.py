"""What is odd about the clock of a log whose rows are taken as steps."""

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from estimesh.design.numerics.arrays import Vector

from ...names import quote
from ..recording import Indices, Recording
from .order import is_coarse

RATE_TOLERANCE = 0.02
GAP = 1.5
BY_TIME = "--by-time places the rows by their time"


class Tally:
    """Counts each kind of finding, and keeps the words of the first."""

    def __init__(self) -> None:
        self._found: dict[str, tuple[int, str]] = {}

    def note(self, kind: str, count: int, first: str) -> None:
        """Add `count` findings, of which `first` is the earliest."""
        before, text = self._found.get(kind, (0, first))
        self._found[kind] = (before + count, text)

    def texts(self) -> dict[str, str]:
        """By kind."""
        return {
            kind: text + f" (and on {count - 1:,} more lines)" * (count > 1)
            for kind, (count, text) in self._found.items()
        }


def clock_findings(
    recording: Recording, parts: Iterable[tuple[Indices, Vector]], sample_time: float
) -> list[str]:
    """The warnings for steps that start on these lines, at these times."""
    assert recording.clock is not None
    title, tally = quote(recording.clock.title), Tally()
    last = usual = math.nan
    coarse, total, count = False, 0.0, 0

    def note(kind: str, where: NDArray[np.bool_], lines: Indices, text: str) -> None:
        if where.any():
            place = recording.where(lines[where.argmax()])
            tally.note(kind, int(where.sum()), f"{place}: {title} {text}")

    for lines, times in parts:
        steps, last = np.diff(times, prepend=last), times[-1]
        if math.isnan(usual) and (steps > 0).any():
            usual, coarse = float(np.median(steps[steps > 0])), is_coarse(steps)
        gap = steps > GAP * usual
        back = steps <= 0 if usual > 0 and not coarse else steps < 0
        note("gap", gap, lines, f"has a gap of {steps[gap.argmax()]:.4g} s")
        note("back", back, lines, "stands still or goes back")
        note("unread", np.isnan(times), lines, "holds no time")
        regular = steps[~(gap | back | np.isnan(steps))]
        total, count = total + float(regular.sum()), count + len(regular)
    if not count:
        return []
    found = tally.texts()
    tick = 0.0 if math.isnan(usual) else usual * coarse
    if not total or tick > min(10.5 * sample_time, 59):
        ticks = f"ticks only every {tick:.4g} s" if total else "never advances"
        found["coarse"] = (
            f"{recording.name}: {title} {ticks}, which is too coarse to check the rate and the gaps"
        )
    if total and abs(total / count - sample_time) > RATE_TOLERANCE * sample_time + tick / count:
        found["rate"] = rate_finding(recording, total / count, sample_time)
    return [
        f"{text}; each row is still taken as one step"
        + f" ({BY_TIME})" * (kind in ("gap", "rate") and not coarse)
        for kind, text in found.items()
    ]


def rate_finding(recording: Recording, period: float, sample_time: float, per: str = "row") -> str:
    """That the log's rate is not the problem's."""
    assert recording.clock is not None
    return (
        f"{recording.name}: {quote(recording.clock.title)} advances {period:.4g} s per {per}"
        + " (if it is in seconds)" * (recording.clock.unit is None)
        + f", but sample_time is {sample_time:g} s"
    )
