"""Shares work through joblib. A backend that the caller has chosen, such as Dask's, takes all."""

from collections.abc import Callable, Sequence
from typing import TypeVar

from joblib import Parallel, delayed

from ..numerics.threads import quietly
from ..progress import Progress

Job = TypeVar("Job")
Result = TypeVar("Result")

NODES_PER_JOB = 16
LEAST_SHARED = 128
"""With fewer nodes, starting processes takes longer than they save."""


def workers() -> Parallel:
    """For sparse products, which release the GIL: by default a thread on each core."""
    return Parallel(n_jobs=-1, prefer="threads")


def node_by_node(
    work: Callable[[Job], Result], nodes: Sequence[Job], progress: Progress, what: str
) -> list[Result]:
    """For work on small matrices, which holds the GIL: by default a process on each core."""
    batches = (nodes[k : k + NODES_PER_JOB] for k in range(0, len(nodes), NODES_PER_JOB))
    parallel = Parallel(n_jobs=-1 if len(nodes) >= LEAST_SHARED else 1, return_as="generator")
    results: list[Result] = []
    progress(what)
    for found in parallel(delayed(_each)(work, batch) for batch in batches):
        results += found
        progress(f"{what}: {len(results):,} of {len(nodes):,} nodes")
    return results


@quietly
def _each(work: Callable[[Job], Result], jobs: Sequence[Job]) -> list[Result]:
    return [work(job) for job in jobs]
