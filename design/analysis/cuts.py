"""Whether the states that nodes hold constant can be held so.

Between two corrections, a held state's error grows by as much as the state itself moves. So the
error is bounded only if no lasting mode of the plant keeps that state moving. A mode that merely
shifts it, such as a drifting input's, does no harm.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.linalg import matrix_balance
from scipy.sparse.csgraph import dijkstra
from scipy.sparse.linalg import splu

from ..errors import NoDesignError
from ..limits import MOST_DENSE_STATES
from ..model.conditioning import hidden_modes
from ..model.network import NodeFilter
from ..model.parts import parts
from ..model.problem import Problem
from ..numerics.arrays import Matrix, Operator
from .diagnosis import listed

SLOWEST = 1e-7
"""A mode that shrinks by less than this in a step counts as lasting."""
SWEEPS = 2048
"""Enough to tell a damping ratio of 1e-4 from none."""
MOST_RINGS = 8
"""That are tried in the search for a remedy."""


def require_sound_cut(problem: Problem) -> None:
    """Refuse an `overlap` that makes some node's error grow without bound."""
    held = [part.held for part in parts(problem)]
    moving = moving_states(problem, {state for states in held for state in states})
    if not moving:
        return
    names = problem.plant.states
    faults = [
        f'node "{node.name}" holds {listed([names[k] for k in states if k in moving])}'
        for node, states in zip(problem.nodes, held, strict=True)
        if moving.intersection(states)
    ]
    more = f" (and so do {len(faults) - 3:,} more nodes)" if len(faults) > 3 else ""
    raise NoDesignError(
        f"design.overlap: with {problem.options.overlap}, errors grow without bound: "
        f"{'; '.join(faults[:3])}{more}. A held state is taken as constant between frames, but a "
        f"mode of the plant that does not die down keeps these moving; {_remedy(problem)}"
    )


def require_followable(problem: Problem, filters: Sequence[NodeFilter]) -> None:
    """Refuse if a node's sensors and links together leave a lasting mode of its model hidden."""
    owners = {state: node.name for node in problem.nodes for state in node.owns}
    place = {k: len(problem.plant.states) + j for j, k in enumerate(problem.drifting)}
    owners |= {place[k]: node.name for node in problem.nodes for k in node.inputs if k in place}
    faults = []
    for node, own in zip(problem.nodes, filters, strict=True):
        hidden = unseen(own, [own.C, *(link.T for link in own.links)])
        if not hidden.size:
            continue
        share = np.linalg.norm(hidden, axis=1)
        states = np.flatnonzero(share > 1e-6 * share.max()).tolist()
        heard = {node.name, *(problem.nodes[j].name for j in node.listens_to)}
        helpers = {owners.get(own.keeps[k], node.name) for k in states} - heard
        add = f"""add {listed([f'"{name}"' for name in sorted(helpers)])} to its listens_to, or """
        faults.append(
            f'node "{node.name}" cannot follow {listed([own.states[k] for k in states])}: an error '
            "there does not die down, and shows in none of its sensors and in no frame that it "
            f"hears; {add if helpers else ''}give it a sensor or a neighbour that knows"
        )
        if len(faults) == 5:
            break
    if faults:
        raise NoDesignError("\n".join(faults))


def unseen(own: NodeFilter, readings: Sequence[Matrix]) -> Matrix:
    """A basis, in balanced units, of the lasting modes of a node's model that these rows hide."""
    A, (unit, _) = matrix_balance(own.A, permute=False, separate=True)
    return hidden_modes(A, np.vstack(readings) * unit)


def _remedy(problem: Problem) -> str:
    moving = moving_states(problem, range(len(problem.plant.states)))
    first = (problem.options.overlap or 0) + 1
    for overlap in range(first, first + MOST_RINGS):
        wider = parts(replace(problem, options=replace(problem.options, overlap=overlap)))
        if max(len(part.keeps) for part in wider) > MOST_DENSE_STATES:
            break
        if not any(moving.intersection(part.held) for part in wider):
            return f"raise design.overlap to {overlap}, or leave it out"
    return (
        "leave design.overlap out, or model the damping or feedback that keeps the plant bounded, "
        "or write the couplings in states that stay bounded, such as differences"
    )


def moving_states(problem: Problem, among: Iterable[int]) -> set[int]:
    """Those of the states whose rate of change does not die down from every start.

    Simulating that would take as long as the slowest mode. So the rates go through Cayley
    transforms for all time scales in turn, each of which shrinks the stable modes and no other.
    """
    asked = np.array(sorted(among), dtype=np.intp)
    if not asked.size:
        return set()
    rate, mean = _pencil(problem)
    upstream = np.flatnonzero(np.isfinite(dijkstra(rate != 0, indices=asked, min_only=True)))
    rate, mean = rate[upstream][:, upstream], mean[upstream][:, upstream]
    decades = math.ceil(math.log10(max(100.0, abs(rate).sum(axis=1).max()) / SLOWEST))
    # No pole that a user would write down meets a shift.
    shifts = SLOWEST * math.e * 10.0 ** np.arange(decades)[::-1]
    transforms = [(splu((p * mean - rate).tocsc()), p * mean + rate) for p in shifts]

    v = rate @ np.random.default_rng(0).normal(size=len(upstream))
    rows = np.searchsorted(upstream, asked)
    peak, halves = np.abs(v[rows]), np.zeros((2, len(rows)))
    for sweep in range(SWEEPS):
        size = np.zeros(len(rows))
        for solver, numerator in transforms:
            v = solver.solve(numerator @ v)
            size = np.maximum(size, np.abs(v[rows]))
        peak = np.maximum(peak, size)
        left = size > 1e-6 * peak
        if not left.any() or np.abs(v).max() > 1e60:
            return set(asked[left].tolist())
        halves[2 * sweep // SWEEPS] += size**2
    return set(asked[left & (halves[1] > 0.7 * halves[0])].tolist())


def _pencil(problem: Problem) -> tuple[Operator, Operator]:
    """Two matrices on the extended states, whose ratio has the continuous poles, per step."""
    plant, size = problem.plant, len(problem.extended_states)
    drifts = sparse.csr_array(plant.B)[:, list(problem.drifting)]
    rate, identity = sparse.hstack([sparse.csr_array(plant.A), drifts]), sparse.eye_array(size)
    if plant.time == "discrete":
        rate = rate - sparse.eye_array(*rate.shape)
    rate = sparse.csr_array(rate * (1.0 if plant.time == "discrete" else problem.sample_time))
    rate.resize((size, size))
    return rate, sparse.csr_array(identity + rate / 2 if plant.time == "discrete" else identity)
