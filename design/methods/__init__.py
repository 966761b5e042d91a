"""The published design methods.

Each has a module with `design(problem, progress)`. That returns a Proposal, or None when it finds
no gains that are stable on nodes this slow, and raises NoDesignError when an assumption fails.
"""

from collections.abc import Callable
from dataclasses import replace
from importlib import import_module

from ..errors import NoDesignError
from ..model.problem import Problem
from ..numerics.threads import quietly
from ..progress import Progress, silent
from .common.assumptions import require_plain
from .common.proposal import Proposal

__all__ = ["Proposal", "propose"]

_MODULES = {
    "round-robin": "round_robin.method",
    "consensus": "consensus.method",
    "decentralized-hinf": "decentralized.hinf",
    "decentralized-h2": "decentralized.h2",
}
_SPEED_UPS = (2, 5, 20, 100)


@quietly
def propose(problem: Problem, progress: Progress = silent) -> Proposal:
    """The filters and the guarantee of the method that `problem.options` names."""
    method = problem.options.method
    require_plain(problem, method)
    module = import_module(f"{__name__}.{_MODULES[method]}")
    proposal: Proposal | None = module.design(problem, progress)
    if proposal is None:
        raise NoDesignError(
            f"{method} finds no gains that are stable {_pace(problem)}, even after backing off. "
            + _remedy(problem, module.design, progress)
        )
    guarantee = proposal.guarantee
    if not guarantee.achieved <= guarantee.gamma:
        raise NoDesignError(
            f"{method} promises {guarantee.gamma:.6g} but its gains achieve "
            f"{guarantee.achieved:.6g}, as the problem is too ill-conditioned for it; "
            'use method = "auto"'
        )
    return proposal


def _pace(problem: Problem) -> str:
    pace = f"with sample_time = {problem.sample_time:g} and poll_every = {problem.poll_every}"
    return f"{pace} at loss = {problem.loss:g}" if problem.loss else pace


def _remedy(
    problem: Problem, design: Callable[[Problem, Progress], Proposal | None], progress: Progress
) -> str:
    """Name a sample time only after designing for it."""
    for factor in _SPEED_UPS:
        sample_time = float(f"{problem.sample_time / factor:.2g}")
        progress(f"{problem.options.method}: trying sample_time = {sample_time:g}")
        if design(replace(problem, sample_time=sample_time), silent) is not None:
            return f'sample_time = {sample_time:g} would do; or use method = "auto"'
    return (
        f"Sampling {_SPEED_UPS[-1]} times as fast does not help either; leave the method's "
        'scalars out of [design] if you gave any, or use method = "auto"'
    )
