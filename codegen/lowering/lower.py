"""From a Design to one Program per node."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import astuple, replace

import numpy as np

from ...design.model.network import Design
from ...design.numerics.arrays import Vector
from ..bounds.linear import ordered_product
from ..names import design_identifier, node_identifiers
from ..program.numbers import NumberFormat, Signal, number_format, to_raw
from ..program.program import NetworkProgram, Program
from ..protocol.schedule import Schedule, schedules
from .ranges import filter_range, input_range, require_ranges
from .rounding import remainder, round_stage
from .scaling import Scales, choose_scales
from .stages import real_stages
from .version_1.lower import lower_version_1


def lower(design: Design, number: str) -> NetworkProgram:
    """The network in the named number format. `check_format` says if that will do."""
    chosen = number_format(number)
    require_ranges(design.problem, chosen)
    if design.rules == 1:
        return lower_version_1(design, chosen)
    scales = choose_scales(design, chosen) if chosen.fixed else None
    problem = design.problem
    folders = node_identifiers([node.name for node in problem.nodes])
    programs = [
        _program(design, schedule, folder, chosen, scales[schedule.node] if scales else None)
        for schedule, folder in zip(schedules(problem), folders, strict=True)
    ]
    fingerprint = _fingerprint(programs)
    nodes = tuple(replace(program, fingerprint=fingerprint) for program in programs)
    return NetworkProgram(problem.name, chosen, fingerprint, nodes)


def _program(
    design: Design, schedule: Schedule, folder: str, number: NumberFormat, scales: Scales | None
) -> Program:
    problem, plant = design.problem, design.problem.plant
    node, gains = problem.nodes[schedule.node], design.filters[schedule.node]

    def signals(names: Sequence[str], offsets: Vector, kind: str) -> tuple[Signal, ...]:
        sizes = getattr(scales, kind) if scales else np.ones(len(names))
        stored = (offsets if number.fixed else offsets.astype(number.dtype)) + 0
        return tuple(map(Signal, names, stored.tolist(), sizes.tolist()))

    x0, u0 = plant.operating_point, plant.input_operating_point
    y0 = ordered_product(node.C, x0) + ordered_product(node.Du, u0)
    sensors = signals(node.sensors, y0, "sensors")
    spread = design.figures.nodes[schedule.node].innovation_std
    program = Program(
        name=node.name,
        folder=folder,
        prefix=f"{design_identifier(problem.name)}_{folder}",
        number=number,
        fingerprint=0,
        sample_time=problem.sample_time,
        schedule=schedule,
        neighbours=tuple(problem.nodes[j].name for j in node.listens_to),
        hold=gains.hold and bool(node.listens_to),
        sensors=sensors,
        inputs=signals(plant.inputs, u0, "inputs"),
        states=signals(gains.states, gains.operating_point, "states"),
        outputs=signals(node.outputs, ordered_product(node.H, x0), "outputs"),
        innovation_std=to_raw(number, [replace(s, offset=0.0) for s in sensors], spread),
        stages=(),
    )
    stages = []
    for stage in real_stages(node, gains):
        stages.append(stage)
        # An error in the prediction is made at every step, and a slow filter adds them all up.
        if scales and stage.name == "predict" and stage.blocks:
            ranges = {"corrected": filter_range(design, schedule.node), "u": input_range(problem)}
            stages.append(remainder(stage, program, ranges, scales.harmless_drift))
    rounded = (round_stage(stage, program) for stage in stages)
    return replace(program, stages=tuple(s for s in rounded if s.blocks or s.base != s.target))


def _fingerprint(programs: Sequence[Program]) -> int:
    """32 bits of a hash over all that decides what the network's frames mean."""
    content = [
        [
            program.prefix,
            program.number.name,
            program.schedule.poll_every,
            program.schedule.neighbours,
            program.hold,
            [astuple(s)[1:] for v in ("y", "u", "x", "z") for s in program.signals(v)],
            [
                [stage.name, stage.shifts, [[b.source, b.matrix.tolist()] for b in stage.blocks]]
                for stage in program.stages
            ],
        ]
        for program in programs
    ]
    return int.from_bytes(hashlib.sha256(json.dumps(content).encode()).digest()[:4], "little")
