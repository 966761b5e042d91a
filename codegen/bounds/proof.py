"""What can be proven of a fixed-point build, whatever its signals do. See docs/fixed-point.md."""

from dataclasses import dataclass

import numpy as np

from ...design.errors import InputError, NoDesignError
from ...design.model.network import Design
from ...design.model.problem import Problem
from ...design.model.sampling import sample_plant
from ...design.numerics.arrays import Vector
from ...design.numerics.threads import quietly
from ..lowering.ranges import input_range, sensor_range
from ..lowering.rounding import accumulator_share, scales_of
from ..program.program import NetworkProgram
from .gains import peak
from .linear import Key
from .rounded import RoundedGroup, carried, rounded_groups

NOISE_SIGMAS = 4.0
MOST_POLLS = 5040


@dataclass(frozen=True)
class OutputBound:
    """How far one output can be from the float64 simulation, in its own units."""

    node: str
    output: str
    distance: float


@dataclass(frozen=True)
class Bounds:
    """All but the first hold from `init`, for nodes in step that miss no sample and no poll.

    They assume nothing of the plant: each sensor and input may take any value at any step, within
    what the declared ranges allow it, and noise of `noise_sigmas` deviations comes on top.
    """

    accumulator_share: float
    """The largest sum that any input at all can cause, over the limit. Below 1."""
    spectral_radius: float
    """Of the filters with their rounded coefficients, per step. Below 1."""
    safe_share: float
    """While signals keep to this share of their ranges, nothing saturates. At most 1."""
    noise_sigmas: float
    first_to_saturate: str
    distance: float
    """The largest of the outputs'. They hold in the whole ranges, while nothing saturates."""
    steps: int | None
    """None for ever. Of a polling cycle too long to follow, the first steps that were covered."""
    outputs: tuple[OutputBound, ...]


def noise_bounds(problem: Problem) -> list[Vector]:
    """Per node, the noise that the bounds allow each sensor, the disturbance's share included."""
    return [
        NOISE_SIGMAS * np.sqrt(problem.noise_std(node) ** 2 + (Dw**2).sum(axis=1))
        for node, Dw in zip(problem.nodes, sample_plant(problem).Dw, strict=True)
    ]


def peak_work(group: RoundedGroup, network: NetworkProgram) -> float:
    """Multiplications to spend on one peak gain. More would only make it tighter."""
    return 1e7 * max(16, group.rounded.size) * len(group.programs) / len(network.nodes)


@quietly
def prove(design: Design, network: NetworkProgram) -> Bounds:
    """Work the bounds out from the Programs' own stages."""
    number = network.number
    if not number.fixed:
        raise InputError(f"bounds are proven for q15 and q31, and this build is {number.name}")
    noise = noise_bounds(design.problem)
    radii, cuts, shares = [], [], []
    distances: dict[Key, Vector] = {}
    for group in rounded_groups(design, network):
        polls = min(max(int(1.5e8 / group.rounded.size**2), 64), MOST_POLLS)
        proof = _Proof(design.problem, group, noise, polls, peak_work(group, network))
        radii.append(proof.system.spectral_radius)
        cuts += [proof.system.period] * proof.system.cut
        shares += proof.shares()
        distances |= proof.distances()
    outputs = tuple(
        OutputBound(program.name, signal.name, distance)
        for i, program in enumerate(network.nodes)
        for signal, distance in zip(program.outputs, distances[i, "z"].tolist(), strict=True)
    )
    if not all(np.isfinite(bound.distance) for bound in outputs):
        raise NoDesignError(
            f"the network is not provably stable with its coefficients rounded to {number.name}"
        )
    share, first = min(shares)
    return Bounds(
        accumulator_share=_accumulator_share(network),
        spectral_radius=max(radii),
        safe_share=min(max(share, 0.0), 1.0),
        noise_sigmas=NOISE_SIGMAS,
        first_to_saturate=first,
        distance=max(bound.distance for bound in outputs),
        steps=min(cuts, default=None),
        outputs=outputs,
    )


def _accumulator_share(network: NetworkProgram) -> float:
    return max(
        accumulator_share(np.array([t.coefficient for t in terms], np.int64), shift, network.number)
        for program in network.nodes
        for stage in program.stages
        for terms, shift in zip(stage.rows, stage.shifts, strict=True)
    )


class _Proof:
    """One group's peak gains. The system is linear, so the causes add up."""

    def __init__(
        self, problem: Problem, group: RoundedGroup, noise: list[Vector], polls: int, work: float
    ) -> None:
        self._problem, self._group, self._polls, self._work = problem, group, polls, work
        self._noise = {(i, "y"): noise[i] for i in group.programs}
        self._ranges = {(i, "y"): sensor_range(problem, problem.nodes[i]) for i in group.programs}
        self._ranges[group.signals[-1]] = input_range(problem)
        self.system = group.rounded.system([], [], polls)
        errors, plant = group.fixed_errors(), problem.plant
        # Absolute values are float64 too, and round by a share of their operating points.
        digits = 4 * (len(plant.states) + len(plant.inputs)) * np.finfo(float).eps
        self._x0, u0 = (
            digits * abs(plant.operating_point),
            digits * abs(plant.input_operating_point),
        )
        errors[group.signals[-1]] += u0
        for i in group.programs:
            errors[i, "y"] += abs(problem.nodes[i].C) @ self._x0 + abs(problem.nodes[i].Du) @ u0
        self._rounding = self._peaks(errors)

    def _peaks(self, sizes: dict[Key, Vector]) -> dict[Key, Vector]:
        group, stored = self._group, list(self._group.stored)
        peaks = peak(group.response(stored, sizes, self._polls), self._work)
        return group.rounded.split(stored, peaks)

    def shares(self) -> list[tuple[float, str]]:
        """For each stored result, the share of the ranges at which it can reach full scale."""
        signal, noise = self._peaks(self._ranges), self._peaks(self._noise)
        shares = []
        for key, vector in self._group.stored.items():
            program = self._group.programs[key[0]]
            room = program.number.highest * scales_of(program, vector)
            room -= noise[key] + self._rounding[key]
            room -= carried(program) if vector in ("x", "corrected") else 0.0
            own = np.where(room >= 0, np.nan_to_num(room / signal[key], nan=1.0), -np.inf)
            kind = {"z": "output", "x": "state", "corrected": "state"}.get(vector, vector)
            name = program.signals(vector)[int(own.argmin())].name
            shares.append((float(own.min()), f'node "{program.name}", {kind} "{name}"'))
        return shares

    def distances(self) -> dict[Key, Vector]:
        """For each node's z."""
        group = self._group
        sizes = [self._ranges[key] + self._noise.get(key, 0.0) for key in group.signals]
        system = group.coefficient_error(self._polls).driven(np.concatenate(sizes))
        distances = group.rounded.split(group.outputs, peak(system, self._work))
        for i, program in group.programs.items():
            last = [stage for stage in program.stages if stage.target == "z"][-1]
            distances[i, "z"] = distances[i, "z"] + self._rounding[i, last.name]
            distances[i, "z"] += abs(self._problem.nodes[i].H) @ self._x0
        return distances
