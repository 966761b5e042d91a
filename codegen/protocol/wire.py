"""What a network's frames look like. See docs/frames.md."""

from dataclasses import dataclass
from enum import IntEnum

from ...design.model.problem import Problem
from ...design.model.schedule import frame_overhead
from ..program.numbers import NumberFormat

FULL, SHORT, WIDE = 1, 2, 3
"""The versions. WIDE is FULL with two bytes for the sender."""
COUNT_BITS = 9
UNCOUNTED = (1 << COUNT_BITS) - 1
"""In a short frame, the count of a step that is no multiple of `Schedule.stride`."""
VALUE_LIMIT = 32767
"""A short frame's values saturate here, and at its negative."""


class Mark(IntEnum):
    """What a sender says of its own values."""

    PLAIN = 0
    HEARSAY = 1
    DOUBT = 2
    """Both are used, and flag the listener. `Comparison.relay` says how far each is passed on."""
    UNFIT = 3
    """Not to be used: the sender is taking over after a reboot."""


@dataclass(frozen=True)
class Wire:
    """The same for all nodes that a link joins."""

    version: int
    head: int
    """Bytes before the values."""
    values: int
    """A node that has fewer pads them with zeros."""
    value_bytes: int
    crc: bool = True
    marked: bool = False
    """False for a released design, whose frames have no `Mark`."""

    @property
    def short(self) -> bool:
        """Whether values go as 16-bit integers, whatever the number format."""
        return self.version == SHORT

    @property
    def size(self) -> int:
        """Bytes in a frame."""
        return self.head + self.values * self.value_bytes + 2 * self.crc


def released_wire(values: int, number: NumberFormat) -> Wire:
    """Version 1, without marks."""
    return Wire(FULL, 10, values, number.bits // 8)


def network_wire(problem: Problem, values: int, number: NumberFormat) -> Wire:
    """For a network in which no node sends more than so many values."""
    if problem.frame_bytes is not None:
        head = frame_overhead(problem) - 2 * problem.crc
        return Wire(SHORT, head, values, 2, problem.crc, marked=True)
    version, head = (FULL, 10) if len(problem.nodes) <= 255 else (WIDE, 11)
    return Wire(version, head, values, number.bits // 8, marked=True)
