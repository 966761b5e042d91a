"""A neighbourhood's filters as the periodic system, with an input for every rounding.

It holds while no sample or poll is missed or rejected, and nothing saturates.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby

import numpy as np
from scipy import sparse

from ...design.model.network import Design, NodeFilter
from ...design.model.problem import Problem
from ...design.model.schedule import full_cycle, steps_followed
from ...design.model.wiring import Wiring, wire
from ...design.numerics.arrays import Operator, Vector, block_diagonal, selection, spans
from ...design.numerics.periodic import Periodic
from ..lowering.cold_start import acting, choices, stretches
from ..program.program import NetworkProgram, Program
from .joined import from_step
from .neighbourhoods import Neighbourhood, mute
from .peaks import Course

SIGNALS = ("y", "u", "sent")
"""Inputs. The nodes share u, and "sent" adds to every value sent, the rim's included."""
ERRORS = ("v", "d", "c", "c at frame", "z", "x", "x at frame")
"""The wiring's other inputs."""
MISREADINGS = ("read x", "read c", "start-up")
"""What products miss of x and c, and the rounding of the start-up gains while those last."""


@dataclass(frozen=True, eq=False)
class Piece:
    """All that the work on one neighbourhood needs. Its nodes are the core, rings and rim."""

    part: Neighbourhood
    problem: Problem
    filters: tuple[NodeFilter, ...]
    programs: tuple[Program, ...]
    """Of the core and the rings."""
    units: tuple[Vector, ...]
    """A natural size of each state."""
    drifting: tuple[int, ...]
    """As in the whole network."""

    @classmethod
    def cut(cls, design: Design, network: NetworkProgram, part: Neighbourhood) -> "Piece":
        """Out of the whole network."""
        nodes = part.inner + part.rim
        return cls(
            part,
            part.problem(design.problem),
            tuple(design.filters[i] for i in nodes),
            tuple(network.nodes[i] for i in part.inner),
            tuple(_unit(design, i) for i in nodes),
            design.problem.drifting,
        )

    @property
    def inputs(self) -> list[int]:
        """Those of the plant's that its filters read."""
        return sorted({k for node in self.problem.nodes[: len(self.programs)] for k in node.inputs})

    @property
    def input_scales(self) -> Vector:
        """Of those inputs. All nodes give an input the same scale."""
        scales = {
            k: signal.scale
            for node, program in zip(self.problem.nodes, self.programs, strict=False)
            for k, signal in zip(node.inputs, program.inputs, strict=True)
        }
        return np.array([scales[k] for k in self.inputs])

    @property
    def value_units(self) -> list[Vector]:
        """A natural size of each value sent."""
        sizes = (np.abs(own.T) @ unit for own, unit in zip(self.filters, self.units, strict=True))
        return [np.where(size > 0, size, 1.0) for size in sizes]


def _unit(design: Design, index: int) -> Vector:
    ranges, std = design.filters[index].state_range, design.figures.nodes[index].state_std
    unit = std if ranges is None else np.maximum(ranges, std)
    # A state without range or error has no natural size.
    return np.where(unit > 1e-12 * unit.max(), unit, unit.max() or 1.0)


class Model:
    """The piece with these filters in its core and rings, from named inputs to named outputs.

    The inputs are `SIGNALS`. `ERRORS` may follow, and then `MISREADINGS`.
    """

    def __init__(
        self,
        piece: Piece,
        filters: Sequence[NodeFilter],
        inputs: Sequence[str],
        outputs: Sequence[str],
        most_events: int,
    ) -> None:
        self._piece, self._outputs = piece, outputs
        self.filters = (*filters, *map(mute, piece.filters[len(filters) :]))
        self._period = steps_followed(piece.problem, most_events)
        self.wiring = self._wire(self.filters)
        self._lengths = self.wiring.lengths | dict.fromkeys(MISREADINGS, self.wiring.lengths["x"])
        self._lengths |= {"u": [len(piece.inputs)], "d": self._lengths["acting"]}
        self.inputs = dict(zip(inputs, spans([sum(self._lengths[n]) for n in inputs]), strict=True))
        self.width = self.inputs[inputs[-1]].stop

    def sizes(self, nodes: Sequence[Mapping[str, Vector]] = (), u: Vector | None = None) -> Vector:
        """One entry for each input, from the first nodes' vectors by name; zero where not given."""
        result, starts = np.zeros(self.width), {}
        for name, place in self.inputs.items():
            starts[name] = spans(self._lengths[name], place.start)
        for k, own in enumerate(nodes):
            for name, values in own.items():
                result[starts[name][k]] = values
        if u is not None:
            result[self.inputs["u"]] = u
        return result

    def rows(self, name: str, nodes: int) -> Operator:
        """Picks one output of the first so many nodes."""
        start, count = self.wiring.outputs[name].start, sum(self.wiring.lengths[name][:nodes])
        return selection(start + np.arange(count), self.wiring.outputs[self._outputs[-1]].stop)

    def at(self, step: int | None) -> Periodic:
        """With the start-up gains that act from this step on; None for the steady gains."""
        return self._steady if step is None else self._starting(step)

    @cached_property
    def _steady(self) -> Periodic:
        feed = self._feed
        if "start-up" in self.inputs:
            kept = np.ones(feed.shape[1])
            kept[self.wiring.system.size :][self.inputs["start-up"]] = 0.0
            feed = feed @ sparse.diags_array(kept)
        return self._scaled(self.wiring.system, feed)

    def _starting(self, step: int) -> Periodic:
        chosen = choices(self._piece.problem, self.filters, step)
        system = self._wire([*map(acting, self.filters, chosen)]).system
        # A start-up gain acts once, even where the steady one would go on acting on a held slot.
        held = [
            not (choice and choice[len(gains.C) + slot])
            for gains, choice in zip(self.filters, chosen, strict=True)
            for slot, link in enumerate(gains.links * gains.hold)
            for _ in link.T
        ]
        if not all(held):
            factors = np.ones(system.base.shape[0])
            factors[system.size - len(held) : system.size] = held
            system = system.weighted(factors)
        return self._scaled(system, self._feed)

    def course(self, system_at: Callable[[int | None], Periodic], radius: float) -> Course:
        """From `init`, through systems that are made from those of `at`."""
        early, start = stretches(self._piece.problem, self.filters), []
        for stretch in early:
            system = replace(system_at(stretch.start), period=stretch.stop)
            start += [(step, len([*run])) for step, run in groupby(map(system.at, stretch))]
        steady = from_step(system_at(None), early[-1].stop if early else 0)
        return Course(steady, radius, start, self._period < full_cycle(self._piece.problem))

    def _wire(self, filters: Sequence[NodeFilter]) -> Wiring:
        return wire(self._piece.problem, filters, self._period, (*SIGNALS, *ERRORS), self._outputs)

    def _scaled(self, system: Periodic, feed: Operator) -> Periodic:
        rows = np.append(1 / self._unit, np.ones(system.base.shape[0] - system.size))
        return system.transformed(sparse.diags_array(rows, format="csr"), feed, system.size)

    @cached_property
    def _unit(self) -> Vector:
        """Of the state. A slot takes its own from the values that it compares."""
        system, size = self.wiring.system, self.wiring.system.size
        states = np.concatenate(self._piece.units[: len(self._piece.programs)])
        unit = np.pad(states, (0, size - len(states)))
        for _ in range(2):
            reach = abs(system.gain[:size]) @ (abs(system.reading[:, :size]) @ unit)
            unit = np.where(unit > 0, unit, reach)
        result: Vector = np.ldexp(1.0, np.frexp(unit)[1])
        return result

    @cached_property
    def _feed(self) -> Operator:
        """From the scaled state and the inputs to the wiring's."""
        filters, piece = self.filters, self._piece
        given = {
            name: selection(np.arange(place.start, place.stop), self.width)
            for name, place in self.inputs.items()
        }
        known = [k for node in piece.problem.nodes[: len(piece.programs)] for k in node.inputs]
        given["u"] = given["u"][np.searchsorted(piece.inputs, known)]
        if "v" not in given:
            given |= {n: sparse.csr_array((sum(self._lengths[n]), self.width)) for n in ERRORS}
        if "read x" in given:
            expected = (np.vstack([own.A[:0], *(k.T for k in own.links)]) for own in filters)
            x, c = given["read x"], given["read c"]
            given["v"] += block_diagonal(own.C for own in filters) @ x
            given["sent"] -= block_diagonal(own.T for own in filters) @ x
            given["d"] += block_diagonal(expected) @ x
            given["z"] -= block_diagonal(own.H for own in filters) @ c
            given["x"] -= block_diagonal(own.A - np.eye(len(own.A)) for own in filters) @ c
            given["c"] += given["start-up"]
        inputs = sparse.vstack([given[name] for name in (*SIGNALS, *ERRORS)])
        return sparse.block_diag([sparse.diags_array(self._unit), inputs], format="csr")
