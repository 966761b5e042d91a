"""How much searching the budget pays for."""

import math
from dataclasses import dataclass

from ..analysis.figures import poll_work
from ..limits import budget, product_work
from ..model.parts import parts
from ..model.problem import Problem
from ..model.schedule import events_per_step, steps_followed, steps_per_poll


@dataclass(frozen=True)
class Budget:
    """Counts that bound the tuner's work."""

    period: int
    """Steps of the cycle that it follows."""
    cycles: int
    """That the greedy start runs."""
    trials: int
    worst_case_trials: int
    outages: int
    """That are tuned for at once."""
    checks: int
    """Outages that are looked at."""


def tuning_budget(problem: Problem, patience: int) -> Budget:
    """`patience` multiplies the part of a long cycle that is followed."""
    size = sum(len(part.keeps) for part in parts(problem)) * min(problem.latency, 2)
    allowed, per_poll = 0.4 * budget(problem), 0.6 * poll_work(problem, size) + 1e-4
    period = steps_followed(problem, patience * min(120, max(12, int(allowed / 2000 / per_poll))))
    polls, doublings = (
        max(1.0, period * events_per_step(problem)),
        math.log2(steps_per_poll(problem)),
    )
    lossless = (6 * polls + 8 * doublings) * per_poll + 50 * product_work(size)
    mean_square = lossless + 14 * polls * per_poll + 230 * product_work(size)
    joins = 15 + 6 * polls * min(steps_per_poll(problem), 2) + 5 * doublings
    entropy = joins * (6e-5 + 12 * product_work(size))
    outage = mean_square if problem.loss else lossless
    return Budget(
        period=period,
        cycles=min(512, max(32, int(allowed / 4 / (2 * polls * per_poll)))),
        trials=min(400, max(30, int(allowed / mean_square))),
        worst_case_trials=min(1200, max(40, int(allowed / (mean_square + entropy)))),
        outages=min(8, max(3, int(allowed / 100 / outage))),
        checks=max(8, int(allowed / outage)),
    )
