"""What can be proven of a fixed-point build, whatever its signals do. See docs/fixed-point.md."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from ...design.errors import InputError, NoDesignError
from ...design.model.network import Design
from ...design.model.problem import Problem
from ...design.model.sampling import sample_plant
from ...design.numerics.arrays import Vector
from ...design.numerics.threads import quietly
from ..lowering.rounding import accumulator_share
from ..program.program import NetworkProgram, Program
from .model import Piece
from .neighbourhoods import Neighbourhood, each, partitions, rim_sizes
from .reach import Peaks, Reach, error_reach, fixed_reach, last_digits

Own = TypeVar("Own")
Found = TypeVar("Found")

NOISE_SIGMAS = 4.0
_LEAST_STEPS = 64
"""Covered where the neighbourhoods' bounds feed each other without end."""


@dataclass(frozen=True)
class OutputBound:
    """How far one output can be from the float64 simulation, in its own units."""

    node: str
    output: str
    distance: float


@dataclass(frozen=True)
class Bounds:
    """All but the first hold from `init`, for nodes in step that miss or reject no sample
    and no poll. The start-up gains are covered.

    They assume nothing of the plant: each sensor and input may take any value at any step, within
    what the declared ranges allow it, and noise of `noise_sigmas` deviations comes on top.
    """

    accumulator_share: float
    """The largest sum that any input at all can cause, over the limit. Below 1."""
    spectral_radius: float
    """Of the filters with their rounded coefficients, per step. Below 1. Of a large network, the
    largest of its neighbourhoods'."""
    safe_share: float
    """While signals keep to this share of their ranges, nothing saturates. At most 1."""
    noise_sigmas: float
    first_to_saturate: str
    distance: float
    """The largest of the outputs'. They hold in the whole ranges, while nothing saturates."""
    steps: int | None
    """None for ever. Else the first steps, which are all that could be covered."""
    outputs: tuple[OutputBound, ...]
    seeded_safe_share: float | None = None
    seeded_distance: float | None = None
    """Both from `seed` at the operating point, after which no start-up gain acts. None where
    there are no such gains, or `steps` is set."""


def noise_bounds(problem: Problem) -> list[Vector]:
    """Per node, the noise that the bounds allow each sensor, the disturbance's share included."""
    feedthrough = [node.Dw for node in problem.nodes]
    if any(abs(Dw).sum() for Dw in feedthrough):
        feedthrough = list(sample_plant(problem).Dw)
    return [
        NOISE_SIGMAS * np.sqrt(problem.noise_std(node) ** 2 + (Dw**2).sum(axis=1))
        for node, Dw in zip(problem.nodes, feedthrough, strict=True)
    ]


@quietly
def prove(design: Design, network: NetworkProgram) -> Bounds:
    """Work the bounds out from the Programs' own stages."""
    number = network.number
    if not number.fixed:
        raise InputError(f"bounds are proven for q15 and q31, and this build is {number.name}")
    noise = noise_bounds(design.problem)
    for parts, found, rounds in _attempts(design, network, fixed_reach, noise, _loudest_echo):
        if not (bounds := _closed(design, network, parts, [own[0] for own in found], rounds)):
            continue
        if bounds.steps is None and any(len(own) > 1 for own in found):
            seeded = _closed(design, network, parts, [own[-1] for own in found], None) or bounds
            return replace(
                bounds, seeded_safe_share=seeded.safe_share, seeded_distance=seeded.distance
            )
        return bounds
    raise NoDesignError(
        f"the network is not provably stable with its coefficients rounded to {number.name}"
    )


@quietly
def error_peaks(
    design: Design, network: NetworkProgram, sizes: Sequence[Mapping[str, Vector]]
) -> tuple[Vector, int | None]:
    """How far errors can move each output of each node, and for how many steps that holds.

    Per node, `sizes` has the largest error of any step, by the name of the wiring's input.
    """
    for parts, found, rounds in _attempts(design, network, error_reach, sizes, _echo):
        if rims := rim_sizes(parts, [own.sent for own in found], rounds):
            outputs = _outputs(parts, found, [np.append(1.0, rim) for rim in rims])
            return np.concatenate(outputs), _steps(design.problem, parts, found, rounds)
    return np.full(sum(len(program.outputs) for program in network.nodes), np.inf), None


def _attempts(
    design: Design,
    network: NetworkProgram,
    work: Callable[[tuple[Piece, Sequence[Own]]], Found],
    given: Sequence[Own],
    echo: Callable[[Found], float],
) -> Iterator[tuple[list[Neighbourhood], list[Found], int | None]]:
    """Ever larger neighbourhoods with their results, and at last a limit on the rounds.

    A core whose `echo` is small keeps its neighbourhood, and is not worked out again.
    """
    known: dict[tuple[int, ...], tuple[Neighbourhood, Found]] = {}
    for wanted in partitions(design):
        fresh = [p for p in wanted if p.core not in known or not echo(known[p.core][1]) < 0.5]
        jobs = [(Piece.cut(design, network, p), [given[i] for i in p.inner]) for p in fresh]
        known |= {p.core: (p, own) for p, own in zip(fresh, each(work, jobs), strict=True)}
        parts, found = [known[p.core][0] for p in wanted], [known[p.core][1] for p in wanted]
        yield parts, found, None
    yield parts, found, math.ceil(_LEAST_STEPS / _round(design.problem, parts))


def _echo(found: Peaks) -> float:
    """The most that the core sends when its rim sends ±1."""
    return float(np.max([values[:, -1].max(initial=0.0) for values in found.sent]))


def _loudest_echo(found: Sequence[Reach]) -> float:
    return float(np.max([_echo(own) for each in found for own in (each.rounded, each.gap)]))


def _round(problem: Problem, parts: Sequence[Neighbourhood]) -> int:
    """The steps that news takes at least, from a rim to what a core sends."""
    return problem.poll_every * (1 + min((part.depth for part in parts if part.rim), default=0))


def _steps(
    problem: Problem, parts: Sequence[Neighbourhood], found: Sequence[Peaks], rounds: int | None
) -> int | None:
    limits = [own.steps for own in found] + [rounds and rounds * _round(problem, parts)]
    return min(filter(None, limits), default=None)


def _outputs(
    parts: Sequence[Neighbourhood], found: Sequence[Peaks], weights: Sequence[Vector]
) -> list[Vector]:
    """Per node, the sum over the causes, which have these weights in each neighbourhood."""
    sums = {
        i: outputs @ weight
        for part, own, weight in zip(parts, found, weights, strict=True)
        for i, outputs in zip(part.core, own.outputs, strict=True)
    }
    return [sums[i] for i in range(len(sums))]


def _closed(
    design: Design,
    network: NetworkProgram,
    parts: Sequence[Neighbourhood],
    found: Sequence[Reach],
    rounds: int | None,
) -> Bounds | None:
    """The system is linear, so the causes add up. None where there is no finite bound."""
    problem, rounded, gap = design.problem, [f.rounded for f in found], [f.gap for f in found]
    if not (rims := rim_sizes(parts, [own.sent for own in rounded], rounds)):
        return None
    signals = [rim[0] + rim[1] for rim in rims]
    sent = [
        [values @ np.array([[1, 0], [size, 0], [0, 1]]) for values in own.sent]
        for own, size in zip(gap, signals, strict=True)
    ]
    if not (gaps := rim_sizes(parts, sent, rounds)):
        return None
    rounding = _outputs(parts, rounded, [np.array([0, 0, 1, rim[2]]) for rim in rims])
    coefficients = _outputs(
        parts, gap, [*map(np.array, zip([1.0] * len(gaps), signals, np.ravel(gaps), strict=True))]
    )
    outputs = tuple(
        OutputBound(node.name, name, distance)
        for node, one, other in zip(problem.nodes, rounding, coefficients, strict=True)
        for digits in [last_digits(problem, node.H, node.Hu, node.output_offset)]
        for name, distance in zip(node.outputs, (one + other + digits).tolist(), strict=True)
    )
    if not all(math.isfinite(bound.distance) for bound in outputs):
        return None
    share, first = min(map(_safe_share, found, rims))
    return Bounds(
        accumulator_share=max(map(_accumulator_share, network.nodes)),
        spectral_radius=max(own.spectral_radius for own in found),
        safe_share=min(max(share, 0.0), 1.0),
        noise_sigmas=NOISE_SIGMAS,
        first_to_saturate=first,
        distance=max(bound.distance for bound in outputs),
        steps=_steps(problem, parts, rounded, rounds),
        outputs=outputs,
    )


def _safe_share(found: Reach, rim: Vector) -> tuple[float, str]:
    """The share of the ranges at which the first stored result can reach full scale."""
    signal, noise, rounding = (found.stored[:, :-1] + np.outer(found.stored[:, -1], rim)).T
    room = found.limits - noise - rounding
    shares = np.where(room >= 0, np.nan_to_num(room / signal, nan=1.0), -np.inf)
    return float(shares.min()), found.names[int(shares.argmin())]


def _accumulator_share(program: Program) -> float:
    sources = (*program.sampling, *(comparison.source for comparison in program.comparisons))
    phases = [p for s in sources for p in (*s.startup, *s.takeover, *s.late)]
    rows = [(phase.gain, phase.shifts) for phase in phases]
    rows += [
        (np.hstack([block.matrix for block in stage.blocks]), stage.shifts)
        for stage in (*program.stages, *program.radio_stages)
        if stage.blocks
    ]
    return max(
        (
            accumulator_share(row, shift, program.number)
            for matrix, shifts in rows
            for row, shift in zip(matrix, shifts, strict=True)
        ),
        default=0.0,
    )
