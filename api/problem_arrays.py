"""A problem from arrays or a state-space object, checked exactly as a problem file is."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .design.errors import InputError
from .design.model.problem import Problem
from .readers.names import quote, suggestion
from .readers.problem.parse import parse_problem

_SOURCE = "make_problem"


def make_problem(
    system: Any = None,
    *,
    name: str,
    nodes: Sequence[Mapping[str, Any]],
    sample_time: float | None = None,
    poll_every: int = 1,
    loss: float = 0.0,
    latency: int = 1,
    frame_bytes: int | None = None,
    crc: bool = True,
    design: Mapping[str, Any] | None = None,
    disturbances: Sequence[str | int] = (),
    **plant: Any,
) -> Problem:
    """Make a problem. `plant`, each of `nodes` and `design` take the problem file's keys.

    `system` is a StateSpace of python-control or SciPy. It gives time, A, B, the names and, if it
    is discrete, the sample time. Its inputs that are listed in `disturbances` become E. A node
    with neither C nor measures lists in `sensors` the system's outputs that it reads, by name or
    index. Any matrix may be a SciPy sparse array.
    """
    tables: list[Any] = _plain(list(nodes))
    if system is not None:
        model = _System(system, disturbances)
        if overlap := sorted(plant.keys() & model.matrices().keys()):
            raise InputError(f"{_SOURCE}: {overlap[0]} comes from the system; leave it out")
        sample_time = model.sample_time(sample_time)
        plant = {**model.defaults(), **model.matrices(), **plant}
        tables = [model.with_sensors(node) if isinstance(node, dict) else node for node in tables]
    elif len(disturbances):
        raise InputError(f"{_SOURCE}: disturbances names inputs of a system; with arrays, give E")
    network = {"sample_time": sample_time, "poll_every": poll_every, "loss": loss}
    network |= {"latency": latency, "frame_bytes": frame_bytes, "crc": crc}
    data = {"name": name, "plant": plant, "network": network, "node": tables, "design": design}
    return parse_problem(_plain(data), Path(), _SOURCE)


def _plain(value: Any) -> Any:
    """As TOML would give it: lists for tuples, Python's own scalars, and no key that is None."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic) or (isinstance(value, np.ndarray) and value.dtype.kind == "U"):
        return value.tolist()
    return str(value) if isinstance(value, Path) else value


class _System:
    """A state-space object, with its inputs divided into known ones and disturbances."""

    def __init__(self, system: Any, disturbances: Sequence[str | int]) -> None:
        if not all(hasattr(system, key) for key in ("A", "B", "C", "D", "dt")):
            raise InputError(
                f"{_SOURCE}: a {type(system).__name__} is not a state-space system; "
                "convert it with control.ss(system), or pass A=, B= and E="
            )
        self.system = system
        self.inputs = self._labels("input", "u", system.B.shape[1])
        self.outputs = self._labels("output", "y", system.C.shape[0])
        self.unknown = _places(disturbances, self.inputs, "input")
        self.known = [i for i in range(len(self.inputs)) if i not in self.unknown]

    def _labels(self, kind: str, letter: str, count: int) -> list[str]:
        labels = getattr(self.system, f"{kind}_labels", None)
        return list(labels or (f"{letter}{i + 1}" for i in range(count)))

    def sample_time(self, given: float | None) -> float | None:
        dt = self.system.dt
        if not dt or dt is True:
            return given
        if given is not None and not math.isclose(given, dt):
            raise InputError(
                f"{_SOURCE}: sample_time is {given:g}, but the system's dt is {dt:g}; leave it out"
            )
        return float(dt)

    def defaults(self) -> dict[str, Any]:
        return {
            "states": self._labels("state", "x", len(self.system.A)),
            "inputs": [self.inputs[i] for i in self.known],
        }

    def matrices(self) -> dict[str, Any]:
        A, B = self.system.A, self.system.B
        time = "discrete" if self.system.dt else "continuous"
        E = {"E": B[:, self.unknown]} if self.unknown else {}
        return {"time": time, "A": A, "B": B[:, self.known], **E}

    def with_sensors(self, node: dict[str, Any]) -> dict[str, Any]:
        if "C" in node or "measures" in node or "sensors" not in node:
            return node
        rows = _places(node["sensors"], self.outputs, "output")
        D = self.system.D[rows]
        return {
            "C": self.system.C[rows],
            "Du": D[:, self.known],
            "Dw": D[:, self.unknown] if self.unknown else None,
            **node,
            "sensors": [self.outputs[i] for i in rows],
        }


def _places(chosen: Sequence[str | int] | str | int, labels: list[str], kind: str) -> list[int]:
    places = []
    for item in [chosen] if isinstance(chosen, str | int) else chosen:
        if item not in labels and item not in range(len(labels)):
            hint = suggestion(str(item), labels)
            raise InputError(f"{_SOURCE}: the system has no {kind} {quote(str(item))}; {hint}")
        places.append(labels.index(item) if isinstance(item, str) else int(item))
    return places
