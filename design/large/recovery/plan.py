"""Every node's Recovery in a large network.

Each node's gains for a start are worked out as if its neighbours had settled. They have not, so a
simulated cold start of the whole network decides whether to use them, and times the settling.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...model.conditioning import LASTING
from ...model.network import NodeFilter, Phase
from ...model.parts import parts
from ...model.problem import Problem
from ...numerics.arrays import Matrix, Vector, dense, spans
from ...numerics.lyapunov import accumulate, squarings
from ...recovery.course import Course, node_course
from ...recovery.gaps import Gaps
from ...recovery.plan import NodeStart, first_error, growth, local_gaps, node_recovery
from ...recovery.startup import tabulate
from ...recovery.watch import LONGEST, Stated, Watch
from ..analysis import Estimate
from ..workers import node_by_node
from .timing import noise_settling, radio_patience, settling

SLACK = 1.05
"""Start-up gains are used only if the nodes settle this many times later without them."""


@dataclass(frozen=True, eq=False)
class _Alone:
    """One node with all that its Recovery depends on, and nothing of the size of the network."""

    problem: Problem
    course: Course
    covariance: Matrix
    first: Vector
    variance: Vector
    own_gains: bool

    def gaps(self) -> Gaps:
        watch = Watch(self.course.system, len(self.variance))
        steady = accumulate(squarings(watch.whole.F, 1e-8) or [], watch.whole.W)
        cycle = zip(range(16), watch.follow(steady, noise=True), strict=False)
        peak = np.max([self.variance, *(variance for _, (_, variance, _) in cycle)], axis=0)
        return local_gaps(self.course, self.covariance, self.first, peak)


def with_recovery(estimate: Estimate, *, own_gains: bool) -> tuple[NodeFilter, ...]:
    """Only with `own_gains`, the tuner's, do other gains act before the steady ones."""
    filters, moments, around = estimate.filters, estimate.moments, estimate.around
    progress, typical = estimate.progress, np.zeros(around.size)
    for own, std in zip(filters, moments.error_std, strict=True):
        typical[list(own.keeps)] = np.maximum(typical[list(own.keeps)], std)
    first, variance = first_error(around.problem, typical), moments.squares.mean(axis=1)
    stated = Stated(variance, spans([len(own.H) for own in filters]))
    nodes = list(_alone(estimate, first, stated, own_gains=own_gains))
    tables = node_by_node(_tables, nodes, progress, "working out start-up gains")

    progress("simulating a cold start")
    best, steps = tables, settling(estimate, tables, first, stated, LONGEST)
    if any(map(any, tables)):
        none: list[list[tuple[Phase, ...]]] = [[()] * len(own) for own in tables]
        found = settling(estimate, none, first, stated, 2 * int(steps.max()))
        if found.mean() <= SLACK * steps.mean():
            best, steps = none, found
    steps = np.maximum(steps, noise_settling(estimate, best, first, stated))
    starts = list(zip(nodes, map(NodeStart, best, steps.tolist()), strict=True))
    filters = tuple(node_by_node(_recover, starts, progress, "working out recovery"))
    if not any(part.held for part in parts(around.problem)):
        return filters
    progress("simulating a failure of the radio")
    borne = zip(filters, parts(around.problem), radio_patience(estimate, stated), strict=True)
    return tuple(
        _impatient(own, max(int(steps), around.problem.poll_every * len(own.links) + 1))
        if part.held
        else own
        for own, part, steps in borne
    )


def _impatient(own: NodeFilter, steps: int) -> NodeFilter:
    """With no link's patience beyond this. A node's own model cannot tell how fast the states
    that it holds run away."""
    assert own.recovery is not None
    links = [
        replace(
            link,
            patience=min(steps, link.patience or steps),
            recovery_steps=link.recovery_steps or own.recovery.settle_steps,
        )
        for link in own.recovery.links
    ]
    return replace(own, recovery=replace(own.recovery, links=tuple(links)))


def _alone(
    estimate: Estimate, first: Vector, stated: Stated, *, own_gains: bool
) -> Iterator[_Alone]:
    problem, filters, moments = estimate.problem, estimate.filters, estimate.moments
    covariances = [gram[:n, :n] for gram, n in zip(moments.grams, moments.states, strict=True)]
    noise, none = estimate.around.step[:, estimate.around.size :], np.zeros((0, 0))
    bare = replace(problem.plant, A=none, B=none, E=none, states=(), inputs=(), input_drift=None)
    bare = replace(
        bare, operating_point=none, input_operating_point=none, state_range=None, input_range=None
    )
    for i, (node, own) in enumerate(zip(problem.nodes, filters, strict=True)):
        rows = noise[list(own.keeps)]
        yield _Alone(
            problem=replace(problem, plant=bare, nodes=(node,)),
            course=node_course(problem, filters, covariances, i, dense(rows @ rows.T)),
            covariance=covariances[i],
            first=first[list(own.keeps)],
            variance=stated.variance[stated.nodes[i]],
            own_gains=own_gains,
        )


def _tables(node: _Alone) -> list[tuple[Phase, ...]]:
    """For a start without the neighbours if the node can settle so, as they know nothing yet.
    For the same reason, only a node without sensors gets larger gains on its links."""
    course = node.course
    if not node.own_gains:
        return [()] * len(course.feeds)
    gaps, chosen = node.gaps(), [feed for feed in course.feeds if not feed.link] or course.feeds
    alone = replace(course, system=course.under({}, dead=gaps.also_dead))
    if chosen is not course.feeds and alone.system.spectral_radius < LASTING:
        course = alone
    pace = growth(node.problem)
    tables = tabulate(course, gaps.widest, gaps.stated, given={}, chosen=chosen, growth=pace)[0]
    return [tables.get(feed, ()) for feed in course.feeds]


def _recover(job: tuple[_Alone, NodeStart]) -> NodeFilter:
    node, cold = job
    gaps, own = node.gaps(), node.course.filters[0]
    return node_recovery(node.problem, 0, own, cold, gaps, gaps, 0, own_gains=node.own_gains)
