"""How far bounded signals and roundings can take one neighbourhood's results."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import sparse

from ...design.model.problem import Problem
from ...design.numerics.arrays import Matrix, Operator, Stack, Vector, block_diagonal, selection
from ...design.numerics.periodic import Periodic
from ...design.numerics.threads import quietly
from ..lowering.cold_start import choices
from ..lowering.ranges import input_range, reach, sensor_range
from ..lowering.rounding import scales_of
from .joined import difference, narrowed
from .model import ERRORS, MISREADINGS, SIGNALS, Model, Piece
from .peaks import Course, peaks
from .rounded import RoundedNode
from .stored import READ, Stored

MOST_EVENTS = 5040
"""Polls and slow samples in a cycle that is followed."""
_WORK = 1e7
"""Multiplications to spend on a peak gain, per state. More would only make it tighter."""


@dataclass(frozen=True, eq=False)
class Peaks:
    """For each node of the core, with a column for each cause. The last is a rim that sends ±1."""

    outputs: list[Matrix]
    sent: list[Matrix]
    """In the units of `Piece.value_units`, as is what the rim sends."""
    steps: int | None
    """For how many they hold; None for ever."""


@dataclass(frozen=True, eq=False)
class Reach:
    """What a fixed-point neighbourhood can do."""

    rounded: Peaks
    """The causes are the ranges, the noise and the roundings."""
    stored: Matrix
    """For the same causes, every result that the core stores."""
    limits: Vector
    names: list[str]
    gap: Peaks
    """Between the rounded and the exact coefficients. The causes are the neighbourhood's own
    signals, a rim that sends both ±1, and a rim whose values for the two differ by ±1."""
    spectral_radius: float


class FixedPiece:
    """A fixed-point neighbourhood's systems, and the sizes of their inputs."""

    def __init__(self, piece: Piece, noise: Sequence[Vector]) -> None:
        self._piece, problem, self._core = piece, piece.problem, len(piece.part.core)
        nodes = [*map(RoundedNode, piece.programs, piece.filters)]
        inputs, outputs = (*SIGNALS, *ERRORS, *MISREADINGS), (*READ, "z", "sent")
        self.model = Model(piece, [n.gains for n in nodes], inputs, outputs, _events(piece))
        self._exact = Model(
            piece, piece.filters[: len(nodes)], SIGNALS, outputs[-2:], _events(piece)
        )
        self._rounded_at = cache(self.model.at)
        self.stored = [Stored(node) for node in nodes[: self._core]]
        self._results = _results(self.model, piece)
        ranges = [{"y": sensor_range(problem, node)} for node in problem.nodes[: len(nodes)]]
        self.ranges = self.model.sizes(ranges, input_range(problem)[piece.inputs])
        self.noise = self.model.sizes([{"y": own} for own in noise])
        self.rounding = self._rounding(nodes)

    def system(self, step: int | None) -> Periodic:
        """To the stored results, then z and the values sent."""
        model = self.model
        chosen = choices(self._piece.problem, model.filters, step or 0)[: self._core]
        own = [
            s.matrix(() if step is None else c) for s, c in zip(self.stored, chosen, strict=True)
        ]
        return narrowed(
            self._rounded_at(step),
            sparse.vstack([block_diagonal(own) @ self._read(), self._results]),
        )

    def gap(self, step: int | None) -> Periodic:
        """To the gap in z and the values sent. The inputs are `SIGNALS`, then gaps in "sent"."""
        exact = self._exact
        signals = selection(np.arange(exact.width), self.model.width).T
        sent = selection(np.arange(exact.width)[exact.inputs["sent"]], exact.width).T
        rounded = narrowed(self._rounded_at(step), self._results, signals)
        return difference(rounded, narrowed(exact.at(step), _results(exact, self._piece)), sent)

    def reach(self) -> list[Reach]:
        """From `init`; and from `seed` too, if start-up gains make that differ."""
        piece, model, sent = self._piece, self.model, self.model.inputs["sent"]
        radius, rim = model.at(None).spectral_radius, _rim(model, piece)
        course = model.course(self.system, radius)
        seeded = not course.cut
        # Apart, lest the many small roundings use up the work that the few signals need.
        large = _peaks(piece, course, [self.ranges, self.noise, rim], seeded=seeded)
        small = _peaks(piece, course, [self.rounding], seeded=seeded, haste=2)
        found = np.insert(large, 2, small[..., 0], axis=2)
        limits = np.concatenate([each.limits for each in self.stored])
        signals, none = slice(self._exact.width), 0 * rim[sent]
        # Float64 may round the values of short frames too, and not the same way.
        values = [own.value_scale for own in piece.filters[: len(piece.programs)]]
        half = model.sizes([{} if scale is None else {"sent": scale / 2} for scale in values])
        pairs = [(self.ranges + self.noise, half[sent]), (rim, none), (0 * rim, rim[sent])]
        gap = model.course(self.gap, radius)
        causes = [np.append(both[signals], own) for both, own in pairs]
        return [
            Reach(
                rounded=_split(piece, course, own[len(limits) :]),
                stored=own[: len(limits)],
                limits=limits,
                names=[name for each in self.stored for name in each.names],
                gap=_split(piece, gap, gaps),
                spectral_radius=radius,
            )
            for own, gaps in zip(found, _peaks(piece, gap, causes, seeded=seeded), strict=True)
        ]

    def _read(self) -> Operator:
        """From the wiring's outputs to each node's vectors of `READ`, node after node."""
        outputs = self.model.wiring.outputs
        starts = {name: outputs[name].start for name in READ}
        rows: list[int] = []
        for each in self.stored:
            for name, place in each.columns.items():
                rows += range(starts[name], starts[name] + place.stop - place.start)
                starts[name] += place.stop - place.start
        return selection(rows, outputs["sent"].stop)

    def _rounding(self, nodes: Sequence[RoundedNode]) -> Vector:
        piece, plant = self._piece, self._piece.problem.plant
        u, errors = np.abs(plant.input_operating_point) * _digits(piece.problem), []
        for node, own in zip(piece.problem.nodes, nodes, strict=False):
            y = last_digits(piece.problem, node.C, node.Du, node.offset)
            signals = {"y": y + scales_of(own.program, "y") / 2, "start-up": own.start_up_halves}
            errors.append(own.errors(own.halves, 1) | signals)
        return self.model.sizes(errors, u[piece.inputs] + piece.input_scales / 2)


@quietly
def fixed_reach(job: tuple[Piece, Sequence[Vector]]) -> list[Reach]:
    """For a piece and the noise on its sensors."""
    return FixedPiece(*job).reach()


@quietly
def error_reach(job: tuple[Piece, Sequence[Mapping[str, Vector]]]) -> Peaks:
    """With the Design's own coefficients, for a piece and the sizes of its nodes' errors."""
    piece, sizes = job
    filters, events = piece.filters[: len(piece.programs)], min(64, _events(piece))
    model = Model(piece, filters, (*SIGNALS, *ERRORS), ("z", "sent"), events)
    results, radius = _results(model, piece), model.at(None).spectral_radius
    course = model.course(lambda step: narrowed(model.at(step), results), radius)
    causes = [model.sizes(sizes), _rim(model, piece)]
    return _split(piece, course, _peaks(piece, course, causes, seeded=False, haste=4)[0])


def last_digits(
    problem: Problem, on_states: Operator, on_inputs: Operator, offset: Vector
) -> Vector:
    """Absolute values are float64 too, and round by a share of their operating points."""
    plant = problem.plant
    x0, u0 = np.abs(plant.operating_point), np.abs(plant.input_operating_point)
    return _digits(problem) * (reach(on_states, x0) + reach(on_inputs, u0) + np.abs(offset))


def _digits(problem: Problem) -> float:
    return 4 * (len(problem.plant.states) + len(problem.plant.inputs)) * float(np.finfo(float).eps)


def _events(piece: Piece) -> int:
    size = sum(len(own.A) for own in piece.filters[: len(piece.programs)])
    return min(max(int(1.5e8 / size**2), 64), MOST_EVENTS)


def _results(model: Model, piece: Piece) -> Operator:
    """The core's z, then what it sends, in its units."""
    core = len(piece.part.core)
    sent = model.rows("sent", core) / np.concatenate(piece.value_units[:core])[:, None]
    return sparse.vstack([model.rows("z", core), sent], format="csr")


def _rim(model: Model, piece: Piece) -> Vector:
    inner = len(piece.programs)
    return model.sizes([{}] * inner + [{"sent": unit} for unit in piece.value_units[inner:]])


def _peaks(
    piece: Piece, course: Course, causes: Sequence[Vector], *, seeded: bool, haste: float = 1
) -> Stack:
    """Of the whole course. With `seeded`, also without its start, if it has one."""
    sizes = np.transpose(causes)
    used = sizes.any(axis=0) | (np.arange(len(causes)) == 0)
    sizes, count = sizes[:, used], 2 if seeded and course.start else 1
    states = sum(len(own.A) for own in piece.filters[: len(piece.part.core)])
    work = _WORK / haste * max(16, states)
    at_start = np.hstack([sizes, 0 * sizes][:count])
    found = peaks(course, np.tile(sizes, count), work, at_start)
    result = np.zeros((count, len(found), len(causes)))
    result[..., used] = np.hsplit(found, count)
    return result


def _split(piece: Piece, course: Course, found: Matrix) -> Peaks:
    core = piece.filters[: len(piece.part.core)]
    lengths = [len(own.H) for own in core] + [len(own.T) for own in core]
    parts = np.split(found, np.cumsum(lengths)[:-1])
    steps = course.steady.period + sum(count for _, count in course.start)
    return Peaks(parts[: len(core)], parts[len(core) :], steps if course.cut else None)
