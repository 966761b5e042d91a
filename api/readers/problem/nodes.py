"""A [[node]] table."""

from collections.abc import Mapping

import numpy as np

from estimesh.design.limits import MOST_POLL_EVERY
from estimesh.design.numerics.arrays import Matrix, Operator

from ..matrices.arrays import describe_shape
from .plant import Fields, Model, counted, labelled, vector_or_zeros
from .table import ANY, Count, Table

_OF_SENSORS = (
    *("sensors", "noise_std", "noise_density", "Du", "Dw"),
    *("offset", "sample_every", "valid_range", "gate"),
)


def read_node(table: Table, model: Model, nodes: Mapping[str, int] | None, local: bool) -> Fields:
    """The Node's fields. `nodes` has each node's place; `local` says that `overlap` is set."""
    name = table.get("name")
    listens_to = table.indices("listens_to", nodes, "node") if table.has("listens_to") else ()
    if listens_to and name in (table.names("listens_to") or ()):
        table.refuse("listens_to", "a node cannot listen to itself; remove its own name")
    neighbours = Count(None if listens_to is None else len(listens_to), "it listens to {} nodes")
    sensors = _sensors(table, model)
    owns = table.indices("owns", model.state_places, "state") or ()
    estimate = _estimate(table, model, owns, local)
    weights = table.vector("weights", neighbours, positive=True)
    known = table.indices("inputs", model.input_places, "input")
    return {
        "name": name,
        **sensors,
        **estimate,
        "listens_to": listens_to,
        "weights": np.ones(neighbours.size or 0) if weights is None else weights,
        "owns": owns,
        "inputs": known if table.has("inputs") else model.all_inputs,
    }


def _estimate(table: Table, model: Model, owns: tuple[int, ...], local: bool) -> Fields:
    if table.has("estimates"):
        return model.chosen_states(table, "estimates")
    if not local or model.estimate_given:
        return model.estimate
    if not owns and "owns" not in table.faulty and model.state_places is not None:
        table.refuse(
            "owns",
            "is missing, and design.overlap needs it; list this node's own states, "
            "or give it estimates",
        )
    return model.state_outputs(owns)


def _sensors(table: Table, model: Model) -> Fields:
    key = "sensors" if table.has("sensors") or not table.has("measures") else "measures"
    C = _sensor_matrix(table, model)
    reason = "it measures {} states" if table.has("measures") else "C has {} rows"
    rows = counted(
        table, key, C if model.states.size else None, 0, reason, f"{table.get('name')}.y"
    )
    is_density = table.has("noise_density")
    if is_density and table.has("noise_std"):
        table.refuse("noise_std", "is given beside noise_density; keep one of the two")
    elif C is not None and C.shape[0] and not (is_density or table.has("noise_std")):
        table.refuse("noise_std", "is missing; give each sensor's standard deviation per sample")
    noise = table.vector("noise_density" if is_density else "noise_std", rows, positive=True)
    return {
        "sensors": rows.names,
        "C": C,
        "Du": model.matrix(table, "Du", rows, model.inputs),
        "Dw": model.matrix(table, "Dw", rows, model.disturbances),
        "noise": np.zeros(0) if noise is None else noise,
        "noise_is_density": is_density,
        "offset": vector_or_zeros(table, "offset", rows),
        "sample_every": _sample_every(table, rows),
        "valid_range": _valid_range(table, rows),
        "gate": table.vector("gate", rows, positive=True, endless=True),
    }


def _sensor_matrix(table: Table, model: Model) -> Operator:
    if table.has("measures") and table.has("C"):
        table.refuse("measures", "is given beside C; keep one of the two")
        return None
    if table.has("measures"):
        # Two sensors may read one state, once they have names of their own.
        states = table.indices("measures", model.state_places, "state", table.has("sensors"))
        return None if states is None else model.picking(states)
    given = [key for key in _OF_SENSORS if table.has(key) and str(table.get(key)) != "[]"]
    if given and not table.has("C"):
        table.refuse(
            "C", f"is missing, though {given[0]} is given; add C or measures, or remove {given[0]}"
        )
    return model.matrix(table, "C", labelled(table, "sensors"), model.states)


def _sample_every(table: Table, rows: Count) -> tuple[int, ...]:
    every = table.vector("sample_every", rows)
    if every is None:
        return (1,) * (rows.size or 0)
    wrong = every[(every < 1) | (every > MOST_POLL_EVERY) | (every % 1 != 0)]
    if wrong.size:
        table.refuse(
            "sample_every",
            f"holds {wrong[0]:g}; give whole steps from 1 to {MOST_POLL_EVERY:,}, "
            "such as 10 for a sensor that reports every tenth step",
        )
    return tuple(map(int, every))


def _valid_range(table: Table, rows: Count) -> Matrix | None:
    pairs: Matrix | None = table.array("valid_range", rows, ANY, endless=True)
    if pairs is None or rows.size is None or pairs.size == rows.size == 0:
        return None
    if pairs.shape not in ((2,), (1, 2), (rows.size, 2)):
        table.refuse(
            "valid_range",
            f"is {describe_shape(pairs.shape)}, but {rows}; give [low, high] for all sensors, "
            "or one such pair for each",
        )
        return None
    pairs = np.array(np.broadcast_to(pairs, (rows.size, 2)), order="C")
    for low, high in pairs[pairs[:, 0] >= pairs[:, 1]][:1]:
        table.refuse(
            "valid_range", f"[{low:g}, {high:g}] leaves no sample; write [low, high], lowest first"
        )
    return pairs
