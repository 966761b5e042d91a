"""From a problem to tuned gains: a stable start, the mean square, then the worst case if asked."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np

from ..analysis.diagnosis import loss_ceiling, too_slow
from ..analysis.references import References
from ..model.conditioning import ScaledPlant
from ..model.network import NodeFilter
from ..model.problem import Problem
from ..progress import Progress
from .cost import Objective, blend
from .descent import Search
from .effort import effort
from .mean_square import MeanSquare
from .minimax import lower_peak
from .model import Gains, Model, build_model, from_filters, to_filters
from .start import selfish, stabilise, without_radio

LOSS_MARGIN = 0.05
"""The least loss that gains are tuned for. The optimum without it can fail at a loss of 0.1%."""
MARGIN_SHARE = 0.2
"""The weight of the error at that loss, beside the error at a lower declared one."""
LOSSLESS_SHARE = 0.02
"""The weight of the error with no frame lost, which keeps gains for a high loss stable there."""
DEAREST_MARGIN = 4.0
"""A margin is given up if it multiplies the mean square error by more than this."""
WORTHWHILE = 0.01
"""What L and F must take off the error to be worth their instructions on the node."""


@dataclass(frozen=True, eq=False)
class Tuned:
    """The tuner's result."""

    filters: tuple[NodeFilter, ...]
    margin: float
    """The highest loss that they were tuned for."""
    interrupted: bool
    start: tuple[NodeFilter, ...]
    """The stable gains that the descent began with."""


class Tuner:
    """One run, which holds the best gains so far.

    A `cautious` run follows more of a long cycle, and always counts the error with no frame lost.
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
        self._effort = effort(problem, 4 if cautious else 1)
        self._model = build_model(problem, plant, best, self._effort.polls)
        self._search = Search(self._model, progress)
        self._margin = problem.loss
        self._gains: Gains | None = None

    def run(self, start: Sequence[NodeFilter] | None, *, optimise: bool) -> Tuned:
        """Tune from the given filters, or from a start of its own. Ctrl-C ends it early."""
        model, plant, interrupted = self._model, self._plant, False
        seed = without_radio(model, plant) if start is None else from_filters(model, plant, start)
        try:
            self._gains = seed = self._stable_start(seed)
            if optimise:
                self._tune(self._gains)
        except KeyboardInterrupt:
            if self._gains is None:
                raise
            interrupted = True
        end, first = (to_filters(self._problem, plant, gains) for gains in (self._gains, seed))
        return Tuned(end, self._margin, interrupted, first)

    def without_radio(self) -> tuple[NodeFilter, ...]:
        """Each node's own Kalman filter."""
        return to_filters(self._problem, self._plant, without_radio(self._model, self._plant))

    def _mean_square(self, model: Model) -> Objective:
        """The cost under noisy frames, at the declared loss and on either side of it."""
        loss = self._problem.loss
        objective: Objective = MeanSquare(model, loss)
        if len(model.listener) == 1:
            return objective
        if self._margin > loss:
            objective = blend(objective, MeanSquare(model, self._margin), MARGIN_SHARE)
        if loss and (self._cautious or self._margin == loss):
            objective = blend(objective, MeanSquare(model, 0.0), LOSSLESS_SHARE)
        return objective

    def _at_declared_loss(self, gains: Gains) -> float:
        cost = self._search.evaluate(MeanSquare(self._model, self._problem.loss), gains)
        return math.inf if cost is None else cost.value

    def _stable_start(self, seed: Gains) -> Gains:
        """Stable gains, for as much of the margin as can be had at a fair price."""
        problem, search = self._problem, self._search
        search.stage = "looking for stable gains"
        room = min(LOSS_MARGIN, (problem.loss + loss_ceiling(problem, self._plant)) / 2)
        room = max(0.0, room - problem.loss)
        grows = np.abs(np.linalg.eigvals(self._plant.A)).max() > 1 + 1e-6
        best: tuple[Gains, float, float] | None = None
        for share in (1.0, 0.3, 0.1, 0.02, 0.0) if room else (0.0,):
            self._margin = problem.loss + share * room
            gains = self._best_guess(seed, insist=best is None and share in (1.0, 0.0))
            if gains is None:
                continue
            cost = self._at_declared_loss(gains)
            if grows and room and cost > DEAREST_MARGIN:
                objective, trials = self._mean_square(self._model), self._effort.trials // 4
                gains = (
                    search.improve(objective, gains, trials=trials, gain=0.01, patience=8) or gains
                )
                cost = self._at_declared_loss(gains)
            if best is None or DEAREST_MARGIN * cost < best[2]:
                best = gains, self._margin, cost
            if best[2] < DEAREST_MARGIN or not grows:
                break
        if best is None:
            raise too_slow(problem, self._plant)
        gains, self._margin, _ = best
        return gains

    def _best_guess(self, seed: Gains, *, insist: bool) -> Gains | None:
        """The best of the seed and the selfish gains that grow from it.

        If none is stable, `insist` takes the last of them through the slow search for stability.
        """
        best, least, last = None, math.inf, math.inf
        guesses = selfish(self._model, seed, self._margin, self._effort.cycles)
        for gains in chain([seed], guesses):
            cost = self._search.evaluate(self._mean_square(self._model), gains)
            value = math.inf if cost is None else cost.value
            if value < least:
                best, least = gains, value
                self._gains = self._gains or gains
            if abs(value - last) < 0.003 * least:
                break
            last = value
        if best is None and insist:
            return stabilise(self._search, self._mean_square, gains, self._effort.trials)
        return best

    def _tune(self, gains: Gains) -> None:
        """First M and K alone, then L and F as well, which are kept only if they are worth it."""
        search, objective, trials = (
            self._search,
            self._mean_square(self._model),
            self._effort.trials,
        )
        last = search.trials + trials
        steps = search.descend(objective, gains, trials=int(0.7 * trials), gain=2e-4)
        gains, cost = self._follow(steps, gains, math.inf, "mean square")
        if self._problem.options.objective == "hinf":
            enough = math.inf
            for search.predictor in (False, True):
                steps = lower_peak(search, objective, gains, self._effort.worst_case_trials // 2)
                gains, gain = self._follow(steps, gains, enough, "worst-case gain")
                enough = (1 - WORTHWHILE) * gain
        elif self._at_declared_loss(gains) * (1 - WORTHWHILE) ** 2 > 1:
            search.predictor = True
            steps = search.descend(objective, gains, trials=last - search.trials, gain=4e-4)
            self._follow(steps, gains, (1 - WORTHWHILE) ** 2 * cost, "mean square")

    def _follow(
        self, steps: Iterable[tuple[Gains, float]], start: Gains, enough: float, name: str
    ) -> tuple[Gains, float]:
        """The best of the steps. They become the best gains so far once they are below `enough`."""
        best, first = (start, math.inf), 0.0
        for gains, cost in steps:
            first = first or cost
            if cost < best[1]:
                best = gains, cost
                if cost < enough:
                    self._gains = gains
                stage = "tuning every gain" if self._search.predictor else "tuning"
                self._search.stage = f"{stage}: {name} down {1 - cost / (first or 1):.2%}"
        return best
