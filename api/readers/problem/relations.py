"""What must hold between the tables of a problem file."""

from collections import Counter

from estimesh.design.limits import MOST_SIGNALS

from ..names import fold, listing, quote
from .plant import Fields
from .table import Table


def check_distinct(
    plant: Fields, nodes: list[Fields], tables: list[Table], mistakes: list[str]
) -> None:
    """Node names, the columns of a log and the columns of the estimates must each be distinct."""
    columns: dict[str, str] = {}

    def claim(where: str, name: str, owner: str, remedy: str) -> None:
        if fold(name) in columns:
            mistakes.append(
                f"{where}: a log could not tell {quote(name)} from {columns[fold(name)]}; {remedy}"
            )
        columns.setdefault(fold(name), f"{quote(name)}, {owner}")

    rename = "give each a name of its own, in more than letter case or spaces"
    for name in plant["inputs"] or ():
        claim("plant.inputs", name, "an input", rename)
    seen: set[str] = set()
    estimates: set[str] = set()
    for node, table in zip(nodes, tables, strict=True):
        name = node["name"]
        if name in seen:
            table.refuse("name", "two nodes have this name; rename one")
        elif name is not None:
            seen.add(name)
            key, remedy = "sensors", rename
            if table.has("measures") and not table.has("sensors"):
                key, remedy = "measures", "name this node's sensors in sensors"
            for sensor in node["sensors"] or ():
                claim(table.where + key, sensor, f"a sensor of node {quote(name)}", remedy)
            own = {f"{name}.{output}" for output in (node["outputs"] or ())[:MOST_SIGNALS]}
            for column in sorted(own & estimates):
                table.refuse("name", f"two estimates would be called {quote(column)}; rename one")
            estimates |= own


def check_inputs(table: Table, plant: Fields, nodes: list[Fields]) -> None:
    """Some node knows each input, and the others are told how fast it drifts."""
    names, drift, knowing = plant["inputs"], plant["input_drift"], _knowing(plant, nodes)
    if unknown := [names[k] for k, count in enumerate(knowing) if count == 0]:
        table.refuse(
            "inputs",
            f"no node knows {listing(unknown)}; add it to the inputs of a node, "
            "or make its column of B a disturbance, in E",
        )
    for k, count in enumerate(knowing):
        if 0 < count < len(nodes) and "input_drift" not in table.faulty:
            if drift is not None and drift[k] > 0:
                continue
            node = next(node["name"] for node in nodes if k not in node["inputs"])
            table.refuse(
                "input_drift",
                f"is {'missing' if drift is None else 'zero'}, but node {quote(str(node))} does "
                f"not know {quote(names[k])}; give how fast that input may change, "
                "in its units per √second",
            )


def check_network(table: Table, plant_table: Table, plant: Fields, nodes: list[Fields]) -> None:
    """A frame acts before the next poll, and a short one has the ranges for its scales."""
    latency, poll_every = table.get("latency"), table.get("poll_every")
    if latency and poll_every and latency > poll_every:
        table.refuse(
            "latency",
            f"is {latency}, but poll_every is {poll_every}, and a frame must arrive before the "
            f"next poll; raise poll_every to {latency}, or lower latency",
        )
    if not table.has("frame_bytes"):
        if table.get("crc") is False:
            table.refuse("crc", "only a short frame can go without; set frame_bytes, or remove crc")
        return
    needed = ["state_range"]
    if any(count < len(nodes) for count in _knowing(plant, nodes)):
        needed.append("input_range")
    if missing := [f"plant.{key}" for key in needed if not plant_table.has(key)]:
        table.refuse(
            "frame_bytes",
            f"needs {' and '.join(missing)}, to scale the values in a frame; "
            "give each signal's largest distance from its operating point",
        )


def _knowing(plant: Fields, nodes: list[Fields]) -> list[int]:
    """Per input, how many nodes know it. Empty when an earlier mistake hides that."""
    if not plant["inputs"] or not nodes or any(node["inputs"] is None for node in nodes):
        return []
    partly = [node["inputs"] for node in nodes if len(node["inputs"]) < len(plant["inputs"])]
    counts = Counter(k for known in partly for k in known)
    return [len(nodes) - len(partly) + counts[k] for k in range(len(plant["inputs"]))]
