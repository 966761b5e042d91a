"""Every node's Recovery, for filters whose steady gains are final."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..analysis.figures import Analysis
from ..limits import budget, product_work
from ..model.network import NodeFilter, Phase, Recovery, Source
from ..model.problem import Problem
from ..numerics.arrays import Matrix, Vector, dense, variances
from ..numerics.lyapunov import accumulate, squarings
from ..numerics.threads import quietly
from .broken_loops import BrokenLoops
from .course import Course, network_course, node_course
from .gaps import Gaps
from .startup import tabulate
from .watch import Stated, Watch

UNKNOWN_RANGE = 100.0
"""Without `state_range`, the first error is taken as so many typical ones."""
OWN_SHARE = 0.1
"""Of the first error, how much differs from node to node, as they never start quite together."""


@dataclass(frozen=True, eq=False)
class NodeStart:
    """What a cold start of the whole network gives one node."""

    phases: Sequence[tuple[Phase, ...]]
    """Of its sensors, then its links."""
    settle_steps: int


def first_error(problem: Problem, typical: Vector) -> Vector:
    """The deviation of each extended state from its operating point at a cold start."""
    ranges = problem.extended_range
    return UNKNOWN_RANGE * typical if ranges is None else np.maximum(ranges / 2, typical)


@quietly
def with_recovery(analysis: Analysis, *, own_gains: bool) -> tuple[NodeFilter, ...]:
    """Only with `own_gains`, the tuner's, do other gains act before the steady ones."""
    problem, plant, filters = analysis.problem, analysis.plant, analysis.filters
    course, start = network_course(problem, plant, filters)
    first, errors = first_error(problem, plant.scale), course.states[-1].stop
    if all(own.observer for own in filters):
        start = start * (np.arange(len(start)) < errors)[:, None]
    prior = start * first**2 @ start.T
    prior += OWN_SHARE**2 * np.diag(np.diag(prior))

    watch = Watch(course.system, course.outputs[-1].stop)
    steady = accumulate(squarings(watch.whole.F, 1e-8) or [], watch.whole.W)
    cycle = zip(range(16), watch.follow(steady, noise=True), strict=False)
    peak = np.max([variance for _, (_, variance, _) in cycle], axis=0)
    # An output that no noise reaches has a stated error of zero, which no start ever meets.
    floor = 1e-12 * next(watch.follow(prior, noise=False))[1]
    stated = Stated(np.maximum(analysis.output_variances, floor), course.outputs)
    chosen = course.feeds if own_gains else ()
    bears = BrokenLoops(problem, course).bears
    tables, steps = tabulate(
        course, prior, stated, given={}, chosen=chosen, growth=growth(problem), bears=bears
    )

    work = len(course.feeds) * 3000 * product_work(course.system.size)
    peaks = replace(stated, variance=np.maximum(stated.variance, peak))
    exact = Gaps(course, steady, prior, peaks) if work < 0.25 * budget(problem) else None
    covariances, E, result = analysis.covariances, plant.extended.E, []
    for i, own in enumerate(filters):
        cold = NodeStart([tables.get(feed, ()) for feed in course.of(i)], steps[i])
        local = None
        if own.observer:
            keeps = list(own.keeps)
            alone = node_course(problem, filters, covariances, i, dense(E[keeps] @ E[keeps].T))
            variance = peaks.variance[course.outputs[i]]
            local = local_gaps(alone, covariances[i], first[keeps], variance)
        gaps = (exact, i) if exact else (local, 0)
        result.append(node_recovery(problem, i, own, cold, local, *gaps, own_gains=own_gains))
    return tuple(result)


def local_gaps(alone: Course, covariance: Matrix, first: Vector, variance: Vector) -> Gaps:
    """For a `node_course`, from the node's steady covariance, first error and stated variances."""
    floor = 1e-12 * variances(alone.filters[0].H, np.diag(first**2))
    stated = Stated(np.maximum(variance, floor), alone.outputs)
    steady, widest = alone.covariance(covariance), alone.covariance(np.diag(first**2))
    return Gaps(alone, steady, widest, stated, [feed for feed in alone.feeds if feed.link])


def node_recovery(
    problem: Problem,
    index: int,
    own: NodeFilter,
    cold: NodeStart,
    local: Gaps | None,
    gaps: Gaps | None,
    place: int,
    *,
    own_gains: bool,
) -> NodeFilter:
    """The filter with its Recovery. It is node `place` of `gaps`, which may be `local`."""
    node, sensors, stretch = problem.nodes[index], len(own.C), 1 / (1 - problem.loss)
    settle = rejoin = math.ceil(cold.settle_steps * stretch)
    takeover: Sequence[tuple[Phase, ...]] = [()] * len(own.links)
    if local and own.links:
        takeover, steps = _takeover(problem, local, cold, own_gains=own_gains)
        # After a lost frame these gains act late, and only the next steady one mends the error.
        polls = max((phase.stop or 0 for phases in takeover for phase in phases), default=0) + 1
        rejoin = max(
            settle, math.ceil(steps * stretch), polls * problem.poll_every * len(own.links)
        )
    sources = []
    for k, startup in enumerate(cold.phases):
        source = Source(startup, takeover=takeover[k - sensors] if k >= sensors else ())
        if gaps is None:
            sources.append(replace(source, patience=2, recovery_steps=settle))
            continue
        feed = gaps.course.of(place)[k]
        patience, steps = gaps.patience(feed)
        steps = max(math.ceil(steps * stretch), settle if gaps is local else 0)
        source = replace(source, patience=patience, recovery_steps=steps if patience else 0)
        gated = k < sensors and node.gate is not None and math.isfinite(node.gate[k])
        if k < sensors and own.observer and (own_gains or gated):
            source = replace(source, late=gaps.late(feed, gated=gated))
        sources.append(source)
    recovery = Recovery(tuple(sources[:sensors]), tuple(sources[sensors:]), settle, rejoin)
    return replace(own, recovery=recovery)


def growth(problem: Problem) -> float:
    """Short frames tell little each, so their gains must change more often. They are small too."""
    return 1.0 if problem.frame_bytes is None else 0.3


def _takeover(
    problem: Problem, local: Gaps, cold: NodeStart, *, own_gains: bool
) -> tuple[list[tuple[Phase, ...]], int]:
    """The links' gains after a reboot at any place in the node's round, and the steps it takes."""
    course, interval = local.course, problem.poll_every
    links = [feed for feed in course.feeds if feed.link]
    given = {f: phases for f, phases in zip(course.feeds, cold.phases, strict=True) if not f.link}
    # Just before a poll, the sensors' first gains and the frame correct the same error.
    waits = sorted({min(wait, interval - problem.latency) for wait in (0, 1, 3, interval)})
    origins = [(k % len(links) + 1) * interval - wait for k, wait in enumerate(waits)]
    tables, steps = tabulate(
        course,
        local.widest,
        local.stated,
        given=given,
        chosen=links if own_gains else (),
        origins=origins,
        unit=interval * len(links),
        growth=growth(problem),
    )
    return [tables.get(feed, ()) for feed in links], steps[0]
