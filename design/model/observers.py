"""The model that each observer runs: its part of the plant, and a random walk for each input
that it needs and does not know."""

from collections.abc import Sequence

import numpy as np

from ..numerics.arrays import Matrix, Operator, block
from .network import Link, NodeFilter
from .parts import Part, parts
from .problem import Problem
from .sampling import SampledPlant, transition


def blank_filters(problem: Problem, sampled: SampledPlant) -> tuple[NodeFilter, ...]:
    """Every node's observer with zero gains, in a time that follows the number of links."""
    return tuple(observer_filter(problem, sampled, i) for i in range(len(problem.nodes)))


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
    """Node `index` as an observer of its part of the plant. Gains that are not given are zero.

    A node that knows a drifting input copies it into that input's state, for its frames alone.
    """
    node, everyone, size = problem.nodes[index], parts(problem), len(problem.plant.states)
    part, sensors, known = everyone[index], len(node.sensors), list(node.inputs)
    n, keeps = len(part.keeps), list(part.keeps)
    states = [k for k in keeps if k < size]
    walks = [problem.drifting[k - size] for k in keeps if k >= size]
    inputs, unknown = walks + known, ~np.isin(walks, known)

    def split(on_states: Matrix, on_inputs: Matrix) -> tuple[Matrix, Matrix]:
        on_walks, on_known = np.hsplit(on_inputs, [len(walks)])
        return np.hstack([on_states, on_walks * unknown + 0.0]), on_known.copy()

    def reading(on_states: Operator, on_inputs: Operator) -> tuple[Matrix, Matrix]:
        return split(block(on_states, None, states), block(on_inputs, None, inputs))

    A, B = _dynamics(problem, sampled, part, states, inputs)
    A, B = split(np.pad(A, ((0, len(walks)), (0, 0))), np.vstack([B, _picking(walks, inputs)]))
    (C, Du), (H, Hu) = reading(node.C, node.Du), reading(node.H, node.Hu)
    if links is None:
        links = [_unused_link(part, everyone[sender]) for sender in node.listens_to]
    ranges = problem.extended_range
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
        T=_picking(part.sends, keeps),
        links=tuple(links),
        hold=hold,
        observer=True,
        keeps=part.keeps,
        states=tuple(problem.extended_states[k] for k in keeps),
        operating_point=problem.extended_operating_point[keeps],
        state_range=None if ranges is None else ranges[keeps],
    )


def _dynamics(
    problem: Problem, sampled: SampledPlant, part: Part, states: list[int], inputs: list[int]
) -> tuple[Matrix, Matrix]:
    """One step of those states under those inputs, exact while the held states stay constant."""
    plant, held = problem.plant, np.isin(states, part.held)
    if not part.held and len(states) == len(plant.states):
        return block(sampled.A, states, states), block(sampled.B, states, inputs)
    A, B = block(plant.A, states, states), block(plant.B, states, inputs)
    A[held], B[held] = 0.0, 0.0
    if plant.time == "continuous":
        A, integral = transition(A, problem.sample_time)
        B = integral @ B
    A[held], B[held] = np.eye(len(states))[held], 0.0
    return A, B


def _unused_link(listener: Part, sender: Part) -> Link:
    picks = np.flatnonzero(np.isin(sender.sends, listener.keeps))
    K = np.zeros((len(listener.keeps), len(picks)))
    T = _picking(np.take(sender.sends, picks).tolist(), listener.keeps)
    return Link(K, K.copy(), T, tuple(picks.tolist()))


def _picking(chosen: Sequence[int], among: Sequence[int]) -> Matrix:
    result: Matrix = np.equal.outer(np.array(chosen), np.array(among)).astype(np.float64)
    return result
