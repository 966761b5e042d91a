"""From a problem to a Design."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import TypeVar

from .analysis.advice import (
    INTERRUPTED,
    analysis_warnings,
    margin_warnings,
    outage_cost_warnings,
    probe_warnings,
)
from .analysis.cuts import require_followable, require_sound_cut
from .analysis.diagnosis import require_detectable, require_fast_polling, too_slow
from .analysis.figures import Analysis, deepen
from .analysis.outages import failures, survivable
from .analysis.references import References, references
from .large.synthesis import assess_large, design_large, first_candidate
from .limits import check_size, is_large
from .model.conditioning import ScaledPlant, scale_plant
from .model.network import Design, Guarantee, NodeFilter, Savings
from .model.observers import blank_filters
from .model.problem import Problem
from .numerics.threads import quietly
from .progress import Progress, silent
from .recovery.plan import with_recovery
from .tuning.tuner import Tuner

Argument = TypeVar("Argument")
Result = TypeVar("Result")

NEAR_LIMIT = 1.02
"""Gains found by simulation that are this near to `limit` leave the exact tuner nothing to do."""


@quietly
def design_network(problem: Problem, *, progress: Progress = silent, brief: bool = False) -> Design:
    """Design as `problem.options` asks. `brief` leaves out recovery, critical loss and outages.

    Once there are stable gains, Ctrl-C returns the best so far, with the warning `INTERRUPTED`.
    """
    _require_sound(problem, progress)
    if is_large(problem):
        return design_large(problem, progress, brief=brief)
    run, method, tune = _Run(problem, progress), problem.options.method, problem.options.tune
    if method == "auto":
        tune = tune is not False
        return run.finish(run.tune(None, optimise=tune), method, tune, None, brief=brief)

    from .methods import propose

    # The tuner takes on the loss, so the gains that it starts from need not stand it.
    proposal = propose(replace(problem, loss=0.0) if tune else problem, progress)
    start = Analysis(replace(proposal.problem, loss=problem.loss), proposal.filters, run.plant)
    result = run.tune(start, optimise=True) if tune else start
    if result is start:
        run.warnings += proposal.warnings
        if tune:
            run.warnings.append(
                f"tuning did not improve on the gains of {method}, so they are kept"
            )
    else:
        run.warnings += [f"about the starting gains: {warning}" for warning in proposal.warnings]
        run.warnings.append(
            f"the guarantee belongs to the gains of {method} that the tuner started from, not to "
            "the tuned ones; the other figures are those of the tuned gains"
        )
    return run.finish(result, method, result is not start, proposal.guarantee, brief=brief)


@quietly
def assess(problem: Problem, filters: Sequence[NodeFilter]) -> Design:
    """The Design of gains that were found elsewhere. Raises NoDesignError if they are unstable."""
    _require_sound(problem, silent)
    if is_large(problem):
        return assess_large(problem, filters)
    run = _Run(problem, silent)
    return run.finish(Analysis(problem, filters, run.plant), "given", False, None, brief=False)


def _require_sound(problem: Problem, progress: Progress) -> None:
    check_size(problem)
    if problem.options.overlap is not None:
        progress("checking what each node holds constant")
        require_sound_cut(problem)


class _Run:
    """One design: it gathers the warnings, and lives through the first Ctrl-C."""

    def __init__(self, problem: Problem, progress: Progress) -> None:
        self.problem, self.progress = problem, progress
        self.plant: ScaledPlant = scale_plant(problem)
        self.warnings: list[str] = []
        self.savings: Savings | None = None
        require_detectable(problem, self.plant)
        if problem.options.overlap is not None:
            require_followable(problem, blank_filters(problem, self.plant.sampled))

    def tune(self, start: Analysis | None, *, optimise: bool) -> Analysis:
        """The tuner's gains, unless the exact analysis prefers the start, or no radio."""
        problem, plant = self.problem, self.plant
        require_fast_polling(problem, plant)
        self.progress("working out the limit")
        best = references(problem, plant)
        if start is None and optimise and (simulated := self._by_simulation(best)):
            self.warnings += probe_warnings(problem, plant.probe)
            return simulated
        for cautious in (False, True):
            tuner = Tuner(problem, plant, best, self.progress, cautious=cautious)
            tuned = tuner.run(start.filters if start else None, optimise=optimise)
            self.warnings += [INTERRUPTED] * tuned.interrupted
            result = Analysis(problem, tuner.filters(tuned.gains), plant, best)
            sound = not tuned.fragile and self._insist(self._score, result) < math.inf
            if sound or INTERRUPTED in self.warnings:
                break
        else:
            result = Analysis(problem, tuner.filters(tuned.start), plant, best)
            tuned = replace(tuned, savings=None, outage_share=0.0)
        rivals = [result]
        if start is not None:
            rivals.append(start)
        if all(P is not None for P in best.alone):
            gains = tuner.without_radio()
            alone = Analysis(problem, tuner.filters(gains), plant, best)
            # A node's own Kalman filter can be unstable without one of its sensors.
            better = self._insist(self._score, alone) < self._insist(self._score, result)
            if better and (not result.stable or self._insist(tuner.bears_outages, gains)):
                rivals.append(alone)
        winner = self._insist(lambda rivals: min(rivals, key=self._score), rivals)
        if not winner.stable:
            raise too_slow(problem, plant)
        if winner is result:
            self.warnings += margin_warnings(tuned.margin)
            if problem.options.objective == "h2":
                self.warnings += outage_cost_warnings(tuned.outage_share)
            self.savings = tuned.savings
        if winner is not start:
            self.warnings += probe_warnings(problem, plant.probe)
        return winner

    def finish(
        self,
        analysis: Analysis,
        method: str,
        tuned: bool,
        guarantee: Guarantee | None,
        *,
        brief: bool,
    ) -> Design:
        """Analyse as far as is wanted."""
        figures, filters = self._insist(Analysis.figures, analysis), analysis.filters
        if not brief:
            own_gains = tuned or method == "auto"
            filters = self._insist(partial(self._recover, own_gains=own_gains), analysis)
        try:
            if INTERRUPTED not in self.warnings:
                for fuller in deepen(analysis, figures, self.progress):
                    figures = fuller
                    if brief:
                        break
        except KeyboardInterrupt:
            self.warnings.append(INTERRUPTED)
        return Design(
            problem=analysis.problem,
            method=method,
            objective=self.problem.options.objective,
            tuned=tuned,
            filters=filters,
            figures=figures,
            guarantee=guarantee,
            warnings=(*self.warnings, *analysis_warnings(analysis, figures)),
            savings=self.savings,
        )

    def _recover(self, analysis: Analysis, *, own_gains: bool) -> tuple[NodeFilter, ...]:
        self.progress("working out start-up and recovery")
        return with_recovery(analysis, own_gains=own_gains)

    def _by_simulation(self, best: References) -> Analysis | None:
        """The gains that a large network of these nodes would get, if they are good enough."""
        problem, options = self.problem, self.problem.options
        if options.overlap is None or options.objective != "h2":
            return None
        if (candidate := first_candidate(problem, self.progress)) is None:
            return None
        self.progress("checking the gains")
        found = Analysis(problem, candidate.filters, self.plant, best)
        if not found.stable or found.rms > NEAR_LIMIT * (found.figures().rms.limit or 0.0):
            return None
        for failure in failures(problem) if options.outages is not False else ():
            unstable = found.short_loop.under(failure.scenario).spectral_radius >= 1
            if unstable and survivable(problem, self.plant, found.filters, failure.scenario):
                return None
        self.savings = candidate.savings
        return found

    def _score(self, analysis: Analysis) -> float:
        self.progress("checking the gains")
        if not analysis.stable:
            return math.inf
        if self.problem.options.objective == "hinf" and INTERRUPTED not in self.warnings:
            return math.inf if analysis.worst_case_gain is None else analysis.worst_case_gain
        return analysis.rms

    def _insist(self, work: Callable[[Argument], Result], argument: Argument) -> Result:
        """Work without which there is no design: only a second Ctrl-C ends it."""
        try:
            return work(argument)
        except KeyboardInterrupt:
            if INTERRUPTED in self.warnings:
                raise
            self.warnings.append(INTERRUPTED)
            return work(argument)
