"""The size of one count of each fixed-point signal."""

from dataclasses import dataclass

import numpy as np

from ..design.arrays import Vector
from ..design.errors import InputError
from ..design.network import Design
from .numbers import NumberFormat


@dataclass(frozen=True, eq=False)
class Scales:
    """One node's scales, each a power of two. Nodes that exchange frames share `states`."""

    sensors: Vector
    inputs: Vector
    states: Vector
    outputs: Vector


def choose_scales(design: Design, number: NumberFormat) -> tuple[Scales, ...]:
    """Scales from the declared ranges and the analysis."""
    problem = design.problem
    plant = problem.plant
    if plant.state_range is None or (plant.inputs and plant.input_range is None):
        raise InputError(f"{number.name} needs plant.state_range and plant.input_range")
    input_range = np.zeros(0) if plant.input_range is None else plant.input_range

    def scale(extent: Vector) -> Vector:
        extent = np.where(extent > 0, extent, 1.0) * (1.25 if number.bits == 16 else 16)
        return 2.0 ** (np.ceil(np.log2(extent)) - number.bits + 1)

    result = []
    for node, gains in zip(problem.nodes, design.filters, strict=True):
        assert gains.state_range is not None
        sensors = abs(node.C) @ plant.state_range + abs(node.Du) @ input_range
        result.append(
            Scales(
                scale(sensors + 6 * problem.noise_std(node)),
                scale(input_range),
                scale(gains.state_range),
                scale(abs(node.H) @ plant.state_range),
            )
        )
    return tuple(result)
