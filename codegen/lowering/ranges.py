"""How far each signal goes while the plant keeps to its declared ranges."""

import numpy as np

from ...design.errors import InputError
from ...design.model.network import Design
from ...design.model.problem import Node, Problem
from ...design.numerics.arrays import Operator, Vector
from ..program.numbers import NumberFormat


def require_ranges(problem: Problem, number: NumberFormat) -> None:
    """Refuse fixed point for a problem that does not say how large its signals get."""
    plant = problem.plant
    missing = ["plant.state_range"] * (plant.state_range is None)
    missing += ["plant.input_range"] * (bool(plant.inputs) and plant.input_range is None)
    if missing and number.fixed:
        raise InputError(
            f"{number.name} takes its scales from {' and '.join(missing)}, which the problem does "
            "not give; add each signal's largest distance from its operating point, or use f32"
        )


def input_range(problem: Problem) -> Vector:
    """Of all the plant's inputs; zero where there is none."""
    plant = problem.plant
    return np.zeros(len(plant.inputs)) if plant.input_range is None else plant.input_range


def sensor_range(problem: Problem, node: Node) -> Vector:
    """Of the node's sensors, without their noise."""
    return _of_plant(problem, node.C, node.Du)


def output_range(problem: Problem, node: Node) -> Vector:
    """Of the node's outputs, without their errors."""
    return _of_plant(problem, node.H, node.Hu)


def filter_range(design: Design, index: int) -> Vector:
    """Of the node's own states."""
    ranges = design.filters[index].state_range
    assert ranges is not None
    return ranges


def reach(matrix: Operator, ranges: Vector) -> Vector:
    """Of the matrix times a vector with these ranges."""
    result: Vector = abs(matrix) @ ranges
    return result


def _of_plant(problem: Problem, on_states: Operator, on_inputs: Operator) -> Vector:
    assert problem.plant.state_range is not None
    return reach(on_states, problem.plant.state_range) + reach(on_inputs, input_range(problem))
