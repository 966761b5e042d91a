"""From the tables of a problem file to a Problem, with every mistake reported in one go."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from estimesh.design.errors import InputError
from estimesh.design.limits import MOST_NODES, check_size
from estimesh.design.model.problem import Node, Options, Plant, Problem

from ..names import quote
from .nodes import read_node
from .plant import Model, read_plant
from .relations import check_distinct, check_inputs, check_network
from .schema import VERSION, DesignKeys, NetworkKeys, NodeKeys, PlantKeys, ProblemKeys
from .table import Count, Table, places, raise_mistakes


def parse_problem(data: Mapping[str, Any], folder: Path, source: str) -> Problem:
    """Check the tables. Matrix files are looked for from `folder`; `source` heads the message."""
    check_version(data, source)
    if lacks_model(data):
        raise InputError(
            f"{source}: [plant] has no model; add time, A and E, "
            "or identify them from a recording with estimesh fit"
        )
    mistakes: list[str] = []
    top = Table(ProblemKeys, data, "", folder, mistakes)
    plant_table = Table(PlantKeys, top.get("plant"), "plant.", folder, mistakes)
    plant, model = read_plant(plant_table)
    network = Table(NetworkKeys, top.get("network"), "network.", folder, mistakes)
    tables = node_tables(top, NodeKeys)
    names = [table.get("name") for table in tables]
    local = isinstance(top.get("design"), Mapping) and "overlap" in top.get("design")
    owned = any(table.has("owns") for table in tables)
    by_name = None if None in names else places(names)
    nodes = [read_node(table, model, by_name, local and owned) for table in tables]
    check_distinct(plant, nodes, tables, mistakes)
    check_inputs(plant_table, plant, nodes)
    check_network(network, plant_table, plant, nodes)
    if tables and not any(
        table.has("C") or table.has("measures") or table.faulty for table in tables
    ):
        top.refuse("node", "no node has a sensor; give at least one a C, or measures")
    design = Table(DesignKeys, top.get("design") or {}, "design.", folder, mistakes)
    options = _options(design, model, Count(len(tables) or None, "there are {} nodes"))
    if tables and options.overlap is not None and not owned:
        design.refuse(
            "overlap", "needs the plant's subsystems; list each node's own states in its owns"
        )
    raise_mistakes(source, mistakes)
    problem = Problem(
        name=top.get("name"),
        plant=Plant(**plant),
        nodes=tuple(Node(**node) for node in nodes),
        sample_time=float(network.get("sample_time")),
        poll_every=int(network.get("poll_every")),
        loss=float(network.get("loss")),
        options=options,
        latency=int(network.get("latency")),
        frame_bytes=_optional(int, network.get("frame_bytes")),
        crc=network.get("crc"),
    )
    check_size(problem)
    return problem


def check_version(data: Mapping[str, Any], source: str) -> None:
    """Refuse a later release's file, before any of its keys is called unknown."""
    version = data.get("version")
    if isinstance(version, int) and version > VERSION:
        raise InputError(
            f"{source}: version {version} is newer than this estimesh reads ({VERSION}); "
            "upgrade estimesh"
        )


def lacks_model(data: Mapping[str, Any]) -> bool:
    """Whether the tables only name the signals, for `fit` to identify the plant."""
    plant = data.get("plant")
    return isinstance(plant, Mapping) and "outputs" in plant and not plant.keys() & {"A", "E"}


def node_tables(top: Table, keys: Any) -> list[Table]:
    """The [[node]] tables, each with its name at the head of its mistakes."""
    if (count := len(top.get("node") or [])) > MOST_NODES:
        top.refuse(
            "node", f"{count:,} nodes are beyond the limit of {MOST_NODES:,}; split the network"
        )
    tables = []
    for number, node in enumerate(top.get("node") or [], 1):
        label = quote(node["name"]) if isinstance(node.get("name"), str) else number
        tables.append(Table(keys, node, f"node {label}: ", top.folder, top.mistakes))
    return tables


def _optional(kind: type, value: Any) -> Any:
    return None if value is None else kind(value)


def _options(table: Table, model: Model, nodes: Count) -> Options:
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
        Hc=table.matrix("Hc", columns=model.states),
        gamma=table.vector("gamma", nodes, positive=True),
        m=table.vector("m", nodes, positive=True),
        rho=_optional(float, table.get("rho")),
        optimize=table.get("optimize"),
        overlap=_optional(int, table.get("overlap")),
        outages=table.get("outages"),
        tolerance=_optional(float, table.get("tolerance")),
    )
