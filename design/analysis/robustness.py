"""What fixed gains can take: more loss, and loss that comes in bursts."""

import math

import numpy as np

from ..model.closed_loop import ClosedLoop, Scenario
from ..numerics import lyapunov
from ..numerics.intervals import Interval
from ..numerics.moments import Cycle
from ..numerics.repeats import repeat

LOSS_GRID = (0.05, 0.15, 0.3, 0.45, 0.6, 0.75, 0.9, 0.97, 1.0)
"""More loss is not always worse, so the first failure is looked for before it is narrowed down."""
BURST_POLLS = 20
BURST_SHARE = 0.05


def critical_loss(loop: ClosedLoop, precision: float) -> float | None:
    """The least rate of independent losses at which the loop is not stable in mean square."""

    def stable(loss: float) -> bool:
        return Cycle(loop.under(Scenario(loss))).is_stable()

    if not loop.sender.size:
        return None
    low = 0.0
    for high in LOSS_GRID:
        if not stable(high):
            break
        low = high
    else:
        return None
    while high - low > precision * high and high > 1e-15:
        middle = (low + high) / 2 if low else high / 8
        low, high = (middle, high) if stable(middle) else (low, middle)
    return high


def burst_mean_square(loop: ClosedLoop, poll_every: int) -> float:
    """Of all outputs together, when the whole radio fails at regular intervals.

    A burst is `BURST_POLLS` long, or the next whole number of periods. Infinite if unstable.
    """
    period = loop.system.period
    lost = math.ceil(BURST_POLLS * poll_every / period)
    heard = round(lost / BURST_SHARE) - lost
    down, up = (Cycle(loop.under(Scenario(loss))).whole() for loss in (1.0, 0.0))
    whole = repeat(down, lost, Interval.then).then(repeat(up, heard, Interval.then))
    powers = lyapunov.squarings(whole.F @ np.eye(loop.system.size), 1e-8)
    if powers is None:
        return math.inf
    total = float(np.vdot(whole.Z, lyapunov.accumulate(powers, whole.W))) + whole.c
    return total / ((lost + heard) * period) if total >= 0 else math.inf
