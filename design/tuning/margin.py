"""The loss that the gains are tuned for beyond the declared one, and stable gains for it."""

import math
from dataclasses import replace
from itertools import chain

from ..analysis.diagnosis import loss_ceiling, too_slow
from ..model.closed_loop import Scenario
from ..model.conditioning import ScaledPlant
from ..model.problem import Problem
from .budget import Budget
from .descent import Search
from .gains import Gains
from .model import Model
from .objectives.cost import Objective, blend
from .objectives.mean_square import MeanSquare
from .start import greedy, stabilise

LOSS_MARGIN = 0.05
"""The least loss that gains are tuned for. The optimum without it can fail at a loss of 0.1%."""
MARGIN_SHARE = 0.2
"""The weight of the error at that loss, beside the error at a lower declared one."""
LOSSLESS_SHARE = 0.02
"""The weight of the error with no frame lost, which keeps gains for a high loss stable there."""
DEAREST_MARGIN = 4.0
"""A margin is given up if it multiplies the mean square error by more than this."""
LEAST_CHECKED_ONLY = 64
"""From so many errors on, the margin is first only checked."""


class Margin:
    """Holds the highest `loss` that is tuned for."""

    def __init__(
        self,
        problem: Problem,
        plant: ScaledPlant,
        model: Model,
        search: Search,
        budget: Budget,
        cautious: bool,
    ) -> None:
        self._problem, self._plant, self._model = problem, plant, model
        self._search, self._budget, self._cautious = search, budget, cautious
        bare = replace(model, weight=model.output, frame_noise=0.0)
        self._bare = MeanSquare(bare, Scenario(problem.loss))
        self.loss = problem.loss
        # Loss makes a solve ten times dearer, and gains that survive outages mostly bear it too.
        self._checked_only = (
            model.loop.system.size >= LEAST_CHECKED_ONLY
            and problem.options.outages is not False
            and not (problem.loss or cautious or plant.grows)
        )

    def holds(self, gains: Gains) -> bool:
        """Whether the gains bear the margin, where that was not tuned for."""
        if not self._checked_only:
            return True
        lossy, usual = (MeanSquare(self._model, Scenario(p))(gains) for p in (self.loss, 0.0))
        return lossy is not None and usual is not None and lossy.value < 1.2 * usual.value

    def objective(self, model: Model, shrink: float = 1.0) -> Objective:
        """The cost under noisy frames, at the declared loss and on either side of it."""

        def at(loss: float) -> Objective:
            return MeanSquare(model, Scenario(loss, shrink=shrink))

        loss = self._problem.loss
        objective = at(loss)
        if not model.loop.sender.size:
            return objective
        if self.loss > loss and not self._checked_only:
            objective = blend(objective, at(self.loss), MARGIN_SHARE)
        if loss and (self._cautious or self.loss == loss):
            objective = blend(objective, at(0.0), LOSSLESS_SHARE)
        return objective

    def error(self, gains: Gains) -> float:
        """The outputs' mean square error at the declared loss, in units of `limit`."""
        cost = self._search.evaluate(self._bare, gains)
        return math.inf if cost is None else cost.value

    def stable_start(self, seed: Gains) -> Gains:
        """Stable gains, for as much of the margin as does not cost too much."""
        problem, search = self._problem, self._search
        search.stage = "looking for stable gains"
        room = min(LOSS_MARGIN, (problem.loss + loss_ceiling(problem, self._plant)) / 2)
        room, grows = max(0.0, room - problem.loss), self._plant.grows
        best: tuple[Gains, float, float] | None = None
        for share in (1.0, 0.3, 0.1, 0.02, 0.0) if room else (0.0,):
            self.loss = problem.loss + share * room
            gains = self._best_guess(seed, insist=best is None and share in (1.0, 0.0))
            if gains is None:
                continue
            cost = self.error(gains)
            if grows and room and cost > DEAREST_MARGIN:
                objective, trials = self.objective(self._model), self._budget.trials // 4
                found = search.improve(objective, gains, trials=trials, gain=0.01, patience=8)
                cost = self.error(gains := found or gains)
            if best is None or DEAREST_MARGIN * cost < best[2]:
                best = gains, self.loss, cost
            if best[2] < DEAREST_MARGIN or not grows:
                break
        if best is None:
            raise too_slow(problem, self._plant)
        gains, self.loss, _ = best
        return gains

    def _best_guess(self, seed: Gains, *, insist: bool) -> Gains | None:
        """The best of the seed and the greedy gains that grow from it.

        If none is stable, `insist` takes the last of them through the slow search for stability.
        """
        best, least, last = None, math.inf, math.inf
        for gains in chain([seed], greedy(self._model, seed, self.loss, self._budget.cycles)):
            cost = self._search.evaluate(self.objective(self._model), gains)
            value = math.inf if cost is None else cost.value
            if value < least:
                best, least = gains, value
            if abs(value - last) < 0.003 * least:
                break
            last = value
        if best is None and insist:
            return stabilise(self._search, self.objective, gains, self._budget.trials)
        return best
