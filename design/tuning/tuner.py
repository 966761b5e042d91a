"""From a problem to tuned gains: a stable start, the mean square, then the worst case if asked."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain

from ..conditioning import ScaledPlant
from ..diagnosis import loss_ceiling, too_slow
from ..limits import budget, product_work
from ..network import NodeFilter
from ..problem import Problem
from ..progress import Progress
from ..references import References
from ..schedule import steps_per_poll, window
from .cost import Objective, blend
from .descent import Search
from .mean_square import MeanSquare
from .minimax import lower_peak
from .model import Gains, Model, build_model, from_filters, to_filters
from .start import selfish, stabilise, without_radio

LOSS_MARGIN = 0.05
"""The least loss that gains are tuned for. The optimum without it can fail at a loss of 0.1%."""
WORTHWHILE = 0.01
"""What L and F must take off the error to be worth their instructions on the node."""


@dataclass(frozen=True, eq=False)
class Tuned:
    """The tuner's result."""

    filters: tuple[NodeFilter, ...]
    margin: float
    """The loss that they were tuned for."""
    interrupted: bool


class Tuner:
    """One run, which holds the best gains so far.

    A `cautious` run follows more of a long cycle, and also counts the error with no frame lost.
    """

    def __init__(
        self,
        problem: Problem,
        plant: ScaledPlant,
        best: References,
        progress: Progress,
        *,
        cautious: bool = False,
    ) -> None:
        self._problem, self._plant, self._cautious = problem, plant, cautious
        size, period = len(problem.nodes) * len(plant.A), steps_per_poll(problem)
        poll_work = (8e-5 + 6e-9 * size**2 + 1e-10 * size**2 * len(plant.A)) * min(period, 1.5)
        allowed = 0.45 * budget(problem)
        most = min(60, max(12, int(allowed / 300 / (14 * poll_work))))
        polls = window(problem, most * (3 if cautious else 1))
        work = (14 * polls + 8 * math.log2(period)) * poll_work + 180 * product_work(size)
        joins = 15 + 6 * polls * min(period, 2) + 5 * math.log2(period)
        self._trials = min(400, max(60, int(allowed / work)))
        work += joins * (6e-5 + 12 * product_work(size))
        self._worst_case_trials = min(1500, max(40, int(allowed / work)))
        self._model = build_model(problem, plant, best, polls)
        self._search = Search(self._model, progress)
        self._margin = problem.loss
        self._gains: Gains | None = None

    def run(self, start: Sequence[NodeFilter] | None, *, optimise: bool) -> Tuned:
        """Tune from the given observers, or from a start of its own. Ctrl-C ends it early."""
        interrupted = False
        try:
            self._gains = self._stable_start(start)
            if optimise:
                self._tune(self._gains)
        except KeyboardInterrupt:
            if self._gains is None:
                raise
            interrupted = True
        filters = to_filters(self._problem, self._plant, self._gains)
        return Tuned(filters, self._margin, interrupted)

    def without_radio(self) -> tuple[NodeFilter, ...]:
        """Each node's own Kalman filter."""
        return to_filters(self._problem, self._plant, without_radio(self._model, self._plant))

    def _mean_square(self, model: Model) -> Objective:
        lossy = MeanSquare(model, self._margin)
        return blend(lossy, MeanSquare(model, 0.0), 0.1) if self._cautious else lossy

    def _stable_start(self, start: Sequence[NodeFilter] | None) -> Gains:
        """Stable gains, for as much of the margin as can be had."""
        problem, model, search = self._problem, self._model, self._search
        search.stage = "looking for stable gains"
        alone = without_radio(model, self._plant)
        seed = alone if start is None else from_filters(model, self._plant, start)
        room = min(LOSS_MARGIN, (problem.loss + loss_ceiling(problem, self._plant)) / 2)
        room = max(0.0, room - problem.loss)
        for share in (1.0, 0.4, 0.1, 0.0) if room else (0.0,):
            self._margin = problem.loss + share * room
            gains, cost = self._best_guess(seed)
            if cost < math.inf:
                return gains
            if found := stabilise(search, self._mean_square, gains, max(150, self._trials // 2)):
                return found
        raise too_slow(problem, self._plant)

    def _best_guess(self, seed: Gains) -> tuple[Gains, float]:
        """The best of the seed and the selfish gains that grow from it, with its cost."""
        best, least, last = seed, math.inf, math.inf
        for gains in chain([seed], selfish(self._model, seed, self._margin, 256)):
            cost = self._search.evaluate(self._mean_square(self._model), gains)
            value = math.inf if cost is None else cost.value
            if value <= least:
                best, least = gains, value
            if abs(value - last) < 0.003 * least:
                break
            last = value
        return best, least

    def _tune(self, gains: Gains) -> None:
        search, objective = self._search, self._mean_square(self._model)
        trials = max(self._trials // 2, self._trials - search.trials)
        last = search.trials + trials
        gains, plain = self._descend(objective, gains, int(0.7 * trials), math.inf)
        if self._problem.options.objective == "hinf":
            search.predictor = False
            gains, gain = self._lower_peak(objective, gains, math.inf)
            search.predictor = True
            self._lower_peak(objective, gains, gain * (1 - WORTHWHILE))
        elif (enough := plain * (1 - WORTHWHILE) ** 2) > 1 and gains.link[:-1].size:
            search.predictor = True
            self._descend(objective, gains, last - search.trials, enough)

    def _descend(
        self, objective: Objective, start: Gains, trials: int, enough: float
    ) -> tuple[Gains, float]:
        """Lower the mean square, and keep the gains once it is below `enough`."""
        search, gains, cost = self._search, start, math.inf
        for gains, cost in search.descend(objective, start, trials=trials, gain=1e-4):
            if cost < enough:
                self._gains = gains
                search.stage = f"tuning: {math.sqrt(cost):.4f} × limit at {self._margin:.0%} loss"
        return gains, cost

    def _lower_peak(self, margin: Objective, start: Gains, enough: float) -> tuple[Gains, float]:
        """Lower the worst-case gain, and keep the gains once it is below `enough`."""
        search, best = self._search, (start, math.inf)
        for gains, gain in lower_peak(search, margin, start, self._worst_case_trials // 2):
            if gain < best[1]:
                best = gains, gain
                if gain < enough:
                    self._gains = gains
                    search.stage = f"tuning: worst-case gain {gain:.4g} × the limit's RMS"
        return best
