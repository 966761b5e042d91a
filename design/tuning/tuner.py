"""From a problem to tuned gains: a stable start, the mean square, short frames, outages, and last
either the worst case or the pruning."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..analysis.references import References
from ..errors import NoDesignError
from ..model.closed_loop import Scenario
from ..model.conditioning import ScaledPlant
from ..model.network import NodeFilter, Savings
from ..model.problem import Problem
from ..model.radio import frame_bytes, values_that_fit
from ..progress import Progress
from .budget import tuning_budget
from .descent import Search
from .gains import Gains, from_filters, to_filters
from .hedging import hedged
from .margin import Margin
from .minimax import lower_peak
from .model import build_model
from .objectives.cost import Objective, Slope
from .outages import Outages
from .pruning import pruned
from .short_frames import decorrelated, shorten
from .start import stabilise, without_radio

WORTHWHILE = 0.01
"""What L and F must take off the error to be worth their instructions on the node."""
TOLERANCE = 0.005
"""The share of RMS that is given up for less code and shorter frames, unless the problem says."""
SLOWER = 1.5
"""The most by which dropping values may stretch the slowest error's time constant. A value that
buys no RMS may be the one that lets a node settle after a start or a reboot."""
PRUNING_ROUNDS = 6
PRUNING_RETRIES = 1
FAIR_SHARE = 0.25
"""Of the tolerance, twice the most that one gain may take. A small filter keeps its main gains."""
LEAST_HEDGED = 64
"""Errors in all. A smaller network is quickly tuned for each of its outages."""
OUTAGE_COST = 0.02
"""Beyond this share of RMS, outages get less weight. They stay stable."""


@dataclass(frozen=True, eq=False)
class Tuned:
    """The tuner's result."""

    gains: Gains
    start: Gains
    """The stable gains that the descent began with."""
    margin: float
    """The highest loss that they were tuned for."""
    interrupted: bool
    savings: Savings | None
    fragile: bool
    """The gains do not bear the margin. A cautious run tunes for it."""
    outage_share: float
    """Of RMS, that was given up to stay stable in outages."""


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
        self._problem, self._plant = problem, plant
        self._budget = tuning_budget(problem, 4 if cautious else 1)
        self._model = build_model(problem, plant, best, self._budget.period)
        self._search = Search(progress)
        self._margin = Margin(problem, plant, self._model, self._search, self._budget, cautious)
        tolerance = problem.options.tolerance
        self._tolerance = TOLERANCE if tolerance is None else tolerance
        self._outages: Outages | None = None
        self._start: Gains | None = None
        self._gains: Gains | None = None
        self._savings, self._outage_share = Savings(0, 0, 0, 0.0), 0.0

    def run(self, start: Sequence[NodeFilter] | None, *, optimise: bool) -> Tuned:
        """Tune from the given filters, or from a start of its own. Ctrl-C ends it early."""
        problem, plant, model, interrupted = self._problem, self._plant, self._model, False
        values = None if problem.frame_bytes is None else values_that_fit(problem)
        seed = (
            without_radio(model, plant)
            if start is None
            else from_filters(problem, plant, model, start)
        )
        try:
            gains = self._margin.stable_start(seed)
            if values is not None:
                gains = self._shortened(gains, values)
            self._start = self._gains = gains
            if optimise:
                self._tune(gains)
        except KeyboardInterrupt:
            if self._gains is None:
                raise
            interrupted = True
        assert self._gains is not None and self._start is not None
        savings = self._savings if self._savings.gains_kept else None
        fragile = not (interrupted or self._margin.holds(self._gains))
        margin, share = self._margin.loss, self._outage_share
        return Tuned(self._gains, self._start, margin, interrupted, savings, fragile, share)

    def filters(self, gains: Gains) -> tuple[NodeFilter, ...]:
        """In engineering units."""
        return to_filters(self._problem, self._plant, gains)

    def without_radio(self) -> Gains:
        """Each node's own Kalman filter."""
        gains = without_radio(self._model, self._plant)
        if self._problem.frame_bytes is None or (slope := self._slope(gains)) is None:
            return gains
        return shorten(gains, slope, 1)

    def bears_outages(self, gains: Gains) -> bool:
        """Whether other gains are stable in every outage that the tuned ones were made to bear."""
        return self._outages is None or self._outages.borne_by(gains)

    def _objective(self) -> Objective:
        return self._outages.objective(self._main) if self._outages else self._main

    @cached_property
    def _main(self) -> Objective:
        """Once the margin is chosen."""
        return self._margin.objective(self._model)

    def _slope(self, gains: Gains) -> Slope | None:
        cost = self._search.evaluate(self._objective(), gains)
        return cost.slope() if cost else None

    def _improved(self, gains: Gains, share: float) -> Gains | None:
        trials = max(6, int(share * self._budget.trials))
        return self._search.improve(self._objective(), gains, trials=trials, gain=3e-4, patience=5)

    def _scores(self, gains: Gains) -> tuple[float, float]:
        """The mean square error, and the cost."""
        cost = self._search.evaluate(self._objective(), gains)
        return self._margin.error(gains), math.inf if cost is None else cost.value

    def _given_up(self, before: tuple[float, float], gains: Gains) -> float:
        """The share by which the RMS rose, or the root of the cost if that rose more."""
        after = self._scores(gains)
        return math.sqrt(max(b / (a or 1.0) for a, b in zip(before, after, strict=True))) - 1

    def _shortened(self, whole: Gains, fit: int) -> Gains:
        """As many values as fit, or fewer if that costs no more than the tolerance."""
        search = self._search
        search.stage = "choosing what the frames carry"
        whole = self._improved(whole, 0.1) or whole
        slope, most = self._slope(whole), max(len(own.T) for own in self._model.filters)
        assert slope is not None

        def tuned(values: int, *, insist: bool) -> Gains | None:
            gains = shorten(whole, slope, values)
            found = self._improved(gains, 0.3)
            if found is None and insist:
                found = stabilise(search, self._margin.objective, gains, self._budget.trials)
            return found

        values = min(fit, most)
        if (full := tuned(values, insist=True)) is None:
            enough = next((k for k in range(fit + 1, most) if tuned(k, insist=True)), most)
            raise NoDesignError(
                "no stable network was found with network.frame_bytes = "
                f"{self._problem.frame_bytes}; the smallest frame that works has "
                f"{frame_bytes(self._problem, enough)} bytes"
            )
        gains, too_few, share, scores = full, 0, 0.0, self._scores(full)
        while self._tolerance and values - too_few > 1:
            middle = (too_few + values) // 2
            shorter = tuned(middle, insist=False)
            if shorter and self._radius(shorter) ** SLOWER > self._radius(full):
                shorter = None
            if shorter and (cost := self._given_up(scores, shorter)) <= 0.8 * self._tolerance:
                gains, values, share = shorter, middle, max(cost, 0.0)
            else:
                too_few = middle
        self._savings = Savings(0, 0, fit - values, share)
        return self._decorrelated(gains)

    def _radius(self, gains: Gains) -> float:
        return self._model.closed(gains.feedback).under(Scenario(0.0)).spectral_radius

    def _decorrelated(self, gains: Gains) -> Gains:
        slope = None if self._problem.frame_bytes is None else self._slope(gains)
        return gains if slope is None else decorrelated(gains, slope)

    def _tune(self, gains: Gains) -> None:
        """First M and K alone, then L and F as well, which are kept only if they are worth it."""
        search, trials, options = self._search, self._budget.trials, self._problem.options
        last, objective = search.trials + trials, self._objective()
        steps = search.descend(objective, gains, trials=int(0.7 * trials), gain=2e-4)
        gains, cost = self._follow(steps, gains, math.inf, "tuning: mean square")
        if options.objective == "h2" and self._margin.error(gains) * (1 - WORTHWHILE) ** 2 > 1:
            wider = gains.with_predictor()
            steps = search.descend(objective, wider, trials=last - search.trials, gain=4e-4)
            self._follow(
                steps, wider, (1 - WORTHWHILE) ** 2 * cost, "tuning every gain: mean square"
            )
        assert self._gains is not None
        gains = self._gains
        if options.outages is not False:
            self._search.stage = "tuning for outages"
            self._outages = Outages(self._problem, self._plant, self._model, self._budget)
            wary, safe = self._hedge(self._outages, gains)
            final = safe or self._outages.abandon_if_incurable(wary)
            if final and options.objective == "h2":
                # Any descent, and pruning too, would take away what buys no RMS.
                self._gains = self._decorrelated(wary)
                return
            self._gains = gains = self._against_outages(self._outages, gains, wary)
        if options.objective == "hinf":
            self._lower_peak(gains)
        else:
            self._gains = gains = self._decorrelated(gains)
            self._prune(gains)

    def _hedge(self, outages: Outages, plain: Gains) -> tuple[Gains, bool]:
        """The gains to tune for outages from, and whether hedging alone made all of them stable."""
        if self._model.loop.system.size < LEAST_HEDGED:
            return plain, False
        best, fewest = plain, len(outages.unstable(plain))
        dearest = (1 + OUTAGE_COST) ** 2 * self._margin.error(plain)
        for gains in hedged(plain, self._margin.loss) if fewest > self._budget.outages else ():
            if not self._margin.error(gains) <= dearest:
                break
            if (count := len(outages.unstable(gains))) < fewest:
                best, fewest = gains, count
            if not fewest:
                return best, True
        return best, False

    def _against_outages(self, outages: Outages, plain: Gains, start: Gains) -> Gains:
        main, trials = self._main, min(60, self._budget.trials)
        usual = self._margin.error(plain)
        gains = outages.tune(self._search, main, start, trials)
        for _ in range(3):
            if self._margin.error(gains) <= (1 + OUTAGE_COST) ** 2 * usual:
                break
            outages.weight /= 5
            gains = outages.tune(self._search, main, self._improved(gains, 0.3) or gains, trials)
        self._outage_share = math.sqrt(self._margin.error(gains) / (usual or 1.0)) - 1
        return gains

    def _lower_peak(self, gains: Gains) -> None:
        enough, trials = math.inf, self._budget.worst_case_trials // 2
        for stage in ("tuning", "tuning every gain"):
            steps = self._peak_steps(gains, trials)
            gains, peak = self._follow(steps, gains, enough, f"{stage}: worst-case gain")
            gains, enough = gains.with_predictor(), (1 - WORTHWHILE) * peak

    def _peak_steps(self, gains: Gains, trials: int) -> Iterator[tuple[Gains, float]]:
        """Steps that bear every outage. One that would not is tried again, with it in the cost."""
        search, outages, last = self._search, self._outages, self._search.trials + trials
        while True:
            for found, peak in lower_peak(search, self._objective(), gains, last - search.trials):
                if outages and found is not gains and (broken := outages.unstable(found)):
                    if not outages.take_on(broken):
                        return
                    break
                gains = found
                yield gains, peak
            else:
                return

    def _pruning_rounds(self, gains: Gains, room: float) -> list[Gains]:
        """These gains, and then ever fewer, which give up at most this share of RMS."""
        accepted, spent, boldness, scores = [gains], 0.0, 0.5, self._scores(gains)
        for _ in range(PRUNING_ROUNDS if room > 0 else 0):
            cost = self._search.evaluate(self._objective(), accepted[-1])
            if cost is None or (slope := cost.slope()) is None:
                break
            allowance = 2 * cost.value * (0.9 * room - spent)
            fewer = pruned(
                accepted[-1], slope, boldness * allowance, FAIR_SHARE * room * cost.value
            )
            if fewer.free.sum() == accepted[-1].free.sum():
                if boldness >= 1:
                    break
                boldness *= 2
                continue
            found = self._improved(fewer, 0.02)
            share = math.inf if found is None else self._given_up(scores, found)
            if found is None or share > 0.9 * room:
                boldness /= 4
                continue
            accepted.append(found)
            spent, boldness = max(share, 0.0), min(2.0, 2 * boldness)
        return accepted

    def _prune(self, gains: Gains) -> None:
        """Drop what the rest of the tolerance pays for, and tune the other gains again."""
        self._search.stage = "dropping gains that buy nothing"
        room = (1 + self._tolerance) / (1 + self._savings.rms_share) - 1
        accepted, error = self._pruning_rounds(gains, room), self._margin.error(gains)
        outages, retries = self._outages, PRUNING_RETRIES
        while len(accepted) > 1 and outages and (broken := outages.unstable(accepted[-1])):
            mended = outages.mended(self._search, self._main, accepted[-1])
            if mended and self._margin.error(mended) <= (1 + room) ** 2 * error:
                accepted[-1] = mended
                break
            # With those outages in the cost, the curvature shows which gains they need.
            if retries and outages.take_on(broken):
                accepted, retries = self._pruning_rounds(gains, room), retries - 1
            else:
                del accepted[(len(accepted) + 1) // 2 :]
        kept = accepted[-1]
        ratio = math.sqrt(self._margin.error(kept) / (error or 1.0))
        count = int(np.count_nonzero(kept.free))
        self._gains, self._savings = (
            kept,
            replace(
                self._savings,
                gains_kept=count,
                gains_dropped=int(np.count_nonzero(gains.free)) - count,
                rms_share=max(0.0, ratio * (1 + self._savings.rms_share) - 1),
            ),
        )

    def _follow(
        self, steps: Iterable[tuple[Gains, float]], start: Gains, enough: float, stage: str
    ) -> tuple[Gains, float]:
        """The best of the steps. They become the best gains so far once they are below `enough`."""
        best, first = (start, math.inf), 0.0
        for gains, cost in steps:
            first = first or cost
            if cost < best[1]:
                best = gains, cost
                if cost < enough:
                    self._gains = gains
                self._search.stage = f"{stage} down {1 - cost / (first or 1):.2%}"
        return best
