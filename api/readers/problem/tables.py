"""From a Problem back to the tables of a problem file."""

from dataclasses import fields
from typing import Any

import numpy as np
from scipy import sparse

from estimesh.design.errors import InputError
from estimesh.design.model.problem import Node, Options, Problem
from estimesh.design.numerics.arrays import Operator, selection

from .plant import Fields
from .table import places


def problem_tables(problem: Problem) -> Fields:
    """The tables that `parse_problem` turns into the same problem, without keys at their default.

    The values are plain TOML, but for a large plant's matrices, which stay sparse.
    """
    plant, states = problem.plant, places(problem.plant.states)
    others = [node for node in problem.nodes if not _outputs_states(node, states)]
    if any(not _same_outputs(node, others[0]) for node in others):
        raise InputError("its nodes have different H; a problem file has one H for all nodes")
    table = {
        "time": plant.time,
        "states": plant.states,
        "inputs": plant.inputs or None,
        "A": plant.A,
        "B": plant.B if plant.inputs else None,
        "E": plant.E,
        "operating_point": _unless_zero(plant.operating_point),
        "input_operating_point": _unless_zero(plant.input_operating_point),
        "state_range": plant.state_range,
        "input_range": plant.input_range if plant.inputs else None,
        "input_drift": plant.input_drift,
    }
    for node in others[:1]:
        table |= {"outputs": node.outputs, "H": node.H, "Hu": _unless_zero(node.Hu)}
        table["output_offset"] = _unless_zero(node.output_offset)
    network = {"sample_time": problem.sample_time}
    network |= _changed(problem, ("poll_every", "loss", "latency", "frame_bytes", "crc"))
    design = _changed(problem.options, tuple(field.name for field in fields(Options)))
    plain = not others and problem.options.overlap is None
    nodes = [
        _node(problem, node)
        | ({} if plain and node.outputs == plant.states else {"estimates": node.outputs})
        if _outputs_states(node, states)
        else _node(problem, node)
        for node in problem.nodes
    ]
    tables = {"name": problem.name, "plant": table, "network": network, "node": nodes}
    result: Fields = _plain(tables | {"design": design or None})
    return result


def _node(problem: Problem, node: Node) -> Fields:
    plant = problem.plant
    sensors = {
        "sensors": node.sensors,
        "C": node.C,
        "Du": _unless_zero(node.Du),
        "Dw": _unless_zero(node.Dw),
        "offset": _unless_zero(node.offset),
        "noise_density" if node.noise_is_density else "noise_std": node.noise,
        "sample_every": node.sample_every if max(node.sample_every, default=1) > 1 else None,
        "valid_range": node.valid_range,
        "gate": node.gate,
    }
    knows_all = node.inputs == tuple(range(len(plant.inputs)))
    return {
        "name": node.name,
        **(sensors if node.sensors else {}),
        "inputs": None if knows_all else [plant.inputs[k] for k in node.inputs],
        "owns": [plant.states[k] for k in node.owns] or None,
        "listens_to": [problem.nodes[k].name for k in node.listens_to] or None,
        "weights": node.weights if (node.weights != 1).any() else None,
    }


def _outputs_states(node: Node, states: dict[str, int]) -> bool:
    rows = [states.get(name, -1) for name in node.outputs]
    return (
        -1 not in rows
        and _unless_zero(sparse.csr_array(node.H) - selection(rows, len(states))) is None
        and _unless_zero(node.Hu) is None
        and not node.output_offset.any()
    )


def _same_outputs(one: Node, other: Node) -> bool:
    return one.outputs == other.outputs and all(
        _unless_zero(getattr(one, key) - getattr(other, key)) is None
        for key in ("H", "Hu", "output_offset")
    )


def _unless_zero(array: Operator) -> Operator:
    return array if len(array.nonzero()[0]) else None


def _changed(record: Any, names: tuple[str, ...]) -> Fields:
    defaults = {field.name: field.default for field in fields(record)}
    values = {name: getattr(record, name) for name in names}
    return {
        name: value
        for name, value in values.items()
        if isinstance(value, np.ndarray) or value != defaults[name]
    }


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value
