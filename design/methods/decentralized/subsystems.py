"""A plant cut into the stable, coupled subsystems that its nodes own."""

from dataclasses import dataclass

import numpy as np

from ...model.problem import Problem
from ...numerics.arrays import Indices, Matrix
from ..common.assumptions import require_continuous, unmet
from ..common.model import Model, is_stable

METHOD = "decentralized-hinf"


@dataclass(frozen=True, eq=False)
class Subsystem:
    """dx/dt = A x + B ω + Σ_j incoming[j] v_j, y = C x + D ω and z = H x.

    Each coupling A_ij is factored at its rank: v_j is subsystem j's `outgoing[i]` times its state.
    """

    A: Matrix
    B: Matrix
    C: Matrix
    D: Matrix
    H: Matrix
    incoming: dict[int, Matrix]
    outgoing: dict[int, Matrix]
    states: Indices
    columns: Indices
    """The columns of w that reach it. ω is those, then its sensor noise."""


def require_subsystems(problem: Problem) -> None:
    """Refuse a problem that is not made of stable subsystems with a node on each."""
    require_continuous(problem, METHOD)
    A, names = problem.plant.A, problem.plant.states
    owners = np.bincount([k for node in problem.nodes for k in node.owns], minlength=len(A))
    for node in problem.nodes:
        if not node.owns:
            raise unmet(METHOD, f'every node to list its states, but "{node.name}" has no owns')
    for name, count in zip(names, owners, strict=True):
        if count != 1:
            raise unmet(METHOD, f'one owner for each state, but "{name}" has {count}')
    for node in problem.nodes:
        others = np.setdiff1d(np.arange(len(A)), node.owns)
        for verb, matrix in (("measure", node.C), ("estimate", node.H)):
            if len(foreign := others[matrix[:, others].any(axis=0)]):
                raise unmet(
                    METHOD,
                    f'each node to {verb} only states that it owns, but "{node.name}" {verb}s '
                    f'"{names[foreign[0]]}"' + (" (see estimates)" if verb == "estimate" else ""),
                )
        if not is_stable(A[np.ix_(node.owns, node.owns)]):
            raise unmet(METHOD, f'stable subsystems, but that of "{node.name}" is not')
    if not is_stable(A):
        raise unmet(METHOD, "a stable plant, but the couplings make this one unstable")


def subsystems(problem: Problem, model: Model) -> list[Subsystem]:
    """In the model's units."""
    owned = [np.array(node.owns, dtype=np.intp) for node in problem.nodes]
    parts = []
    for i, states in enumerate(owned):
        B, D = model.noise_inputs(i)
        reaches = np.flatnonzero(np.vstack([B[states], D]).any(axis=0))
        parts.append(
            Subsystem(
                A=model.A[np.ix_(states, states)],
                B=B[states][:, reaches],
                C=model.C[i][:, states],
                D=D[:, reaches],
                H=model.H[i][:, states],
                incoming={},
                outgoing={},
                states=states,
                columns=reaches[reaches < model.E.shape[1]],
            )
        )
    for i, j in np.ndindex(len(owned), len(owned)):
        coupling = model.A[np.ix_(owned[i], owned[j])]
        if i != j and coupling.any():
            left, sizes, right = np.linalg.svd(coupling, full_matrices=False)
            kept = sizes > 1e-14 * sizes[0]
            parts[i].incoming[j] = left[:, kept] * np.sqrt(sizes[kept])
            parts[j].outgoing[i] = np.sqrt(sizes[kept, None]) * right[kept]
    return parts
