"""The search for the least worst-case gain: least entropy, at ever lower levels."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from ..numerics.bounded_real import least_level
from .descent import Search
from .gains import Gains
from .objectives.cost import Objective, blend
from .objectives.entropy import Entropy

MARGIN_SHARE = 0.1
"""The weight of the mean square under lost and noisy frames, beside the entropy."""
_NO_GAIN = 1e-12


def lower_peak(
    search: Search, margin: Objective, gains: Gains, trials: int
) -> Iterator[tuple[Gains, float]]:
    """Yield gains with their worst-case gain, the start first. All are stable under `margin`.

    The gains of least entropy keep their peak a little below the level, so the level can follow
    it down. They lie on a smooth path, and striding on along it saves most of the rounds.
    """
    model = replace(gains.model, weight=gains.model.output, frame_noise=0.0)

    def holds(gains: Gains, level: float) -> bool:
        return Entropy(model, level)(gains) is not None

    def peak(gains: Gains, above: float, gap: float) -> float:
        spread = 1 + min(max(gap, 1e-7), 16.0)
        return least_level(partial(holds, gains), above / spread, spread, (spread - 1) / 16, above)

    last = search.trials + trials
    gain = least_level(partial(holds, gains), 4.0, 2.0, 0.02)
    if not _NO_GAIN < gain < math.inf:
        return
    yield gains, gain
    level, centre, levels = 1.05 * gain, gains, []
    while search.trials < last and gain > _NO_GAIN:
        objective = blend(margin, Entropy(model, level), 1 - MARGIN_SHARE)
        gap = max(level / gain - 1, 1e-7)
        allowed = min(40, last - search.trials)
        found = search.improve(objective, gains, trials=allowed, gain=gap / 100, patience=4)
        if found is None:
            return
        way, centre, gains = found.flat - centre.flat, found, found
        gain = peak(gains, level, 2 * gap)
        for stride in (1, 3, 7):
            further = centre.like(centre.flat + stride * way)
            if not (holds(further, gain) and search.evaluate(margin, further)):
                break
            gains, gain = further, peak(further, gain, level / gain - 1)
        yield gains, gain
        level = gain + 0.2 * (level - gain)
        levels.append(level)
        if len(levels) > 3 and levels[-4] < level * (1 + 3e-4):
            return
