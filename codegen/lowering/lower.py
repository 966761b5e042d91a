"""From a Design to one Program per node."""

import hashlib
import json
import math
from collections.abc import Sequence
from dataclasses import fields, is_dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from ...design.model.network import Design
from ...design.model.schedule import linked_groups
from ...design.numerics.arrays import Operator, Vector
from ..names import design_identifier, node_identifiers
from ..program.numbers import NumberFormat, Signal, number_format, to_raw
from ..program.program import NetworkProgram, Program, Stage
from ..protocol.graph import relays
from ..protocol.schedule import Schedule, schedules
from ..protocol.wire import Wire, network_wire
from .carries import with_carries
from .links import with_links
from .ranges import filter_range, input_range, require_ranges
from .rounding import remainder, round_stage
from .scaling import Scales, choose_scales
from .sources import sensor_sources, settling, youth
from .stages import real_stages
from .version_1.lower import lower_version_1

_LABELS = ("name", "folder", "neighbours", "equation", "sample_time", "innovation_std")
"""Fields that no result of a node depends on."""


def lower(design: Design, number: str) -> NetworkProgram:
    """The network in the named number format. `check_format` says if that will do."""
    chosen, problem = number_format(number), design.problem
    require_ranges(problem, chosen)
    if design.rules == 1:
        return lower_version_1(design, chosen)
    scales = choose_scales(design, chosen) if chosen.fixed else None
    folders = node_identifiers([node.name for node in problem.nodes])
    wire, marks = wires(design, chosen), relays([node.listens_to for node in problem.nodes])
    programs = []
    for i, schedule in enumerate(schedules(problem, youth(design))):
        own = scales[i] if scales else None
        program = _signals(design, schedule, folders[i], chosen, wire[i], own)
        program = with_links(program, design, own, [marks[i, j] for j in schedule.neighbours])
        stages, sampling = _stages(program, design, own), sensor_sources(program, design)
        programs.append(replace(program, stages=stages, sampling=sampling))
    fingerprint = _fingerprint(programs)
    nodes = tuple(replace(program, fingerprint=fingerprint) for program in programs)
    known = tuple(node.inputs for node in problem.nodes)
    return NetworkProgram(problem.name, chosen, fingerprint, nodes, known)


def wires(design: Design, number: NumberFormat) -> dict[int, Wire]:
    """The form of each node's frames, by its place."""
    found: dict[int, Wire] = {}
    for group in linked_groups(design.problem):
        values = max(len(design.filters[i].T) for i in group)
        found |= dict.fromkeys(group, network_wire(design.problem, values, number))
    return found


def _signals(
    design: Design,
    schedule: Schedule,
    folder: str,
    number: NumberFormat,
    wire: Wire,
    scales: Scales | None,
) -> Program:
    """The Program as far as the caller sees it, with no operation yet."""
    problem, plant = design.problem, design.problem.plant
    node, gains = problem.nodes[schedule.node], design.filters[schedule.node]
    x0, u0, recovery = plant.operating_point, plant.input_operating_point, gains.recovery

    def signals(names: Sequence[str], offsets: Vector, kind: str) -> tuple[Signal, ...]:
        sizes = getattr(scales, kind) if scales else np.ones(len(names))
        stored = (offsets if number.fixed else offsets.astype(number.dtype)) + 0
        return tuple(map(Signal, names, stored.tolist(), sizes.tolist()))

    y0 = _product(node.C, x0) + _product(node.Du, u0) + node.offset
    z0 = _product(node.H, x0) + _product(node.Hu, u0) + node.output_offset
    sensors = signals(node.sensors, y0, "sensors")
    spread = design.figures.nodes[schedule.node].innovation_std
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
        inputs=signals([plant.inputs[k] for k in node.inputs], u0[list(node.inputs)], "inputs"),
        states=signals(gains.states, gains.operating_point, "states"),
        outputs=signals(node.outputs, z0, "outputs"),
        innovation_std=to_raw(number, [replace(s, offset=0.0) for s in sensors], spread),
        stages=(),
        wire=wire,
        values=(),
        sends=(),
        send=None,
        comparisons=(),
        sampling=(),
        settling=settling(recovery) if recovery else None,
    )


def _product(matrix: Operator, vector: Vector) -> Vector:
    """With exact sums: a BLAS library's last bit varies by machine."""
    rows = csr_array(matrix)
    terms, edges = rows.data * vector[rows.indices], rows.indptr
    return np.array([math.fsum(terms[edges[i] : edges[i + 1]]) for i in range(len(edges) - 1)])


def _stages(program: Program, design: Design, scales: Scales | None) -> tuple[Stage, ...]:
    index, stages = program.schedule.node, []
    for stage in real_stages(design.filters[index]):
        stages.append(stage)
        # An error in the prediction is made at every step, and a slow filter adds them all up.
        if scales and stage.name == "predict" and stage.blocks:
            inputs = input_range(design.problem)[list(design.problem.nodes[index].inputs)]
            ranges = {"corrected": filter_range(design, index), "u": inputs}
            stages.append(remainder(stage, program, ranges, scales.harmless_drift))
    rounded = (round_stage(stage, program) for stage in stages)
    used = tuple(stage for stage in rounded if stage.blocks or stage.base != stage.target)
    return with_carries(used, program, design, scales) if scales else used


def _fingerprint(programs: Sequence[Program]) -> int:
    """32 bits of a hash over all that decides what the nodes compute and send."""

    def plain(value: object) -> object:
        if not is_dataclass(value):
            return np.asarray(value).tolist()
        labels = () if isinstance(value, Schedule | NumberFormat) else _LABELS
        return [getattr(value, field.name) for field in fields(value) if field.name not in labels]

    text = json.dumps(programs, default=plain)
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:4], "little")
