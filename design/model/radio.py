"""What fits into a version 2 frame."""

import numpy as np

from ..errors import InputError
from ..numerics.arrays import Vector
from .network import NodeFilter
from .problem import Problem
from .schedule import frame_overhead

VALUE_BYTES = 2


def frame_bytes(problem: Problem, values: int) -> int:
    """The length of a frame with so many values."""
    return frame_overhead(problem) + VALUE_BYTES * values


def values_that_fit(problem: Problem) -> int:
    """Within `frame_bytes`; refuses a budget that holds none."""
    assert problem.frame_bytes is not None
    if problem.extended_range is None:
        raise InputError(
            "network.frame_bytes: short frames take their scales from plant.state_range, and from "
            "plant.input_range for inputs that not every node knows; add them"
        )
    if problem.frame_bytes < (least := frame_bytes(problem, 1)):
        raise InputError(
            f"network.frame_bytes: {problem.frame_bytes} bytes hold no value beside the frame's "
            f"own {frame_overhead(problem)}; the smallest frame has {least} bytes"
        )
    return (problem.frame_bytes - frame_overhead(problem)) // VALUE_BYTES


def value_scale(own: NodeFilter) -> Vector:
    """The least count at which 16 bits hold each value, with a quarter to spare, while the states
    keep to their ranges."""
    assert own.state_range is not None
    reach = 1.25 * np.abs(own.T) @ own.state_range
    scale: Vector = np.ldexp(1.0, np.frexp(reach)[1] - 15)
    return scale
