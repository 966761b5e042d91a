"""Each node by itself, with faultless neighbours: a small system that is analysed exactly."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag, null_space

from ...model.conditioning import HORIZON, LASTING, hidden_modes
from ...model.network import NodeFilter
from ...model.problem import Problem
from ...model.wiring import wire
from ...numerics.arrays import Indices, Matrix, Vector, block, dense, spans, used_columns
from ...numerics.periodic import Periodic
from ...numerics.repeats import repeat
from ...numerics.riccati import Stretch
from ...progress import Progress
from ..simulation.system import Surroundings
from ..workers import node_by_node

BLENDS = (0.0, 1 / 16, 1 / 8, 1 / 4, 1 / 2, 1.0)
"""The shares of its own Kalman gain that a node's M is tried with."""
LONGEST_PERIOD = 256
"""In rounds of a node's slowest sensor or link. A longer period is cut there."""


@dataclass(frozen=True, eq=False)
class Local:
    """What a node meets, as far as its own model tells."""

    error_std: Vector
    """Of its x; never zero."""
    disturbance: Matrix
    """The covariance that the plant adds to its states in one step."""
    noise_std: Vector
    sample_every: Indices

    @classmethod
    def of(cls, around: Surroundings, index: int, own: NodeFilter, error_std: Vector) -> "Local":
        """For node `index`, whose errors have this deviation."""
        node, rows = around.problem.nodes[index], around.step[list(own.keeps)][:, around.size :]
        least = 1e-5 * np.abs(own.C) @ error_std + 1e-150
        return cls(
            error_std=error_std,
            disturbance=dense(rows @ rows.T),
            noise_std=np.maximum(around.problem.noise_std(node), least),
            sample_every=np.array(node.sample_every, dtype=np.intp),
        )


def without_radio(own: NodeFilter, local: Local, noise: float) -> Stretch:
    """The node's own Kalman filter over `HORIZON` steps, in units of its errors, with this much
    more variance on each state per step. It may not settle, as some modes may not be detectable."""
    unit = local.error_std
    A, C = own.A * unit / unit[:, None], own.C * unit / local.noise_std[:, None]
    Q = local.disturbance / unit / unit[:, None] + noise * np.eye(len(A))
    growth = math.log(max(1.0, float(np.abs(np.linalg.eigvals(A)).max())))
    step = Stretch(A, Q, C.T @ (C / local.sample_every[:, None]))
    return repeat(step, max(2, int(9 / max(growth, 9 / HORIZON))), Stretch.then)


def own_kalman_gain(own: NodeFilter, local: Local) -> Matrix:
    """The M of that filter."""
    P = without_radio(own, local, 1 / HORIZON).Q * np.outer(local.error_std, local.error_std)
    innovation = own.C @ P @ own.C.T + np.diag(local.noise_std**2)
    return np.asarray(np.linalg.solve(innovation, own.C @ P).T, dtype=np.float64)


def self_reliant(
    problem: Problem,
    filters: Sequence[NodeFilter],
    surroundings: Sequence[Local],
    progress: Progress,
) -> tuple[list[NodeFilter], list[int]]:
    """Move each M towards the node's own Kalman gain, as little as lets it do without any one of
    its links and without all of them. Only the modes that it then cannot see may last.

    Also returns the nodes whose M was moved.
    """
    chosen, waiting = list(filters), list(range(len(filters)))
    fewest = dict.fromkeys(waiting, (True, math.inf))
    kalman: dict[int, Matrix] = {}
    for share in BLENDS:
        trial = list(filters)
        for i in waiting if share else ():
            if i not in kalman:
                kalman[i] = own_kalman_gain(filters[i], surroundings[i])
            trial[i] = replace(filters[i], M=(1 - share) * filters[i].M + share * kalman[i])
        cases = [
            (*alone, trial[i], surroundings[i].error_std)
            for i, alone in zip(waiting, isolated(problem, trial, waiting), strict=True)
        ]
        verdicts = node_by_node(_judge, cases, progress, "checking each node without its links")
        for i, faults in zip(waiting, verdicts, strict=True):
            if faults < fewest[i]:
                chosen[i], fewest[i] = trial[i], faults
        if not (waiting := [i for i in waiting if any(fewest[i])]):
            break
    return chosen, [i for i, own in enumerate(filters) if chosen[i] is not own]


def isolated(
    problem: Problem, filters: Sequence[NodeFilter], nodes: Sequence[int]
) -> Iterator[tuple[Periodic, Indices]]:
    """The errors of each of these nodes, and for each channel of that system its slot, or -1."""
    wiring = wire(problem, filters, 1, (), ())
    system, order = wiring.system, np.argsort(wiring.owner, kind="stable")
    states, sensors = spans(np.bincount(wiring.owner).tolist()), sum(wiring.lengths["v"])
    links = spans([len(own.links) for own in filters], sensors)
    for i in nodes:
        rows = order[states[i]]
        readings = used_columns(system.gain, rows)
        channels, channel = np.unique(system.channel[readings], return_inverse=True)
        every = system.every[channels]
        own = Periodic(
            size=len(rows),
            base=block(system.base, rows, rows),
            gain=block(system.gain, rows, readings),
            reading=block(system.reading, readings, rows),
            channel=channel,
            every=every,
            phase=system.phase[channels],
            chance=system.chance[channels],
            period=min(math.lcm(*every.tolist()), LONGEST_PERIOD * int(every.max(initial=1))),
        )
        is_link = (links[i].start <= channels) & (channels < links[i].stop)
        yield own, np.where(is_link, channels - links[i].start, -1)


def _judge(case: tuple[Periodic, Indices, NodeFilter, Vector]) -> tuple[bool, int]:
    """Whether the node fails without a radio, and how many links it cannot do without."""
    used = case[1][case[1] >= 0]
    fails = [_fails(*case, dead) for dead in (used, *(used[:, None] if len(used) > 1 else ()))]
    return fails[0], sum(fails[1:])


def _fails(system: Periodic, slots: Indices, own: NodeFilter, unit: Vector, dead: Indices) -> bool:
    """Whether an error that the node can still see fails to die down."""
    links = [own.links[slot] for slot in np.setdiff1d(slots[slots >= 0], dead)]
    rows = np.vstack([own.C, *(link.T[link.K.any(axis=0)] for link in links)]) * unit
    hidden = hidden_modes(own.A * unit / unit[:, None], rows)
    seen = null_space(hidden.T) if hidden.size else np.eye(len(unit))
    waiting = np.eye(system.size - len(unit))
    into, back = block_diag(seen.T / unit, waiting), block_diag(unit[:, None] * seen, waiting)
    if not len(into):
        return False
    left = replace(system, chance=np.where(np.isin(slots, dead), 0.0, 1.0))
    return left.transformed(into, back, len(into)).spectral_radius >= LASTING
