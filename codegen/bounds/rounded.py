"""Linked nodes as their Programs compute, beside the Design that they stand for."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...design.model.network import Design
from ...design.numerics.arrays import Vector
from ..lowering.rounding import real_stage, scales_of
from ..lowering.stages import real_stages
from ..program.program import NetworkProgram, Program, Stage, VectorName
from .linear import Key, LinearNetwork, linked_groups
from .periodic import Periodic, difference


@dataclass(frozen=True, eq=False)
class RoundedGroup:
    """One group of linked nodes, in engineering units measured from the operating point."""

    programs: dict[int, Program]
    rounded: LinearNetwork
    exact: LinearNetwork

    @property
    def outputs(self) -> list[Key]:
        """Every node's z."""
        return [(i, "z") for i in self.programs]

    @property
    def signals(self) -> list[Key]:
        """Every node's y, and the u that they share."""
        return [*((i, "y") for i in self.programs), (min(self.programs), "u")]

    @property
    def stored(self) -> dict[Key, VectorName]:
        """Every result that a node stores, and the vector that it goes to."""
        result: dict[Key, VectorName] = {}
        for i, program in self.programs.items():
            result |= {(i, stage.name): stage.target for stage in program.stages}
            result |= {(i, f"slot{slot}"): "slot" for slot in range(len(program.neighbours))}
        return result

    def response(
        self, outputs: Sequence[Key], sizes: Mapping[Key, Vector], most_polls: int
    ) -> Periodic:
        """From inputs of these sizes to the outputs, with the rounded coefficients."""
        system = self.rounded.system(outputs, list(sizes), most_polls)
        return system.driven(np.concatenate(list(sizes.values())))

    def coefficient_error(self, most_polls: int) -> Periodic:
        """From `signals` to what the coefficients' rounding alone does to `outputs`."""
        both = (self.rounded, self.exact)
        return difference(*(each.system(self.outputs, self.signals, most_polls) for each in both))

    def fixed_errors(self) -> dict[Key, Vector]:
        """Fixed point: the largest error of each rounding, that of y and u included."""
        errors = {key: scales_of(self.programs[key[0]], "y") / 2 for key in self.signals[:-1]}
        errors[self.signals[-1]] = scales_of(self.programs[min(self.programs)], "u") / 2
        for i, program in self.programs.items():
            errors |= {(i, s.name): _half_count(s, program) for s in program.stages if not s.carry}
            errors[i, "read x"] = errors[i, "read corrected"] = carried(program)
        return errors


def rounded_groups(design: Design, network: NetworkProgram) -> list[RoundedGroup]:
    """The network, split where no link joins it."""
    groups = []
    for members in linked_groups(design.problem):
        programs = {i: network.nodes[i] for i in members}
        # A state without error, in a float format, has no natural size.
        unit = np.max([design.figures.nodes[i].state_std for i in members], axis=0)
        unit = np.where(unit > 1e-12 * unit.max(), unit, unit.max() or 1.0)
        if network.number.fixed:
            unit = scales_of(programs[members[0]], "x")
        rounded = {i: [real_stage(stage, p) for stage in p.stages] for i, p in programs.items()}
        exact = {i: real_stages(design.filters[i]) for i in members}
        both = (LinearNetwork(design, stages, unit) for stages in (rounded, exact))
        groups.append(RoundedGroup(programs, *both))
    return groups


def carried(program: Program) -> Vector:
    """Per state, the most that its carries hold together."""
    halves = (_half_count(stage, program) for stage in program.stages if stage.carry)
    return sum(halves, np.zeros(len(program.states)))


def _half_count(stage: Stage, program: Program) -> Vector:
    """Per row; zero where the shift drops nothing."""
    drops = [
        any(term.coefficient % (1 << shift) for term in terms)
        for terms, shift in zip(stage.rows, stage.shifts, strict=True)
    ]
    return scales_of(program, stage.target) * drops / 2
