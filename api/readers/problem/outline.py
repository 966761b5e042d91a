"""A problem that names its signals but has no model, for `fit` to identify one."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from estimesh.design.model.problem import Problem

from ..names import fold, quote
from .parse import check_version, parse_problem
from .table import raise_mistakes

_OF_PLANT = ("states", "B", "H", "Hu", "output_offset", "operating_point", "state_range")
_OF_NODE = ("C", "measures", "Du", "Dw", "offset", "noise_std", "noise_density")
_OF_STATES = ("estimates", "owns", "overlap", "Hc")


def is_outline(data: Mapping[str, Any]) -> bool:
    """Whether the tables leave the model to a fit."""
    plant = data.get("plant", {})
    return isinstance(plant, Mapping) and not plant.keys() & {"A", "E"}


def parse_outline(data: Mapping[str, Any], folder: Path, source: str) -> Problem:
    """The problem with a blank model of one state, so that it is checked as any other is.

    Its outputs are the sensors, unless it names some.
    """
    check_version(data, source)
    plant, nodes = dict(data.get("plant", {})), data.get("node")
    tables = [n for n in nodes if isinstance(n, Mapping)] if isinstance(nodes, list) else []
    sensors = [name for node in tables for name in _names(node, "sensors")]
    inputs = _names(plant, "inputs")
    outputs = _names(plant, "outputs") if "outputs" in plant else sensors
    design = data.get("design")
    mistakes = [
        f"{where}{key}: needs a model; remove it to have the model identified, or add A and E"
        for where, table, keys in (
            ("plant.", plant, _OF_PLANT),
            *((f"node {quote(str(n.get('name')))}: ", n, _OF_NODE + _OF_STATES) for n in tables),
            ("design.", design if isinstance(design, Mapping) else {}, _OF_STATES),
        )
        for key in keys
        if key in table
    ]
    if plant.get("time", "discrete") != "discrete":
        mistakes.append("plant.time: an identified model is discrete; remove this key")
    if tables and not sensors:
        mistakes.append("node: no node has sensors; list the columns of the log that each reads")
    if plant.get("outputs") == []:
        mistakes.append("plant.outputs: is empty; list the columns of the log to estimate")
    taken = {fold(str(name)) for name in inputs}
    mistakes += [
        f"plant.outputs: {quote(str(name))} is an input too; keep it in one of the two"
        for name in outputs
        if "outputs" in plant and fold(str(name)) in taken
    ]
    raise_mistakes(source, mistakes)
    blank = {"time": "discrete", "A": [[0]], "E": [[1]], "state_range": 1}
    blank |= {"B": [[0] * len(inputs)], "input_range": 1} if inputs else {}
    blank |= {"H": [[1]] * len(outputs), "outputs": outputs} if outputs else {}
    if isinstance(nodes, list):
        nodes = [_with_blank_sensors(node) for node in nodes]
    whole = {**data, "plant": blank | plant} | ({} if nodes is None else {"node": nodes})
    return parse_problem(whole, folder, source)


def _names(table: Mapping[str, Any], key: str) -> list[Any]:
    value = table.get(key, [])
    return value if isinstance(value, list) else [value]


def _with_blank_sensors(node: Any) -> Any:
    count = len(_names(node, "sensors")) if isinstance(node, Mapping) else 0
    return {**node, "C": [[1]] * count, "noise_std": 1} if count else node
