"""Shares the runs of a large network among this machine's cores."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

from joblib import Parallel, delayed

Job = TypeVar("Job")
Result = TypeVar("Result")

LEAST_NODE_STEPS = 30_000
"""With less work than this, starting the workers takes longer than they save."""


def worth_sharing(node_steps: int) -> bool:
    """Whether so many steps of single nodes call for workers."""
    return node_steps >= LEAST_NODE_STEPS


def each_result(
    work: Callable[[Job], Result], jobs: Iterable[Job], shared: bool
) -> Iterator[Result]:
    """The results in the order of the jobs, each as soon as it is known.

    The workers are local whatever joblib's backend is, as they read this machine's files.
    """
    if not shared:
        yield from map(work, jobs)
        return
    parallel = Parallel(n_jobs=-1, backend="loky", return_as="generator", max_nbytes=None)
    with warnings.catch_warnings():
        # A caller stops at the first failure, and joblib warns of the jobs that this cancels.
        warnings.filterwarnings("ignore", ".*tasks (have been|which were)", UserWarning)
        yield from parallel(delayed(work)(job) for job in jobs)
