"""What a Program knows of each sensor and link away from steady state. health.py has the rules."""

from dataclasses import dataclass

from .numbers import Raw


@dataclass(frozen=True, eq=False)
class Phase:
    """A gain that acts in place of a source's steady ones, while start <= some count < stop.

    It is applied like a stage without a carry: x = x + gain × (the innovation, or the slot).
    """

    start: int
    stop: int
    gain: Raw
    """States × 1 for a sensor, states × picks for a link."""
    shifts: tuple[int, ...]
    """One per state; zero in float."""
    gate: int | float | None = None
    """In place of the sensor's steady gate, if it has one."""


@dataclass(frozen=True, eq=False)
class Source:
    """A sensor, which has a turn on every step, or a link, which has one when its frame is due."""

    period: int = 1
    """Steps from one sample or poll to the next."""
    startup: tuple[Phase, ...] = ()
    takeover: tuple[Phase, ...] = ()
    """Both by the count of samples or frames used before."""
    late: tuple[Phase, ...] = ()
    """By the gap, in turns."""
    counted: int = 1
    """The count stops here."""
    longest: int = 1
    """The gap stops here."""
    patience: int | None = None
    """The gap, in turns, from which a turn that brings nothing puts the estimate in doubt."""
    doubt_steps: int = 0
    """For so many steps."""
    valid: tuple[int | float, int | float] | None = None
    """The lowest and highest sample that is used, as the caller passes it."""
    gate: int | float | None = None
    """The largest innovation that is used."""


@dataclass(frozen=True)
class Settling:
    """Steps until the estimate is within its stated error."""

    start_steps: int
    takeover_steps: int
    jump_steps: int = 0
    """From a sample beyond the gate that had to be used, or a gap in a source's start-up."""
