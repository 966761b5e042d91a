"""The [plant] table."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from estimesh.design.limits import MOST_DENSE_STATES, MOST_STATES
from estimesh.design.numerics.arrays import Operator, Vector, dense, selection

from ..matrices.arrays import describe_shape
from .table import ANY, Count, Table, places

Fields: TypeAlias = dict[str, Any]
"""The values of a dataclass's fields, any of which may be None once a mistake is on record."""


@dataclass(frozen=True)
class Model:
    """What the nodes need to know of the plant, and the form that all their matrices take."""

    states: Count
    inputs: Count = ANY
    disturbances: Count = ANY
    estimate: Fields = field(default_factory=dict)
    """The outputs of a node that chooses none."""
    estimate_given: bool = False
    """False when those are simply all states."""

    @cached_property
    def state_places(self) -> Mapping[str, int] | None:
        """By name."""
        return None if self.states.names is None else places(self.states.names)

    @cached_property
    def input_places(self) -> Mapping[str, int] | None:
        """By name."""
        return None if self.inputs.names is None else places(self.inputs.names)

    @cached_property
    def all_inputs(self) -> tuple[int, ...]:
        """One tuple for all nodes that know them all."""
        return tuple(range(self.inputs.size or 0))

    @property
    def is_sparse(self) -> bool:
        """It follows the plant's size alone, so the form of a file never changes a design."""
        return (self.states.size or 0) > MOST_DENSE_STATES

    def matrix(self, table: Table, key: str, rows: Count, columns: Count) -> Operator:
        """The key's matrix: zeros if it is absent, None if it is faulty."""
        if table.has(key):
            return table.matrix(key, rows, columns, keep_sparse=self.is_sparse)
        return self.zeros(rows.size, columns.size)

    def zeros(self, rows: int | None, columns: int | None) -> Operator:
        """A size that is not known counts as 0."""
        return (sparse.csr_array if self.is_sparse else np.zeros)((rows or 0, columns or 0))

    def picking(self, states: Sequence[int]) -> Operator:
        """A row for each of these states."""
        rows = selection(states, self.states.size or 0)
        return rows if self.is_sparse else dense(rows)

    def chosen_states(self, table: Table, key: str) -> Fields:
        """The outputs that are the states named by `key`, or all states without it."""
        chosen = table.indices(key, self.state_places, "state")
        if chosen == ():
            table.refuse(key, "is empty; name at least one state, or leave it out")
        if table.has(key) and not chosen:
            return {"H": None, "outputs": None}
        names = self.states.names or ()
        return self.state_outputs(chosen or range(len(names)))

    def state_outputs(self, states: Sequence[int]) -> Fields:
        """A node's fields for outputs that are these states."""
        names = self.states.names or ()
        return {
            "H": self.picking(states),
            "outputs": tuple(names[i] for i in states),
            "Hu": self.zeros(len(states), self.inputs.size),
            "output_offset": np.zeros(len(states)),
        }


def read_plant(table: Table) -> tuple[Fields, Model]:
    """The Plant's fields, and what the nodes need of them."""
    A = _state_matrix(table)
    model = Model(counted(table, "states", A, 0, "the plant has {} states", "x"))
    states = model.states
    B = model.matrix(table, "B", states, labelled(table, "inputs"))
    reason = "the plant has {} inputs" if table.has("B") else "there is no B"
    inputs = counted(table, "inputs", B, 1, reason, "u")
    E = model.matrix(table, "E", states, ANY) if table.has("E") else None
    if E is not None and 0 in E.shape:
        table.refuse("E", "is empty; give it a column for each disturbance")
    disturbances = Count(None if E is None else E.shape[1], "E has {} columns")
    model = Model(states, inputs, disturbances)
    drift = table.vector("input_drift", inputs)
    if drift is not None and (drift < 0).any():
        table.refuse("input_drift", f"holds {drift.min():g}; no entry may be below zero")
    input_range = table.vector("input_range", inputs, positive=True)
    plant = {
        "time": table.get("time"),
        "A": A if model.is_sparse or A is None else dense(A),
        "B": B,
        "E": E,
        "states": states.names,
        "inputs": inputs.names,
        "operating_point": vector_or_zeros(table, "operating_point", states),
        "input_operating_point": vector_or_zeros(table, "input_operating_point", inputs),
        "state_range": table.vector("state_range", states, positive=True),
        "input_range": np.zeros(0) if inputs.size == 0 else input_range,
        "input_drift": drift,
    }
    given = any(map(table.has, ("H", "outputs", "Hu", "output_offset")))
    return plant, replace(model, estimate=_estimate(table, model), estimate_given=given)


def labelled(table: Table, key: str) -> Count:
    """A side of any size, which a file's labels may put in the order of the key's names."""
    return ANY._replace(names=table.names(key))


def counted(table: Table, key: str, matrix: Operator, axis: int, reason: str, prefix: str) -> Count:
    """One side of a matrix, with the names that `key` gives it, or else numbered ones."""
    count = Count(None if matrix is None else int(matrix.shape[axis]), reason)
    if table.has(key) or count.size is None:
        return count._replace(names=table.names(key, count) if count.size is not None else None)
    return count._replace(names=tuple(f"{prefix}{i + 1}" for i in range(count.size)))


def vector_or_zeros(table: Table, key: str, count: Count) -> Vector:
    """The key's numbers, which default to zero."""
    vector = table.vector(key, count)
    return np.zeros(count.size or 0) if vector is None else vector


def _state_matrix(table: Table) -> Operator:
    named = labelled(table, "states")
    A = table.matrix("A", named, named, keep_sparse=True)
    if A is not None and not 0 < A.shape[0] == A.shape[1]:
        table.refuse("A", f"is {describe_shape(A.shape)}; it must be square, one row per state")
    elif A is not None and A.shape[0] > MOST_STATES:
        table.refuse(
            "A", f"{A.shape[0]:,} states are beyond the limit of {MOST_STATES:,}; reduce the model"
        )
    return None if "A" in table.faulty else A


def _estimate(table: Table, model: Model) -> Fields:
    if table.has("H"):
        H = model.matrix(table, "H", labelled(table, "outputs"), model.states)
        if H is not None and 0 in H.shape:
            table.refuse("H", "is empty; give it a row for each output, or leave it out")
            H = None
        names = counted(table, "outputs", H, 0, "H has {} rows", "z").names
    else:
        chosen = model.chosen_states(table, "outputs")
        H, names = chosen["H"], chosen["outputs"]
    outputs = Count((0 if H is None else H.shape[0]) or None, "there are {} outputs", names)
    return {
        "H": H,
        "outputs": names,
        "Hu": model.matrix(table, "Hu", outputs, model.inputs),
        "output_offset": vector_or_zeros(table, "output_offset", outputs),
    }
