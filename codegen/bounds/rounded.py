"""One node as its Program computes: its filter with rounded coefficients, and its roundings.

A stage with a carry loses nothing: x plus the carries follows the equations exactly. What is left
of its rounding is that each product reads x without the carries.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...design.model.network import Link, NodeFilter, Phase, Source
from ...design.numerics.arrays import Matrix, Vector, spans
from ..lowering.rounding import drops, real_stage, scales_of
from ..program.program import Program, Stage, VectorName

STATES = ("x", "corrected")
_ERRORS = {"innovation": "v", "corrected": "c", "values": "sent", "expected": "d"}
"""The input that stands for an error in each vector, where the two names differ."""


class RoundedNode:
    """In engineering units, measured from the operating point."""

    def __init__(self, program: Program, exact: NodeFilter) -> None:
        self.program, self._exact = program, exact
        self._raw = (*program.stages, *program.radio_stages)
        self.stages = [real_stage(stage, program) for stage in self._raw]
        """With the real numbers that their coefficients stand for."""
        self.slots = spans([len(link.T) for link in exact.links])

    @cached_property
    def gains(self) -> NodeFilter:
        """The Design's filter, as far as rounding leaves it."""
        exact, program, n = self._exact, self.program, len(self._exact.A)
        found: dict[tuple[str, str, int | None], Matrix] = {}
        for stage in self.stages:
            for block in stage.blocks:
                key = stage.target, block.source, stage.slot
                found[key] = found.get(key, 0.0) + block.matrix

        def take(like: Matrix, target: str, source: str, slot: int | None = None) -> Matrix:
            return found.pop((target, source, slot), np.zeros(like.shape))

        links = [
            Link(
                take(link.K, "corrected", "slot", j),
                take(link.F, "x", "slot", j),
                take(link.T, "expected", "x", j) if comparison.expect else link.T,
                link.picks,
            )
            for j, (link, comparison) in enumerate(
                zip(exact.links, program.comparisons, strict=True)
            )
        ]
        result = replace(
            exact,
            A=np.eye(n) + take(exact.A, "x", "corrected"),
            B=take(exact.B, "x", "u"),
            C=-take(exact.C, "innovation", "x"),
            Du=-take(exact.Du, "innovation", "u"),
            H=take(exact.H, "z", "corrected"),
            Hu=take(exact.Hu, "z", "u"),
            M=take(exact.M, "corrected", "innovation"),
            L=take(exact.L, "x", "innovation"),
            D=take(exact.D, "z", "innovation"),
            T=take(exact.T, "values", "x") if program.send else exact.T,
            links=tuple(links),
        )
        assert not found, f"the filter's equations have no term for {[*found]}"
        if exact.recovery is None:
            return result
        own, count = [Source(tuple(each)) for each in self._phases()], len(program.sensors)
        sensors, heard = tuple(own[:count]), tuple(own[count:])
        return replace(result, recovery=replace(exact.recovery, sensors=sensors, links=heard))

    def _phases(self) -> Iterator[list[Phase]]:
        """The start-up gains of each sensor, then of each link."""
        program, states = self.program, scales_of(self.program, "x")
        operands = [scales_of(program, "innovation")[[k]] for k in range(len(program.sensors))]
        operands += [scales_of(program, "slot", j) for j in range(len(program.comparisons))]
        sources = (*program.sampling, *(comparison.source for comparison in program.comparisons))
        for source, operand in zip(sources, operands, strict=True):
            rows = [np.ldexp(states, -np.array(phase.shifts)) for phase in source.startup]
            yield [
                Phase(phase.start, phase.stop, per_row[:, None] * phase.gain / operand)
                for phase, per_row in zip(source.startup, rows, strict=True)
            ]

    @cached_property
    def halves(self) -> list[Vector]:
        """Fixed point: per stage and row, half a count; zero where the shift drops nothing."""
        return [scales_of(self.program, s.target, s.slot) * drops(s) / 2 for s in self._raw]

    @cached_property
    def start_up_halves(self) -> Vector:
        """Fixed point: per state, the most that the start-up gains round by in one step."""
        program = self.program
        sensors = sum(bool(source.startup) for source in program.sampling)
        link = any(comparison.source.startup for comparison in program.comparisons)
        return (sensors + link) * scales_of(program, "x") / 2

    def errors(self, sizes: Sequence[Vector], power: int) -> dict[str, Vector]:
        """From the size of each stage's rounding, those of the inputs that stand for them.

        Bounds add up with the `power` 1, and deviations of independent errors with 2.
        """
        totals: dict[str, Vector] = {}
        for stage, size in zip(self.stages, sizes, strict=True):
            name, error = _ERRORS.get(stage.target, stage.target), size**power
            if stage.carry:
                name = "read x"
            elif name == "d":
                error = np.zeros(self.slots[-1].stop)
                error[self.slots[stage.slot or 0]] = size**power
            elif stage.slot is not None and not self.program.hold:
                # Only one frame acts on any step.
                name = f"{name} at frame"
                error = np.maximum(error - totals.get(name, 0.0), 0.0)
            totals[name] = totals.get(name, 0.0) + error
        if "read x" in totals:
            totals["read c"] = totals["read x"]
        return {name: total ** (1 / power) for name, total in totals.items()}

    def names(self, vector: VectorName, slot: int | None = None) -> list[str]:
        """For a message, each entry of a vector."""
        kind = {"z": "output", "x": "state", "corrected": "state", "values": "sent value"}
        where = f'node "{self.program.name}", {kind.get(vector, vector)}'
        return [f'{where} "{signal.name}"' for signal in self.program.signals(vector, slot)]


def touched(stage: Stage) -> Vector:
    """Per row, whether it has any term."""
    rows = [block.matrix.any(axis=1) for block in stage.blocks]
    result: Vector = np.any([np.zeros(len(stage.shifts)), *rows], axis=0)
    return result
