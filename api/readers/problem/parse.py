"""From the tables of a problem file to a Problem, with every mistake reported in one go."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from estimesh.design.errors import InputError
from estimesh.design.limits import MOST_NODES, MOST_STATES, check_size
from estimesh.design.model.problem import Node, Options, Plant, Problem

from ..matrices.arrays import describe_shape
from ..names import fold, quote
from .schema import VERSION, DesignKeys, NetworkKeys, NodeKeys, PlantKeys, ProblemKeys
from .table import Count, Table

# The values of a dataclass's fields, any of which may be None once a mistake is on record.
Fields = dict[str, Any]


@dataclass(frozen=True)
class _Shared:
    """What the nodes need to know of the plant."""

    states: Count
    inputs: Count
    disturbances: Count
    state_names: tuple[str, ...] | None
    input_names: tuple[str, ...] | None
    estimate: Fields


def parse_problem(data: Mapping[str, Any], folder: Path, source: str) -> Problem:
    """Check the tables. Matrix files are looked for from `folder`; `source` heads the message."""
    version = data.get("version")
    if isinstance(version, int) and version > VERSION:
        raise InputError(
            f"{source}: version {version} is newer than this estimesh reads ({VERSION}); "
            "upgrade estimesh"
        )
    mistakes: list[str] = []
    top = Table(ProblemKeys, data, "", folder, mistakes)
    plant, shared = _plant(Table(PlantKeys, top.get("plant"), "plant.", folder, mistakes))
    network = Table(NetworkKeys, top.get("network"), "network.", folder, mistakes)
    if (count := len(top.get("node") or [])) > MOST_NODES:
        top.refuse(
            "node", f"{count:,} nodes are beyond the limit of {MOST_NODES}; split the network"
        )
    tables = [
        Table(NodeKeys, node, _node_label(node, number), folder, mistakes)
        for number, node in enumerate(top.get("node") or [], 1)
    ]
    names = [table.get("name") for table in tables]
    nodes = [_node(table, shared, None if None in names else names) for table in tables]
    _check_distinct(plant, nodes, tables, mistakes)
    if tables and not any(
        table.has("C") or table.has("measures") or table.faulty for table in tables
    ):
        top.refuse("node", "no node has a sensor; give at least one a C")
    design = Table(DesignKeys, top.get("design") or {}, "design.", folder, mistakes)
    options = _options(design, shared, Count(len(tables) or None, "there are {} nodes"))
    if len(mistakes) == 1:
        raise InputError(f"{source}: {mistakes[0]}")
    if mistakes:
        raise InputError("\n  ".join([f"{source}: {len(mistakes)} mistakes", *mistakes]))
    problem = Problem(
        name=top.get("name"),
        plant=Plant(**plant),
        nodes=tuple(Node(**node) for node in nodes),
        sample_time=float(network.get("sample_time")),
        poll_every=int(network.get("poll_every")),
        loss=float(network.get("loss")),
        options=options,
        latency=int(network.get("latency")),
        frame_bytes=_whole(network.get("frame_bytes")),
        crc=network.get("crc"),
    )
    check_size(problem)
    return problem


def _node_label(node: Mapping[str, Any], number: int) -> str:
    name = node.get("name")
    return f"node {quote(name) if isinstance(name, str) else number}: "


def _numbered(prefix: str, count: Count) -> tuple[str, ...] | None:
    return None if count.size is None else tuple(f"{prefix}{i + 1}" for i in range(count.size))


def _or(value: Any, default: Any) -> Any:
    return default if value is None else value


def _whole(value: Any) -> int | None:
    return None if value is None else int(value)


def _size(matrix: Any, axis: int) -> int | None:
    return None if matrix is None else int(matrix.shape[axis])


def _plant(table: Table) -> tuple[Fields, _Shared]:
    named = Count(None, "", table.names("states"))
    A = table.matrix("A", named, named)
    if A is not None and not 0 < A.shape[0] == A.shape[1]:
        table.refuse("A", f"is {describe_shape(A.shape)}; it must be square, one row per state")
        A = None
    elif A is not None and len(A) > MOST_STATES:
        table.refuse(
            "A", f"{len(A):,} states are beyond the limit of {MOST_STATES}; reduce the model"
        )
        A = None
    states = Count(_size(A, 0), "the plant has {} states")
    state_names = table.names("states", states) if table.has("states") else _numbered("x", states)
    states = states._replace(names=state_names)
    named = Count(None, "", table.names("inputs"))
    B = table.matrix("B", states, named) if table.has("B") else np.zeros((states.size or 0, 0))
    reason = "B has {} columns" if table.has("B") else "there is no B"
    inputs = Count(_size(B, 1), reason, named.names)
    E = table.matrix("E", rows=states)
    if E is not None and E.size == 0:
        table.refuse("E", "is empty; give it a column for each disturbance")
    plant = {
        "time": table.get("time"),
        "A": A,
        "B": B,
        "E": E,
        "states": state_names,
        "inputs": table.names("inputs", inputs) or _numbered("u", inputs),
        "operating_point": _or(table.vector("operating_point", states), np.zeros(states.size or 0)),
        "input_operating_point": _or(
            table.vector("input_operating_point", inputs), np.zeros(inputs.size or 0)
        ),
        "state_range": table.vector("state_range", states, positive=True),
        "input_range": table.vector("input_range", inputs, positive=True),
        "input_drift": table.vector("input_drift", inputs),
    }
    if inputs.size == 0:
        plant["input_range"] = np.zeros(0)
    if table.has("H"):
        H = table.matrix("H", Count(None, "", table.names("outputs")), states)
        if H is not None and H.size == 0:
            table.refuse("H", "is empty; give it a row for each output, or leave it out")
        rows = Count(_size(H, 0), "H has {} rows")
        estimate = {"H": H, "outputs": table.names("outputs", rows) or _numbered("z", rows)}
    else:
        estimate = _chosen_states(table, "outputs", state_names, inputs)
    names: Any = estimate["outputs"]
    outputs = Count(_size(estimate["H"], 0) or None, "there are {} outputs", names)
    estimate["Hu"] = _or(
        table.matrix("Hu", outputs, inputs), np.zeros((outputs.size or 0, inputs.size or 0))
    )
    estimate["output_offset"] = _or(
        table.vector("output_offset", outputs), np.zeros(outputs.size or 0)
    )
    disturbances = Count(_size(E, 1), "E has {} columns")
    return plant, _Shared(states, inputs, disturbances, state_names, plant["inputs"], estimate)


def _chosen_states(table: Table, key: str, states: tuple[str, ...] | None, inputs: Count) -> Fields:
    """The outputs that are the states named by `key`, or all states without it."""
    chosen = table.indices(key, states, "state")
    if chosen == ():
        table.refuse(key, "is empty; name at least one state, or leave it out")
    states = states or ()
    rows = list(chosen or range(len(states)))
    return {
        "H": np.eye(len(states))[rows],
        "outputs": tuple(states[i] for i in rows),
        "Hu": np.zeros((len(rows), inputs.size or 0)),
        "output_offset": np.zeros(len(rows)),
    }


def _node(table: Table, shared: _Shared, names: list[str] | None) -> Fields:
    name = table.get("name")
    listens_to = table.indices("listens_to", names, "node") if table.has("listens_to") else ()
    if names and any(names[j] == name for j in listens_to or ()):
        table.refuse("listens_to", "a node cannot listen to itself; remove its own name")
    neighbours = Count(None if listens_to is None else len(listens_to), "it listens to {} nodes")
    return {
        "name": name,
        **_sensors(table, shared),
        **(
            _chosen_states(table, "estimates", shared.state_names, shared.inputs)
            if table.has("estimates")
            else shared.estimate
        ),
        "listens_to": listens_to,
        "weights": _or(
            table.vector("weights", neighbours, positive=True), np.ones(neighbours.size or 0)
        ),
        "owns": table.indices("owns", shared.state_names, "state") or (),
        "inputs": (
            table.indices("inputs", shared.input_names, "input")
            if table.has("inputs")
            else tuple(range(shared.inputs.size or 0))
        ),
    }


def _sensors(table: Table, shared: _Shared) -> Fields:
    measured = table.indices("measures", shared.state_names, "state")
    named = Count(None, "", table.names("sensors") or table.names("measures"))
    if table.has("measures"):
        C = None if measured is None else np.eye(shared.states.size or 0)[list(measured)]
    elif table.has("C"):
        C = table.matrix("C", named, shared.states)
    else:
        C = np.zeros((0, shared.states.size or 0))
        keys = ("sensors", "noise_std", "noise_density", "Du", "Dw")
        given = [key for key in keys if table.has(key) and str(table.get(key)) != "[]"]
        if given:
            table.refuse(
                "C", f"is missing, though {given[0]} is given; add C, or remove {given[0]}"
            )
            C = None
    rows = Count(_size(C, 0) if shared.states.size else None, "C has {} rows", named.names)
    is_density = table.has("noise_density")
    if is_density and table.has("noise_std"):
        table.refuse("noise_std", "is given beside noise_density; keep one of the two")
    elif _size(C, 0) and not (is_density or table.has("noise_std")):
        table.refuse("noise_std", "is missing; give each sensor's standard deviation per sample")
    noise = table.vector("noise_density" if is_density else "noise_std", rows, positive=True)
    every = table.vector("sample_every", rows, positive=True)
    valid = table.matrix("valid_range", columns=Count(2, "a range has {} ends"))
    return {
        "sensors": table.names("sensors", rows)
        or table.names("measures")
        or _numbered(f"{table.get('name')}.y", rows),
        "C": C,
        **{
            key: _or(table.matrix(key, rows, count), np.zeros((rows.size or 0, count.size or 0)))
            for key, count in (("Du", shared.inputs), ("Dw", shared.disturbances))
        },
        "noise": _or(noise, np.zeros(0)),
        "noise_is_density": is_density,
        "offset": _or(table.vector("offset", rows), np.zeros(rows.size or 0)),
        "sample_every": tuple(map(int, _or(every, np.ones(rows.size or 0)))),
        "valid_range": None if valid is None else np.resize(valid, (rows.size or 0, 2)),
        "gate": table.vector("gate", rows, positive=True),
    }


def _check_distinct(
    plant: Fields, nodes: list[Fields], tables: list[Table], mistakes: list[str]
) -> None:
    """Node names, the columns of a log and the columns of the estimates must each be distinct."""
    columns: dict[str, str] = {}

    def claim(where: str, name: str, owner: str) -> None:
        if fold(name) in columns:
            mistakes.append(
                f"{where}: a log could not tell {quote(name)} from {columns[fold(name)]}; "
                "give each a name of its own, in more than letter case or spaces"
            )
        columns.setdefault(fold(name), f"{quote(name)}, {owner}")

    for name in plant["inputs"] or ():
        claim("plant.inputs", name, "an input")
    seen: set[str] = set()
    estimates: set[str] = set()
    for node, table in zip(nodes, tables, strict=True):
        name = node["name"]
        if name in seen:
            table.refuse("name", "two nodes have this name; rename one")
        elif name is not None:
            seen.add(name)
            for sensor in node["sensors"] or ():
                claim(f"{table.where}sensors", sensor, f"a sensor of node {quote(name)}")
            own = {f"{name}.{output}" for output in node["outputs"] or ()}
            for column in sorted(own & estimates):
                table.refuse("name", f"two estimates would be called {quote(column)}; rename one")
            estimates |= own


def _options(table: Table, shared: _Shared, nodes: Count) -> Options:
    rho = table.get("rho")
    epsilon_bar = table.vector("epsilon_bar", nodes)
    if epsilon_bar is not None and (epsilon_bar < 0).any():
        table.refuse("epsilon_bar", f"holds {epsilon_bar.min():g}; no entry may be below zero")
    return Options(
        method=table.get("method"),
        objective=table.get("objective"),
        tune=table.get("tune"),
        alpha=table.vector("alpha", nodes, positive=True),
        epsilon=table.vector("epsilon", nodes, positive=True),
        epsilon_bar=epsilon_bar,
        Hc=table.matrix("Hc", columns=shared.states),
        gamma=table.vector("gamma", nodes, positive=True),
        m=table.vector("m", nodes, positive=True),
        rho=None if rho is None else float(rho),
        optimize=table.get("optimize"),
        overlap=_whole(table.get("overlap")),
        outages=table.get("outages"),
        tolerance=table.get("tolerance"),
    )
