"""Linked nodes' stages as one linear system, with an input for every rounding.

It holds while no sample or poll is missed and nothing saturates. A stage with a carry loses
nothing: x plus the carries follows the equations exactly. What is left of its rounding is that
each product reads x without the carries, and those misreadings are inputs here too.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ...design.model.network import Design
from ...design.model.problem import Problem, polled_slot
from ...design.model.schedule import link_ends, polls_per_cycle, steps_per_poll, window
from ...design.numerics.arrays import Indices, Matrix, Vector
from ..program.program import Stage
from .periodic import Periodic, Sparse

Key: TypeAlias = tuple[int, str]
"""A node and one of its vectors.

Inputs: "y", "u", the misreadings "read x" and "read corrected", and each stage's rounding under
the stage's name. Outputs: "z", "slot0", "slot1", …, and each stage's result under its name.
"""


def linked_groups(problem: Problem) -> list[list[int]]:
    """The sets of nodes that are joined by links, in either direction."""
    listeners, senders = link_ends(problem)
    shape = (len(problem.nodes),) * 2
    graph = sparse.csr_matrix((np.ones(len(senders)), (listeners, senders)), shape=shape)
    count, labels = connected_components(graph, directed=False)
    return [np.flatnonzero(labels == label).tolist() for label in range(count)]


def ordered_product(left: Matrix, right: Matrix) -> Matrix:
    """left @ right, summed in a fixed order: a BLAS library's last bit varies by machine."""
    total = np.zeros(left.shape[:1] + right.shape[1:])
    for column, row in zip(left.T, right, strict=True):
        total += np.multiply.outer(column, row)
    return total


@dataclass(frozen=True, eq=False)
class _Local:
    """One node's step: each result as a matrix on all that the node reads."""

    reads: dict[str, int]
    """Their lengths."""
    results: dict[str, Matrix]


def _local(design: Design, index: int, stages: Sequence[Stage]) -> _Local:
    gains = design.filters[index]
    n, slots = len(gains.A), [f"slot{slot}" for slot in range(len(gains.links))]
    sizes = dict.fromkeys(["x", "read x", "read corrected", *slots], n)
    sizes |= {"y": len(gains.C), "u": gains.B.shape[1]}
    sizes |= {stage.name: len(stage.shifts) for stage in stages if not stage.carry}
    *starts, width = accumulate(sizes.values(), initial=0)
    vectors = {name: np.eye(sizes[name], width, k) for name, k in zip(sizes, starts, strict=True)}
    results = {slot: vectors[slot] for slot in slots}
    for stage in stages:
        total = np.zeros((len(stage.shifts), width))
        for name in (stage.base, stage.name):
            total += vectors.get(name or "", 0.0)
        for block in stage.blocks:
            source = f"slot{stage.slot}" if block.source == "slot" else block.source
            read = vectors[source] + vectors.get(f"read {source}", 0.0)
            total += ordered_product(block.matrix, read)
        results[stage.name] = vectors[stage.target] = total
    return _Local(sizes, results | {"x": vectors["x"], "z": vectors["z"]})


class LinearNetwork:
    """One group of linked nodes, from each one's stages in real numbers and engineering units."""

    def __init__(self, design: Design, stages: Mapping[int, Sequence[Stage]], unit: Vector) -> None:
        """`unit` is what each state is measured in, within the system's own state."""
        problem = design.problem
        self._group = replace(problem, nodes=tuple(problem.nodes[i] for i in stages))
        nodes = {i: _local(design, i, own) for i, own in stages.items()}
        self._rows = _number({i: _heights(node) for i, node in nodes.items()})
        reads = _number({i: node.reads for i, node in nodes.items()})
        self._local = sparse.block_diag(
            [sparse.coo_array(np.vstack(list(n.results.values()))) for n in nodes.values()], "csr"
        )
        self.state = [(i, "x") for i in nodes]
        """The vectors of the system's state: each x, then each held slot."""
        self._reads, self._unit = reads, unit
        # A read is a sum of the state's and the inputs' vectors: always, or on one slot's polls.
        always = [(key, key, 1.0) for key in reads if not key[1].startswith("slot")]
        polled = []
        self._gates: dict[tuple[int, int], list[Indices]] = {}
        for i, own in stages.items():
            senders, hold = problem.nodes[i].listens_to, design.filters[i].hold
            for slot, j in enumerate(senders):
                key = (i, f"slot{slot}")
                gated = [(i, s.name) for s in own if s.slot == slot and not (hold or s.carry)]
                polled += [(key, (j, name), 1.0) for name in ("x", "read x")]
                polled += [(key, (i, name), -1.0) for name in ("x", "read x")]
                polled += [(each, each, 1.0) for each in gated]
                always += [(each, each, -1.0) for each in gated]
                if hold:
                    self.state.append(key)
                    always.append((key, key, 1.0))
                    polled.append((key, key, -1.0))
                gate = self._gates.setdefault((len(senders), slot), [])
                gate += [reads[each] for each in (key, *gated)]
        self._always, self._polled = self._sums(always), self._sums(polled)

    @property
    def size(self) -> int:
        """The length of the system's state."""
        return len(self.state) * len(self._unit)

    def split(self, outputs: Sequence[Key], values: Vector) -> dict[Key, Vector]:
        """One value for each row of a system with these outputs, by vector."""
        ends = np.cumsum([len(self._rows[key]) for key in outputs])
        return dict(zip(outputs, np.split(values, ends[:-1]), strict=True))

    def system(self, outputs: Sequence[Key], inputs: Sequence[Key], most_polls: int) -> Periodic:
        """The map from some inputs to some outputs. Every node's "u" counts as the first one's.

        A cycle of more polls than `most_polls` is cut.
        """
        width, unit = self._local.shape[1], np.tile(self._unit, len(self.state))
        rows = np.concatenate([self._rows[key] for key in (*self.state, *outputs)])
        local = sparse.diags_array(_padded(1 / unit, len(rows))) @ self._local[rows]
        columns = np.concatenate([self._reads[key] for key in (*self.state, *inputs)])
        shared = np.arange(width)
        for i, _ in self.state:
            shared[self._reads[i, "u"]] = self._reads[self.state[0][0], "u"]
        pick = sparse.csr_array((np.ones(width), (np.arange(width), shared)), (width, width))
        pick = pick[:, columns] @ sparse.diags_array(_padded(unit, len(columns)))
        idle, polled = (local @ (self._always @ pick)).tocsr(), (self._polled @ pick).tocsr()
        gates = {key: np.concatenate(reads) for key, reads in self._gates.items()}

        def matrix(poll: int | None) -> Sparse:
            if poll is None or not gates:
                return idle
            due = [at for (p, slot), at in gates.items() if polled_slot(poll, 1, p) == slot]
            reads = np.concatenate(due)
            return idle + local[:, reads] @ polled[reads]

        polls, cycle = window(self._group, most_polls), polls_per_cycle(self._group)
        return Periodic(self.size, polls, steps_per_poll(self._group), matrix, polls < cycle)

    def _sums(self, terms: Sequence[tuple[Key, Key, float]]) -> Sparse:
        width = self._local.shape[1]
        if not terms:
            return sparse.csr_array((width, width))
        rows = np.concatenate([self._reads[read] for read, _, _ in terms])
        columns = np.concatenate([self._reads[source] for _, source, _ in terms])
        signs = np.concatenate([np.full(len(self._reads[read]), sign) for read, _, sign in terms])
        return sparse.csr_array((signs, (rows, columns)), (width, width))


def _heights(node: _Local) -> dict[str, int]:
    return {name: len(matrix) for name, matrix in node.results.items()}


def _number(sizes: Mapping[int, Mapping[str, int]]) -> dict[Key, Indices]:
    """Where each vector lies when all are laid end to end."""
    places, start = {}, 0
    for i, own in sizes.items():
        for name, size in own.items():
            places[i, name], start = np.arange(start, start + size), start + size
    return places


def _padded(values: Vector, length: int) -> Vector:
    return np.concatenate([values, np.ones(length - len(values))])
