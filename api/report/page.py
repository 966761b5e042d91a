"""Gathers what the report shows. It holds no date or path, so the page is reproducible."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from jinja2 import Environment, FileSystemLoader, StrictUndefined
from numpy.typing import NDArray

from estimesh import __version__, templates
from estimesh.codegen.build import Build
from estimesh.codegen.program.program import Status
from estimesh.design.model.problem import Problem, polled_slot
from estimesh.design.numerics.arrays import Vector
from estimesh.harness.checks.verify import Verification
from estimesh.report import summary
from estimesh.report.design_summary import BURSTS, design_rows, left_out
from estimesh.report.radio import frame_layout, radio_rates
from estimesh.running import Run, simulate
from estimesh.wording import counted, figure

from . import drawing
from .network_map import draw_map

STEPS = 400
MOST_POLLS = 8
MOST_DETAILED = 16
"""A larger network gets a map, and only its worst nodes are shown in full."""
MOST_TRACED_NODES = 12
MOST_TRACES = 6
MOST_NAMES = 6


@dataclass(frozen=True)
class Scale:
    """One fixed-point signal."""

    kind: str
    name: str
    offset: float
    count: float
    full_scale: float
    declared: float | None
    """How far the declared ranges let it go."""
    bound: float | None


def report_html(build: Build, verification: Verification, warnings: Sequence[str]) -> str:
    """The whole page, which needs no other file."""
    design, problem = build.design, build.design.problem
    steps = max(60, min(STEPS, 16 * STEPS // len(problem.nodes)))
    run = simulate(build, steps, engine="reference")
    rates = radio_rates(design, build.network.number)
    polls = min(MOST_POLLS, max(1, problem.cycle // problem.poll_every))
    order, crowded = list(range(len(problem.nodes))), len(problem.nodes) > MOST_DETAILED
    if crowded:
        order.sort(key=lambda i: -design.figures.nodes[i].rms.network)
    nodes = [
        {
            "index": i,
            "node": problem.nodes[i],
            "program": build.network.nodes[i],
            "figures": design.figures.nodes[i],
            "filter": design.filters[i],
            "settling": drawing.draw_spans(_settling(run, problem.nodes[i].name)),
            "rate": rates[i],
            "polls": [_polled(problem, i, poll) for poll in range(polls)],
            "traces": _traces(problem, i, run) if rank < MOST_TRACED_NODES else [],
            "scales": _scales(build, i) if rank < MOST_DETAILED else [],
        }
        for rank, i in enumerate(order)
    ]
    senders = [program for program in build.network.nodes if program.schedule.listeners]
    wires = Counter(program.wire for program in senders)
    environment = Environment(
        loader=FileSystemLoader(templates.FOLDER / "report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters |= {"figure": figure, "counted": counted, "names": _names}
    return environment.get_template("report.html.j2").render(
        version=__version__,
        build=build,
        design=design,
        problem=problem,
        rows=[
            *design_rows(design),
            *summary.build_rows(build),
            *summary.verification_rows(verification),
        ],
        verification=verification,
        graph=None if crowded else drawing.draw_graph(problem),
        map=draw_map(design) if crowded else None,
        left_out=left_out(design),
        bursts=BURSTS,
        frames=[(wire, frame_layout(wire), count) for wire, count in wires.most_common(MOST_NAMES)],
        drawing=drawing,
        steps=[f"step {poll * problem.poll_every}" for poll in range(polls)],
        warnings=[*design.warnings, *warnings],
        nodes=nodes[:MOST_DETAILED],
        others=nodes[MOST_DETAILED:],
        run=run,
        bounds=build.bounds,
    )


def _names(names: Iterable[str]) -> str:
    every = list(names)
    rest = len(every) - MOST_NAMES
    return (", ".join(map(figure, every[:MOST_NAMES])) or "none") + f" and {rest:,} more" * (
        rest > 0
    )


def _polled(problem: Problem, index: int, poll: int) -> str | None:
    neighbours = problem.nodes[index].listens_to
    slot = polled_slot(poll * problem.poll_every, problem.poll_every, len(neighbours))
    return None if slot is None else problem.nodes[neighbours[slot]].name


def _settling(run: Run, node: str) -> NDArray[np.bool_]:
    return np.asarray(run.status[node] & Status.SETTLING, bool)


def _traces(problem: Problem, index: int, run: Run) -> list[drawing.Trace]:
    node = problem.nodes[index]
    keys = {output: f"{node.name}.{output}" for output in node.outputs[:MOST_TRACES]}
    settling = _settling(run, node.name)
    return [
        drawing.draw_trace(name, run.truth[key], run.estimates[key], settling)
        for name, key in keys.items()
    ]


def _scales(build: Build, index: int) -> list[Scale]:
    program, plant = build.network.nodes[index], build.design.problem.plant
    node = build.design.problem.nodes[index]
    bounds = build.bounds
    if bounds is None or plant.state_range is None or plant.input_range is None:
        return []
    distances = [bound.distance for bound in bounds.outputs if bound.node == node.name]
    states, inputs = plant.state_range, plant.input_range
    declared: dict[str, Vector | None] = {
        "sensor": abs(node.C) @ states + abs(node.Du) @ inputs,
        "input": inputs[list(node.inputs)],
        "state": build.design.filters[index].state_range,
        "output": abs(node.H) @ states + abs(node.Hu) @ inputs,
    }
    return [
        Scale(
            kind,
            signal.name,
            signal.offset,
            signal.scale,
            signal.scale * program.number.highest,
            None if extent is None else float(extent[i]),
            distances[i] if kind == "output" else None,
        )
        for kind, extent in declared.items()
        for i, signal in enumerate(getattr(program, f"{kind}s"))
    ]
