"""From a version 1 Design to its Programs and their fingerprint."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ....design.model.network import Design
from ....design.numerics.arrays import Vector
from ...names import design_identifier, node_identifiers
from ...program.numbers import NumberFormat, Signal, to_raw
from ...program.program import Comparison, NetworkProgram, Program
from ...program.sources import Source
from ...protocol.inbox import SILENT_POLLS
from ...protocol.schedule import Schedule, schedules
from ...protocol.wire import released_wire
from .scales import choose_scales
from .stages import product, real_stages, remainder, rounded


def lower_version_1(design: Design, number: NumberFormat) -> NetworkProgram:
    """In fixed point, the problem must have its ranges."""
    problem, ranges = design.problem, design.problem.plant.input_range
    inputs = np.zeros(len(problem.plant.inputs)) if ranges is None else ranges
    folders = node_identifiers([node.name for node in problem.nodes])
    with np.errstate(divide="ignore", over="ignore"):
        scales = choose_scales(design, number.bits, inputs) if number.fixed else [{}] * len(folders)
        programs = [
            _program(design, number, inputs, *each)
            for each in zip(schedules(problem), folders, scales, strict=True)
        ]
    digest = hashlib.sha256(json.dumps([_hashed(program) for program in programs]).encode())
    fingerprint = int.from_bytes(digest.digest()[:4], "little")
    nodes = tuple(replace(program, fingerprint=fingerprint) for program in programs)
    return NetworkProgram(problem.name, number, fingerprint, nodes)


def _program(
    design: Design,
    number: NumberFormat,
    input_range: Vector,
    schedule: Schedule,
    folder: str,
    scales: dict[str, Vector],
) -> Program:
    problem, plant = design.problem, design.problem.plant
    node, gains = problem.nodes[schedule.node], design.filters[schedule.node]
    names = {"y": node.sensors, "u": plant.inputs, "x": gains.states, "z": node.outputs}
    counts = {vector: scales.get(vector, np.ones(len(own))) for vector, own in names.items()}
    counts |= {"innovation": counts["y"], "corrected": counts["x"], "slot": counts["x"]}

    def signals(vector: str, offsets: Vector) -> tuple[Signal, ...]:
        stored = (offsets if number.fixed else offsets.astype(number.dtype)) + 0
        return tuple(map(Signal, names[vector], stored.tolist(), counts[vector].tolist()))

    stages = []
    for stage in real_stages(gains):
        stages.append(rounded(stage, number, counts, node.name))
        if number.fixed and stage.name == "predict" and stage.blocks:
            ranges = {"corrected": np.asarray(gains.state_range), "u": input_range}
            rest = remainder(stage, stages[-1], counts, ranges, scales["harmless"])
            stages.append(rounded(rest, number, counts, node.name))
    x0, u0 = plant.operating_point, plant.input_operating_point
    sensors = signals("y", product(node.C, x0) + product(node.Du, u0))
    spread = design.figures.nodes[schedule.node].innovation_std
    states, every = signals("x", gains.operating_point), tuple(range(len(gains.states)))
    values = tuple(replace(state, offset=0.0) for state in states)
    link = Source(problem.poll_every * len(node.listens_to), longest=SILENT_POLLS)
    return Program(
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
        inputs=signals("u", u0),
        states=states,
        outputs=signals("z", product(node.H, x0)),
        innovation_std=to_raw(number, [replace(s, offset=0.0) for s in sensors], spread),
        stages=tuple(stage for stage in stages if stage.blocks or stage.base != stage.target),
        wire=released_wire(len(states), number),
        values=values,
        sends=every,
        send=None,
        comparisons=(Comparison(every, values, link, every),) * len(node.listens_to),
        sampling=(Source(),) * len(sensors),
        settling=None,
        summed_guard=True,
    )


def _hashed(program: Program) -> Sequence[object]:
    signals = (*program.sensors, *program.inputs, *program.states, *program.outputs)
    return [
        *(program.prefix, program.number.name),
        *(program.schedule.poll_every, program.schedule.neighbours, program.hold),
        [(signal.offset, signal.scale) for signal in signals],
        [
            [stage.name, stage.shifts, [[b.source, b.matrix.tolist()] for b in stage.blocks]]
            for stage in program.stages
        ],
    ]
