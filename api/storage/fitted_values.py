"""What a fit changes in a problem file, with as many digits as each value needs."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..design.fitting.model.fit import ModelFit
from ..design.fitting.noise.fit import NoiseFit
from ..design.fitting.screening import Signals
from ..design.model.problem import Problem
from ..design.numerics.arrays import dense, spans
from ..readers.names import fold
from .problem_text import Changes

NOISE_DIGITS = 4
MODEL_DIGITS = 8
EXACT_DIGITS = 12
"""For values whose small differences count: slow poles, and offsets far from zero."""


def noise_changes(problem: Problem, found: NoiseFit) -> Changes:
    """Each node's noise stays in the form that it was given in."""
    scales = np.array(_rounded([scale.value for scale in found.scales], 3))
    changes: Changes = {("plant", "E"): _rounded(dense(problem.plant.E) * scales, EXACT_DIGITS)}
    for i, rows in _sensor_rows(problem):
        node = problem.nodes[i]
        factors = [own.value / own.given for own in found.noise_std[rows]]
        key = "noise_density" if node.noise_is_density else "noise_std"
        changes["node", i, key] = _rounded(node.noise * factors, NOISE_DIGITS)
        if dense(node.Dw).any():
            changes["node", i, "Dw"] = _rounded(dense(node.Dw) * scales, EXACT_DIGITS)
        for k, own in found.offsets.items():
            if rows.start <= k < rows.stop:
                offsets: Any = changes.setdefault(("node", i, "offset"), node.offset.tolist())
                offsets[k - rows.start] = round(own.value, 2 - int(np.floor(np.log10(own.error))))
    return changes


def model_changes(
    problem: Problem, signals: Signals, found: ModelFit, tables: Mapping[str, Any]
) -> Changes:
    """Keys that the user set are kept."""
    columns = [fold(name) for name in signals.names]
    outputs = [columns.index(fold(name)) for name in problem.nodes[0].outputs]
    plant = {
        "outputs": list(problem.nodes[0].outputs),
        "time": "discrete",
        "input_operating_point": _rounded(found.input_operating_point, 15),
        "input_range": _rounded(found.input_range, 3),
        "state_range": _rounded(found.state_range, 3),
        "output_offset": _rounded(found.offset[outputs], EXACT_DIGITS),
        "A": _rounded(found.A, EXACT_DIGITS),
        "B": _rounded(found.B, MODEL_DIGITS),
        "E": _rounded(found.E, MODEL_DIGITS),
        "H": _rounded(found.C[outputs], MODEL_DIGITS),
        "Hu": _rounded(found.Du[outputs], EXACT_DIGITS) if found.Du[outputs].any() else [],
    }
    changes: Changes = {
        ("plant", key): value
        for key, value in plant.items()
        if np.size(value) and key not in tables.get("plant", {})
    }
    for i, rows in _sensor_rows(problem):
        every = [found.sample_every.get(k, 1) for k in range(rows.start, rows.stop)]
        node = {
            "sample_every": every if max(every) > 1 else [],
            "noise_std": _rounded(found.noise_std[rows], NOISE_DIGITS),
            "offset": _rounded(found.offset[rows], EXACT_DIGITS),
            "C": _rounded(found.C[rows], MODEL_DIGITS),
            "Du": _rounded(found.Du[rows], EXACT_DIGITS) if found.Du[rows].any() else [],
            "Dw": _rounded(found.Dw[rows], MODEL_DIGITS) if found.Dw[rows].any() else [],
        }
        changes |= {
            ("node", i, key): value
            for key, value in node.items()
            if value and key not in tables["node"][i]
        }
    return changes


def _sensor_rows(problem: Problem) -> list[tuple[int, slice]]:
    """Each node that has sensors, and their place among all."""
    rows = spans([len(node.sensors) for node in problem.nodes])
    return [(i, own) for i, own in enumerate(rows) if own.stop > own.start]


def _rounded(values: ArrayLike, digits: int) -> Any:
    array = np.asarray(values, dtype=float)
    return np.reshape([float(f"{v:.{digits}g}") for v in array.flat], array.shape).tolist()
