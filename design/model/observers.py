"""The model that each observer runs: the plant, and a random walk for each drifting input."""

from collections.abc import Sequence

import numpy as np

from ..numerics.arrays import Matrix
from .network import Link, NodeFilter
from .problem import Problem
from .sampling import SampledPlant


def observer_filter(
    problem: Problem,
    sampled: SampledPlant,
    index: int,
    *,
    M: Matrix | None = None,
    L: Matrix | None = None,
    links: Sequence[Link] | None = None,
    hold: bool = False,
) -> NodeFilter:
    """Node `index` as an observer of the sampled plant. Gains that are not given are zero.

    A node that knows a drifting input copies it into that input's state, for its frames alone.
    """
    plant, node, drifting = problem.plant, problem.nodes[index], list(problem.drifting)
    n, sensors, known = len(plant.states) + len(drifting), len(node.sensors), list(node.inputs)
    unknown = ~np.isin(drifting, known)
    walks = np.eye(len(plant.inputs))[drifting]

    def split(on_states: Matrix, on_inputs: Matrix) -> tuple[Matrix, Matrix]:
        return np.hstack([on_states, on_inputs[:, drifting] * unknown + 0.0]), on_inputs[:, known]

    A, B = split(np.pad(sampled.A, ((0, len(drifting)), (0, 0))), np.vstack([sampled.B, walks]))
    (C, Du), (H, Hu) = split(node.C, node.Du), split(node.H, node.Hu)
    unused = Link.whole(np.zeros((n, n)))
    return NodeFilter(
        A=A,
        B=B,
        C=C,
        Du=Du,
        H=H,
        Hu=Hu,
        M=np.zeros((n, sensors)) if M is None else M,
        L=np.zeros((n, sensors)) if L is None else L,
        D=np.zeros((len(node.outputs), sensors)),
        T=np.eye(n),
        links=(unused,) * len(node.listens_to) if links is None else tuple(links),
        hold=hold,
        observer=True,
        keeps=tuple(range(n)),
        states=problem.extended_states,
        operating_point=problem.extended_operating_point,
        state_range=problem.extended_range,
    )
