"""Gains that stay stable when any one sensor, link or node fails, or the whole radio."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache, partial

from ..analysis.outages import failures, survivable
from ..model.closed_loop import ClosedLoop, Scenario
from ..model.conditioning import ScaledPlant
from ..model.problem import Problem
from ..numerics.lyapunov import rough_squarings
from ..numerics.periodic import Periodic
from .budget import Budget
from .descent import Search
from .gains import Gains
from .margin import LEAST_CHECKED_ONLY
from .model import Model
from .objectives.cost import Objective, penalised
from .objectives.mean_square import MeanSquare

WEIGHT = 0.03
"""Of the logarithms of all outages' errors together, beside that of the usual error."""
URGENT_WEIGHT = 0.3
"""The same while some outage is still unstable."""
HEAVIEST = 8.0
HEAVY_LOSSES = (0.6, 0.85, 0.95)
"""A network can be stable with all frames and with none, and unstable in between."""
HARMFUL = 10.0
"""An outage is tuned for if it multiplies the mean square error by more than this."""
GROWTH_SLACK = 2e-4
"""Per step: how much faster than the plant an error may grow in an outage that none survives."""
DEAREST = 3.0
"""Stability in an outage is given up if it multiplies the usual mean square error by more."""
MOST_ROUNDS = 5
SOLVES_PER_CHECK = 8
"""All tuning for outages may take so many times the work that is allowed for looking at them."""
CURABLE_ROUNDS = 3
"""With more unstable outages than so many rounds take on, long tuning cures few of them."""
SOLVES_PER_CURE = 100
"""The least that one outage takes on an unstable plant, where smaller gains are no cure."""


class Outages:
    """Holds the outages that are tuned for: the worst ones, since most do no harm."""

    def __init__(self, problem: Problem, plant: ScaledPlant, model: Model, budget: Budget) -> None:
        self._model, self._most = model, budget.outages
        # Every mode is excited a little, so that none can grow unseen.
        self._noisy = replace(model, state_noise=1e-3)
        every = [Scenario(1.0)] * bool(model.loop.sender.size)
        if every and not plant.grows and model.loop.system.size < LEAST_CHECKED_ONLY:
            every += [Scenario(loss) for loss in HEAVY_LOSSES]
        every += [failure.scenario for failure in failures(problem)]
        self._hopeless = 1 / (plant.growth * (1 + GROWTH_SLACK))
        self._scenarios = [
            each
            if survivable(problem, plant, model.filters, each)
            else replace(each, shrink=self._hopeless)
            for each in every[: budget.checks]
        ]
        self._active: list[Scenario] = []
        self.weight, self._work = WEIGHT, SOLVES_PER_CHECK * budget.checks
        self._least_work = 2 * budget.checks
        self._grows = plant.grows
        self._costs = lru_cache(2 * self._most)(partial(MeanSquare, self._noisy))
        self._judged: tuple[Gains, ClosedLoop, dict[Scenario, bool]] | None = None

    def objective(self, main: Objective) -> Objective:
        """`main`, with the outages that are tuned for."""
        return self._with(main, self._active, self.weight)

    def unstable(self, gains: Gains) -> list[Scenario]:
        """Those in which errors grow, or grow faster than they must."""
        return [each for each in self._scenarios if not self._stable(gains, each)]

    def borne_by(self, gains: Gains) -> bool:
        """Whether none is unstable. It stops at the first that is."""
        return all(self._stable(gains, each) for each in self._scenarios)

    def take_on(self, scenarios: Sequence[Scenario]) -> bool:
        """Have the objective count these too. False if it has no room, or none is new."""
        fresh = [each for each in scenarios if each not in self._active]
        fresh = fresh[: max(0, 2 * self._most - len(self._active))]
        self._active = [*self._active, *fresh]
        return bool(fresh)

    def abandon_if_incurable(self, gains: Gains) -> bool:
        """Give up the unstable ones if the work allowed cannot cure them, and say whether so."""
        broken = self.unstable(gains) if self._grows else []
        if SOLVES_PER_CURE * len(broken) <= self._work_for(broken):
            return False
        self._work = 0
        return True

    def tune(self, search: Search, main: Objective, gains: Gains, trials: int) -> Gains:
        """Round by round, take on the worst outages that the gains so far leave."""
        for done in range(MOST_ROUNDS):
            if self._work <= 0:
                break
            # The first is mostly the whole radio. The others are spread over the network.
            broken = [each for each in self.unstable(gains) if each not in self._active]
            fresh = broken[:: math.ceil(len(broken) / self._most) or 1]
            self._work = self._work_for(broken)
            if not done:
                fresh += self._harmful(gains)[: self._most // 3]
            if not fresh:
                return gains
            gains = self._stabilise(search, main, gains, fresh, trials)
            before, cases = search.trials, len(self._active) + 1
            allowed = min(trials, max(4, self._work // cases))
            found = search.improve(
                self.objective(main), gains, trials=allowed, gain=5e-4, patience=5
            )
            gains, self._work = found or gains, self._work - (search.trials - before) * cases
        given_up = self.unstable(gains)
        self._scenarios = [each for each in self._scenarios if each not in given_up]
        return gains

    def mended(self, search: Search, main: Objective, gains: Gains) -> Gains | None:
        """Gains of the same pattern that are stable in every outage again, if a few trials do."""
        before = self._scenarios.copy(), self._active
        found = self.tune(search, main, gains, 10)
        self._scenarios, self._active = before
        return None if self.unstable(found) else found

    def _stabilise(
        self, search: Search, main: Objective, gains: Gains, fresh: Sequence[Scenario], trials: int
    ) -> Gains:
        """Shrink each outage's system until it is just stable, tune, and shrink it less."""
        last, before, weight = search.trials + 4 * trials, math.inf, URGENT_WEIGHT
        dearest, cases = DEAREST * self._error(gains, Scenario()), [*self._active, *fresh]
        while True:
            excess = [self._excess(gains, each) for each in cases]
            worst = max(excess)
            left = sum(e for e in excess if e > 0)
            stalled = weight == HEAVIEST and left > 0.85 * before
            if worst <= 0 or stalled or search.trials >= last or self._work <= 0:
                break
            weight = min(HEAVIEST, 3 * weight) if left > 0.5 * before else weight
            # Those that are only just stable get room too, or they would block every step.
            eased = [
                replace(each, shrink=each.shrink * math.exp(-max(0.0, e + 0.15 * worst)))
                for each, e in zip(cases, excess, strict=True)
            ]
            objective = self._with(main, eased, weight)
            found = search.improve(objective, gains, trials=10, gain=0.01, patience=4)
            self._work -= 10 * (len(cases) + 1)
            if found is None or self._error(found, Scenario()) > dearest:
                break
            gains, before = found, min(before, left)
        self._active = [each for each, e in zip(cases, excess, strict=True) if e <= 0]
        for each in (each for each in cases if each not in self._active):
            self._scenarios.remove(each)
            if each.shrink != self._hopeless:
                self._scenarios.append(replace(each, shrink=self._hopeless))
        return gains

    def _excess(self, gains: Gains, scenario: Scenario) -> float:
        """The logarithm of the growth per step; above zero just if the scenario is unstable."""
        system = self._model.closed(gains.feedback).under(scenario)
        excess = math.log(min(max(system.spectral_radius, 1e-6), 1e6))
        # Loss can make the second moments grow faster than the mean.
        step = 1e-3 / system.period
        while step < 10 and (0 < scenario.loss < 1 or -1e-6 < excess <= 0):
            eased = replace(scenario, shrink=scenario.shrink * math.exp(-max(0.0, 1.2 * excess)))
            if self._error(gains, eased) < math.inf:
                break
            excess, step = max(excess, 0.0) + step, 2 * step
        return excess

    def _work_for(self, broken: Sequence[Scenario]) -> int:
        many = len(broken) > CURABLE_ROUNDS * self._most
        return min(self._work, self._least_work) if many else self._work

    def _harmful(self, gains: Gains) -> list[Scenario]:
        """Single outages that are stable but dear, and not yet tuned for. The worst is first."""
        usual = self._error(gains, Scenario())
        single = (s for s in self._scenarios if s.shrink == 1 and s.loss not in HEAVY_LOSSES)
        errors = {
            each: self._error(gains, each)
            for each in single
            if each not in self._active and self._stable(gains, each)
        }
        harmful = [each for each, error in errors.items() if HARMFUL * usual < error < math.inf]
        return sorted(harmful, key=lambda each: -errors[each])

    def _stable(self, gains: Gains, scenario: Scenario) -> bool:
        """The verdicts on the latest gains are kept, as several stages ask for them."""
        if self._judged is None or self._judged[0] is not gains:
            self._judged = gains, self._model.closed(gains.feedback), {}
        _, loop, verdicts = self._judged
        if scenario not in verdicts:
            verdicts[scenario] = _decays(loop.under(scenario)) and (
                scenario.loss in (0, 1) or self._error(gains, scenario) < math.inf
            )
        return verdicts[scenario]

    def _error(self, gains: Gains, scenario: Scenario) -> float:
        cost = MeanSquare(self._noisy, scenario)(gains)
        return math.inf if cost is None else cost.value

    def _with(self, main: Objective, scenarios: Sequence[Scenario], weight: float) -> Objective:
        others = [self._costs(each) for each in scenarios]
        return penalised(main, others, weight / len(others)) if others else main


def _decays(system: Periodic) -> bool:
    """Whether the mean does. Where nothing is lost at random, the covariance then does too.

    `Cycle.powers` says the same, but first works out each run's noise and cost.
    """
    product, logarithm = system.over_period
    return rough_squarings(product * math.exp(min(logarithm, 200)), 3e-3) is not None
