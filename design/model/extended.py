"""The sampled plant with a random walk for each drifting input, and all nodes' signals of it."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..numerics.arrays import Operator, selection
from .problem import Problem
from .sampling import SampledPlant


@dataclass(frozen=True, eq=False)
class ExtendedPlant:
    """ξ⁺ = A ξ + E w for unit white w, where ξ holds the plant's states and the drifting inputs.

    With all nodes' vectors end to end, y = C ξ + Dw w + noise, u = U ξ and z = H ξ. Inputs that
    every node knows are left out, as they cancel in an observer's error. All are CSR arrays.
    """

    A: Operator
    E: Operator
    C: Operator
    Dw: Operator
    U: Operator
    H: Operator


def extend(problem: Problem, sampled: SampledPlant) -> ExtendedPlant:
    """A drifting input is held over each step, and then takes one step of its walk."""
    plant, nodes, drifting = problem.plant, problem.nodes, list(problem.drifting)
    n, count = len(plant.states), len(drifting)
    walks = selection(drifting, len(plant.inputs)).T
    drift = np.zeros(count) if plant.input_drift is None else plant.input_drift[drifting]

    def stacked(matrices: list[Operator]) -> Operator:
        return sparse.vstack([sparse.csr_array(matrix) for matrix in matrices], format="csr")

    def of_extended(on_states: list[Operator], on_inputs: list[Operator]) -> Operator:
        return sparse.hstack([stacked(on_states), stacked(on_inputs) @ walks], format="csr")

    place = np.full(len(plant.inputs), -1)
    place[drifting] = n + np.arange(count)
    Dw = stacked(list(sampled.Dw))
    steps = selection(np.arange(count), count) * (drift * math.sqrt(problem.sample_time))
    return ExtendedPlant(
        A=stacked([of_extended([sampled.A], [sampled.B]), selection(place[drifting], n + count)]),
        E=sparse.block_diag([sparse.csr_array(sampled.E), steps], format="csr"),
        C=of_extended([node.C for node in nodes], [node.Du for node in nodes]),
        Dw=sparse.hstack([Dw, sparse.csr_array((Dw.shape[0], count))], format="csr"),
        U=selection(place[[k for node in nodes for k in node.inputs]], n + count),
        H=of_extended([node.H for node in nodes], [node.Hu for node in nodes]),
    )
