"""From a problem to a Design."""

from collections.abc import Sequence

from .analysis import analyse
from .conditioning import scale_plant
from .network import Design, NodeFilter
from .problem import Problem
from .progress import Progress, silent
from .references import references
from .tuning.tuner import tune


def design_network(problem: Problem, *, progress: Progress = silent) -> Design:
    """Design as `problem.options` asks."""
    if problem.options.method != "auto":
        from .methods import propose

        p = propose(problem, progress)
        return Design(
            p.problem,
            problem.options.method,
            problem.options.objective,
            False,
            p.filters,
            analyse(p.problem, p.filters),
            p.guarantee,
            p.warnings,
        )
    plant = scale_plant(problem)
    filters = tune(problem, plant, references(problem, plant))
    return Design(problem, "auto", "h2", True, filters, analyse(problem, filters))


def assess(problem: Problem, filters: Sequence[NodeFilter]) -> Design:
    """The Design of gains that were found elsewhere."""
    figures = analyse(problem, filters)
    return Design(problem, "given", problem.options.objective, False, tuple(filters), figures)
