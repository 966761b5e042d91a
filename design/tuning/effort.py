"""How much searching the budget pays for."""

import math
from dataclasses import dataclass

from ..limits import budget, product_work
from ..model.problem import Problem
from ..model.schedule import steps_per_poll, window


@dataclass(frozen=True)
class Effort:
    """Counts that bound the tuner's work."""

    polls: int
    """Of the polling cycle, that it follows."""
    cycles: int
    """That the selfish start runs."""
    trials: int
    worst_case_trials: int


def effort(problem: Problem, patience: int) -> Effort:
    """`patience` multiplies the part of a long cycle that is followed."""
    n, period = len(problem.plant.states), steps_per_poll(problem)
    size, allowed = len(problem.nodes) * n, 0.4 * budget(problem)
    poll_work = (8e-5 + (6e-9 + 1e-10 * n) * size**2) * min(period, 1.5)
    polls = window(problem, patience * min(120, max(12, int(allowed / 100 / (20 * poll_work)))))
    mean_square = (20 * polls + 16 * math.log2(period)) * poll_work + 280 * product_work(size)
    joins = 15 + 6 * polls * min(period, 2) + 5 * math.log2(period)
    entropy = joins * (6e-5 + 12 * product_work(size))
    return Effort(
        polls=polls,
        cycles=min(512, max(32, int(allowed / 4 / (2 * polls * poll_work)))),
        trials=min(400, max(40, int(allowed / mean_square))),
        worst_case_trials=min(1200, max(40, int(allowed / (mean_square + entropy)))),
    )
