"""When each node polls and is polled, and whose clock it follows."""

from dataclasses import dataclass

from ...design.model.problem import Problem, polled_slot

COUNTER_LIMIT = 2**30 - 2
"""Step counters stay below this, so that they are small integers in MicroPython."""


@dataclass(frozen=True)
class Schedule:
    """One node's view of the polling cycle, as a function of the network's step counter."""

    node: int
    poll_every: int
    wrap: int
    """The counter returns to 0 here: an even number, and whole cycles unless one is too long."""
    neighbours: tuple[int, ...]
    """Node ids, by slot."""
    listeners: tuple[tuple[int, int], ...]
    """Each distinct (period, phase): this node is heard at polls r with r % period == phase."""
    clock_slot: int | None
    """The neighbour whose step counter this node follows."""
    own_clock: bool
    """Some listener does not follow this node's clock, so their polls can fall on any step."""

    def slot(self, step: int) -> int | None:
        """The slot polled at `step`."""
        return polled_slot(step, self.poll_every, len(self.neighbours))

    def polled(self, step: int) -> bool:
        """Whether any node polls this one at `step`."""
        poll, rest = divmod(step, self.poll_every)
        return rest == 0 and any(poll % period == phase for period, phase in self.listeners)


def schedules(problem: Problem) -> tuple[Schedule, ...]:
    """Every node's schedule."""
    period = 2 * (problem.cycle if 2 * problem.cycle <= COUNTER_LIMIT else problem.poll_every)
    parents, roots = _clock_forest(problem)
    result = []
    for index, node in enumerate(problem.nodes):
        listeners = problem.listeners(index)
        orders = [problem.nodes[listener].listens_to for listener in listeners]
        result.append(
            Schedule(
                node=index,
                poll_every=problem.poll_every,
                wrap=COUNTER_LIMIT // period * period,
                neighbours=node.listens_to,
                listeners=tuple(sorted({(len(o), -o.index(index) % len(o)) for o in orders})),
                clock_slot=node.listens_to.index(parents[index]) if index in parents else None,
                own_clock=any(roots[listener] != roots[index] for listener in listeners),
            )
        )
    return tuple(result)


def _clock_forest(problem: Problem) -> tuple[dict[int, int], dict[int, int]]:
    """Each node's parent and root in trees along the links, the widest first.

    Time flows down these trees only, so two nodes can never keep resetting each other's counter.
    """
    listeners = [problem.listeners(index) for index in range(len(problem.nodes))]

    def tree(root: int, taken: dict[int, int]) -> dict[int, int]:
        found, queue = {root: root}, [root]
        for sender in queue:
            fresh = [i for i in listeners[sender] if i not in found and i not in taken]
            found |= dict.fromkeys(fresh, sender)
            queue += fresh
        return found

    parents: dict[int, int] = {}
    roots: dict[int, int] = {}
    for root in sorted(range(len(listeners)), key=lambda index: -len(tree(index, {}))):
        if root not in roots:
            found = tree(root, roots)
            roots |= dict.fromkeys(found, root)
            parents |= {node: parent for node, parent in found.items() if node != root}
    return parents, roots
