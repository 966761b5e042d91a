"""When each node polls and is polled, and whose clock it follows."""

from collections.abc import Container, Sequence
from dataclasses import dataclass

from ...design.model.problem import Problem, polled_slot
from .graph import breadth_first, components, listeners_of
from .wire import UNCOUNTED

COUNTER_LIMIT = 2**30 - 2
"""Step counters stay below this, so that they are small integers in MicroPython."""


@dataclass(frozen=True)
class Schedule:
    """One node's view of the polling cycle, as a function of the network's step counter."""

    node: int
    poll_every: int
    wrap: int
    """The counter returns to 0 here: an even number of polls, and whole cycles unless one is too
    long."""
    neighbours: tuple[int, ...]
    """Node ids, by slot."""
    listeners: tuple[tuple[int, int], ...]
    """Each distinct (period, phase): this node is heard at polls r with r % period == phase."""
    clock_slot: int | None
    """The neighbour whose step counter this node follows."""
    own_clock: bool
    """Some listener does not follow this node's clock, so their polls can fall on any step."""
    latency: int = 1
    """The frame for the poll at step k acts at step k + latency - 1."""
    stride: int = 1
    """Steps per count of a frame: `poll_every` where a short frame could not count steps."""
    foreign: tuple[int, ...] = ()
    """With a stride or a latency above 1: the slots whose clock this node's is not tied to."""
    youth: int = 0
    """For so many steps after its start, a node's values are fit only for nodes as young."""

    @property
    def old(self) -> int:
        """The age at which no node that started with this one can still be heard as young."""
        return self.youth + self.latency + 1 if self.youth else 0

    @property
    def reach(self) -> int:
        """A frame that is at most so many steps early or late is a near miss: clocks that were
        taken up through the latency, over up to 16 links, can be so far apart."""
        return min(16 * (self.latency - 1), self.wrap // 4)

    def slot(self, step: int) -> int | None:
        """The slot polled at `step`."""
        return polled_slot(step, self.poll_every, len(self.neighbours))

    def polled(self, step: int) -> bool:
        """Whether any node polls this one at `step`."""
        poll, rest = divmod(step, self.poll_every)
        return rest == 0 and any(poll % period == phase for period, phase in self.listeners)


def schedules(problem: Problem, youth: int = 0) -> tuple[Schedule, ...]:
    """Every node's schedule."""
    heard = [node.listens_to for node in problem.nodes]
    listeners = listeners_of(heard)
    parents, roots = _clock_forest(heard, listeners)
    stride, wrap = _counter(problem)
    result = []
    for index, own in enumerate(heard):
        orders = [heard[listener] for listener in listeners[index]]
        foreign = tuple(slot for slot, j in enumerate(own) if roots[j] != roots[index])
        result.append(
            Schedule(
                node=index,
                poll_every=problem.poll_every,
                wrap=wrap,
                neighbours=own,
                listeners=tuple(sorted({(len(o), -o.index(index) % len(o)) for o in orders})),
                clock_slot=None if roots[index] == index else own.index(parents[index]),
                own_clock=any(roots[listener] != roots[index] for listener in listeners[index]),
                latency=problem.latency,
                stride=stride,
                foreign=foreign if max(stride, problem.latency) > 1 else (),
                youth=youth,
            )
        )
    return tuple(result)


def _counter(problem: Problem) -> tuple[int, int]:
    """The stride and the wrap."""
    cycle, poll = max(problem.cycle, problem.poll_every), problem.poll_every
    stride, limit = 1, COUNTER_LIMIT
    if problem.frame_bytes is not None:
        stride = 1 if max(2 * cycle, 8 * poll) <= UNCOUNTED else poll
        limit = min(limit, UNCOUNTED * stride)
    elif not any(node.listens_to for node in problem.nodes):
        cycle = 1
    period = 2 * (cycle if 2 * cycle <= limit else poll)
    return stride, limit // period * period


def _clock_forest(
    heard: Sequence[Sequence[int]], listeners: Sequence[Sequence[int]]
) -> tuple[dict[int, int], dict[int, int]]:
    """Each node's parent and root in trees along the links, the widest first.

    Time flows down these trees only, so two nodes can never keep resetting each other's counter.
    """

    def tree(root: int, taken: Container[int]) -> dict[int, int]:
        return breadth_first(root, listeners, lambda node: node not in taken)

    first = components(heard)
    fed = {first[i] for i, own in enumerate(heard) if any(first[j] != first[i] for j in own)}
    parents: dict[int, int] = {}
    roots: dict[int, int] = {}
    for root in sorted(set(first) - fed, key=lambda root: (-len(tree(root, ())), root)):
        found = tree(root, roots)
        parents |= found
        roots |= dict.fromkeys(found, root)
    return parents, roots
