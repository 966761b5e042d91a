"""From a problem with `overlap` to a Design, in a time that follows the number of links."""

from collections.abc import Sequence

import numpy as np

from ..analysis.advice import INTERRUPTED, fault_warnings, probe_warnings
from ..analysis.cuts import require_followable
from ..analysis.diagnosis import listed
from ..analysis.outages import failures
from ..errors import InputError, NoDesignError
from ..model.closed_loop import Scenario
from ..model.network import Design, NodeFilter, Savings
from ..model.problem import Problem
from ..progress import Progress, silent
from .analysis import Estimate
from .hidden import Hearing
from .recovery.plan import with_recovery
from .simulation.system import Surroundings
from .tuning.tuner import Candidate, Tuner

REMEDY = (
    "no gains were found that mend that. Add a sensor that sees those states, or links that bring "
    "news of them, or poll more often"
)


def design_large(problem: Problem, progress: Progress, *, brief: bool) -> Design:
    """The first of the tuner's candidates that a separate check finds stable."""
    if problem.options.method != "auto":
        raise InputError(
            f"design.overlap: {problem.options.method} cannot keep local states; use method = "
            '"auto"'
        )
    if problem.options.objective != "h2":
        raise InputError(
            "design.objective: the worst-case gain of a network this large is too dear to work "
            'out, let alone to tune; use "h2"'
        )
    progress("sampling the plant")
    around, tuned = Surroundings(problem), problem.options.tune is not False
    require_followable(problem, around.blank)
    _require_seen(around)
    tuner = Tuner(around, progress)
    for candidate in tuner.candidates(optimise=tuned):
        if (estimate := Estimate(around, candidate.filters, progress)).stable:
            warnings = probe_warnings(problem, tuner.probe)
            return _finish(estimate, "auto", tuned, warnings, candidate.savings, brief=brief)
    raise Estimate(around, tuner.last_gains(), progress).instability(REMEDY)


def first_candidate(problem: Problem, progress: Progress) -> Candidate | None:
    """The tuner's best gains, unchecked."""
    return next(Tuner(Surroundings(problem), progress).candidates(optimise=True), None)


def assess_large(problem: Problem, filters: Sequence[NodeFilter]) -> Design:
    """The Design of gains that were found elsewhere."""
    estimate = Estimate(Surroundings(problem), filters, silent)
    return _finish(estimate, "given", False, [], None, brief=False)


def _require_seen(around: Surroundings) -> None:
    everyone = np.arange(len(around.blank))
    if (hidden := Hearing(around, around.blank, Scenario()).hidden(everyone, everyone)).size:
        states = listed([around.problem.extended_states[k] for k in hidden])
        raise NoDesignError(
            f"no sensor of any node sees a lasting mode in {states}; add a sensor that does"
        )


def _finish(
    estimate: Estimate,
    method: str,
    tuned: bool,
    warnings: list[str],
    savings: Savings | None,
    *,
    brief: bool,
) -> Design:
    problem, figures, filters = estimate.problem, estimate.figures(), estimate.filters
    if not brief:
        filters = with_recovery(estimate, own_gains=method == "auto")
    try:
        for fuller in () if brief else estimate.deepen(figures):
            figures = fuller
    except KeyboardInterrupt:
        warnings.append(INTERRUPTED)
    warnings += fault_warnings(problem, figures)
    if not estimate.settled:
        warnings.append(
            "the simulated errors were still changing when the simulation ended, so the true RMS "
            "may be higher than its uncertainty says; a longer network.sample_time needs fewer "
            "steps"
        )
    if not figures.brief and len(figures.outages) < (count := len(failures(problem))):
        warnings.append(
            f"a random sample of {len(figures.outages)} of the {count:,} outages was analysed, as "
            "the network is large"
        )
    objective = problem.options.objective
    return Design(problem, method, objective, tuned, filters, figures, None, (*warnings,), savings)
