"""Which of the plant's states each node keeps, and which of those it sends."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

from ..numerics.arrays import used_columns
from .problem import Node, Problem


@dataclass(frozen=True)
class Part:
    """A node's share of the problem's extended states. Each list is in ascending order."""

    keeps: tuple[int, ...]
    held: tuple[int, ...]
    """Those that drive its model from outside. It takes them as constant between corrections."""
    sends: tuple[int, ...]
    """Never empty, as a frame has at least one value."""


@lru_cache(maxsize=2)
def parts(problem: Problem) -> tuple[Part, ...]:
    """Every node's part: the whole plant, unless `overlap` is set."""
    if problem.options.overlap is None:
        everything = tuple(range(len(problem.extended_states)))
        return (Part(everything, (), everything),) * len(problem.nodes)
    plant, nodes = _Subsystems(problem), problem.nodes
    place = {k: len(problem.plant.states) + j for j, k in enumerate(problem.drifting)}
    kept, held = [], []
    for node in nodes:
        modelled, outside = plant.around(node, problem.options.overlap)
        unknown = plant.inputs_of(node, modelled) - set(node.inputs)
        kept.append(modelled | outside | {place[k] for k in unknown})
        held.append(outside)

    def wanted_from_each() -> list[set[int]]:
        wanted: list[set[int]] = [set() for _ in nodes]
        for node, states in zip(nodes, kept, strict=True):
            for sender in node.listens_to:
                wanted[sender] |= states
        return wanted

    # A node keeps an input that it knows only to pass it on.
    for node, states, wanted in zip(nodes, kept, wanted_from_each(), strict=True):
        states |= wanted & {place[k] for k in node.inputs if k in place}
    return tuple(
        Part(_ordered(states), _ordered(outside), _ordered(states & wanted) or (min(states),))
        for states, outside, wanted in zip(kept, held, wanted_from_each(), strict=True)
    )


class _Subsystems:
    """The plant's states, grouped by the nodes that own them."""

    def __init__(self, problem: Problem) -> None:
        self.plant = problem.plant
        self.subsystem: dict[int, set[int]] = defaultdict(set)
        for node in problem.nodes:
            for state in node.owns:
                self.subsystem[state].update(node.owns)
        self.drivers: dict[int, set[int]] = defaultdict(set)
        for row, column in zip(*(index.tolist() for index in self.plant.A.nonzero()), strict=True):
            self.drivers[row].add(column)

    def around(self, node: Node, rings: int) -> tuple[set[int], set[int]]:
        """The states that the node models, and those that drive them from outside."""
        seen = {*used_columns(node.C).tolist(), *used_columns(node.H).tolist()}
        modelled: set[int] = set()
        # A node that names no state at all still needs one.
        fresh = {*node.owns, *self._whole(seen - set(node.owns))} or {0}
        for _ in range(rings + 1):
            outside: set[int] = set()
            while fresh:
                modelled |= fresh
                outside.update(*(self.drivers[state] for state in fresh))
                # No neighbour answers for a state that nobody owns, so it cannot be held.
                fresh = {state for state in outside - modelled if state not in self.subsystem}
            outside -= modelled
            if not (fresh := self._whole(outside) - modelled):
                break
        return modelled, outside

    def inputs_of(self, node: Node, modelled: set[int]) -> set[int]:
        """The inputs that reach those states, or the node's sensors or outputs."""
        reached = used_columns(self.plant.B, [*modelled]), *map(used_columns, (node.Du, node.Hu))
        return {k for columns in reached for k in columns.tolist()}

    def _whole(self, states: set[int]) -> set[int]:
        return states.union(*(self.subsystem.get(state, ()) for state in states))


def _ordered(states: Iterable[int]) -> tuple[int, ...]:
    return tuple(sorted(states))
