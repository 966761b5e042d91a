"""Many designs of one problem, side by side: by method, or along one setting of the network."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeAlias, get_args

from joblib import Parallel, delayed

from .analysis.advice import INTERRUPTED
from .errors import EstimeshError, InputError
from .limits import check_size
from .model.network import Design
from .model.parts import parts
from .model.problem import Method, Options, Problem
from .model.radio import frame_bytes
from .progress import Progress, silent
from .synthesis import design_network

Setting: TypeAlias = Literal["poll_every", "sample_time", "loss", "frame_bytes", "latency"]

COUNTS = ("poll_every", "frame_bytes", "latency")
MOST_POINTS = 1000


@dataclass(frozen=True, eq=False)
class Trial:
    """One problem and what came of it: a design without outages and critical loss, or why not."""

    problem: Problem
    design: Design | None
    reason: str | None
    seconds: float


def compare(problem: Problem, *, progress: Progress = silent) -> list[Trial]:
    """One trial per method: `auto` tuned, and the published ones with their own gains.

    The scalars in `problem.options` go to the method that it names, or to all if that is `auto`.
    """
    check_size(problem)
    options, trials = problem.options, []
    for method in get_args(Method):
        own = options if options.method in (method, "auto") else Options(overlap=options.overlap)
        if method != "auto":
            own = replace(own, outages=None, tolerance=None)
        own = replace(own, method=method, objective=options.objective, tune=None)
        progress(f"designing with {method}")
        trials.append(_trial(replace(problem, options=own), progress))
    return trials


def sweep(
    problem: Problem,
    setting: Setting,
    values: Sequence[float] | None = None,
    *,
    jobs: int | None = None,
    progress: Progress = silent,
) -> list[Trial]:
    """One trial per value of the setting, in rising order, each designed afresh.

    The trials run on joblib's current backend, in `jobs` workers or as many as that has.
    """
    check_size(problem)
    points = [_with(problem, setting, value) for value in _values(problem, setting, values)]
    trials: list[Trial] = []
    progress(f"designing {len(points)} points")
    for trial in Parallel(n_jobs=jobs, return_as="generator")(map(delayed(_trial), points)):
        trials.append(trial)
        progress(f"designed {len(trials)} of {len(points)} points")
    return trials


def last_within(trials: Sequence[Trial], share: float) -> Trial | None:
    """How far a sweep can go on from its best point before the RMS error is `share` higher."""
    errors = [trial.design.figures.rms.network if trial.design else math.inf for trial in trials]
    last = errors.index(least := min(errors))
    while last + 1 < len(errors) and errors[last + 1] <= (1 + share) * least:
        last += 1
    return trials[last] if least < math.inf else None


def _trial(problem: Problem, progress: Progress = silent) -> Trial:
    start = time.perf_counter()
    if problem.latency > problem.poll_every:
        reason = f"network.latency = {problem.latency} is above poll_every = {problem.poll_every}"
        return Trial(problem, None, reason, 0.0)
    try:
        design = design_network(problem, progress=progress, brief=True)
    except EstimeshError as error:
        return Trial(problem, None, str(error), time.perf_counter() - start)
    if INTERRUPTED in design.warnings:
        raise KeyboardInterrupt
    return Trial(problem, design, None, time.perf_counter() - start)


def _values(problem: Problem, setting: Setting, given: Sequence[float] | None) -> list[float]:
    if setting not in get_args(Setting):
        raise InputError(f"sweep {', '.join(get_args(Setting))}, not {setting!r}")
    if setting == "sample_time" and problem.plant.time == "discrete":
        raise InputError(
            "sample_time cannot be swept: a discrete plant's matrices hold for one sample time "
            "only; sweep poll_every, or give the continuous plant"
        )
    if given is None:
        states = max(len(part.sends) for part in parts(problem))
        usual: dict[str, Sequence[float]] = {
            "poll_every": (1, 2, 5, 10, 20, 50, 100, 200),
            "sample_time": [float(f"{problem.sample_time * k:.6g}") for k in (0.2, 0.5, 2, 5, 10)],
            "loss": (0.0, 0.05, 0.1, 0.2, 0.3, 0.5, 0.7),
            "frame_bytes": [frame_bytes(problem, k) for k in (1, 2, 3, 4, 6, 8) if k <= states],
            "latency": [max(1, problem.poll_every * k // 4) for k in range(5)],
        }
        own = getattr(problem, setting)
        given = [*usual[setting], *([] if own is None else [own])]
    if not 1 <= len(given) <= MOST_POINTS:
        raise InputError(f"a sweep takes from 1 to {MOST_POINTS} values, not {len(given)}")
    return sorted(set(given))


def _with(problem: Problem, setting: Setting, value: float) -> Problem:
    valid, rule = {
        "sample_time": (0 < value < math.inf, "a positive number of seconds"),
        "loss": (0 <= value < 1, "from 0 to below 1, such as 0.05 for 5%"),
    }.get(setting, (value >= 1 and value % 1 == 0, "a whole number from 1"))
    if not valid:
        raise InputError(f"{setting} must be {rule}, not {value:g}")
    change: dict[str, Any] = {setting: int(value) if setting in COUNTS else float(value)}
    return replace(problem, **change)
