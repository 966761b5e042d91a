"""Designs with every feature and no tuner: each node's own Kalman gain, and small gains beside it.

Their figures are of the right size only.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import solve_discrete_are

from estimesh.design.model.network import (
    Design,
    Figures,
    Link,
    NodeFigures,
    Phase,
    Recovery,
    Rms,
    Source,
)
from estimesh.design.model.observers import blank_filters
from estimesh.design.model.sampling import sample_plant


def made_up(problem, *, values=None, recovery=True, hold=False):
    """`values` is the number that each node sends in a short frame; by default, one."""
    rng = np.random.default_rng(0)
    filters = blank_filters(problem, sample_plant(problem))
    if problem.frame_bytes:
        filters = _shortened(problem, filters, values or [1] * len(filters), rng)
    finished, figures, rms = [], [], Rms(0.1, None, None, None)
    for node, gains in zip(problem.nodes, filters, strict=True):
        n, R = len(gains.A), np.diag(problem.noise_std(node) ** 2)
        P = 0.004 * np.eye(n)
        if node.sensors:
            P = solve_discrete_are(0.97 * gains.A.T, gains.C.T, P, R)
        S = gains.C @ P @ gains.C.T + R
        # The last state of a node with several sensors has no gain, as after pruning.
        M = P @ gains.C.T @ np.linalg.inv(S) * (np.arange(n) < n - (len(R) > 1))[:, None]
        share = 0.3 / problem.poll_every / max(len(gains.links), 1) if hold else 0.3
        links = [replace(link, K=share * np.linalg.pinv(link.T)) for link in gains.links]
        links = [replace(link, F=0.1 * link.K * (slot % 2)) for slot, link in enumerate(links)]
        gains = replace(gains, M=M, links=tuple(links), hold=hold)
        spread, std = np.sqrt(np.diag(S)), np.sqrt(np.diag(P))
        finished.append(
            replace(gains, recovery=_recovery(node, gains, spread) if recovery else None)
        )
        figures.append(NodeFigures(rms, np.abs(gains.H) @ std, std, spread))
    whole = Figures(rms, tuple(figures), 0.9, None, None, (), brief=True)
    return Design(problem, "given", "h2", False, tuple(finished), whole)


def _shortened(problem, filters, counts, rng):
    """Each value mixes the states that all of a node's listeners keep."""
    mixes = []
    for j, (gains, count) in enumerate(zip(filters, counts, strict=True)):
        shared = set(gains.keeps).intersection(*(filters[i].keeps for i in problem.listeners(j)))
        mixes.append({state: rng.normal(size=count) for state in sorted(shared)})

    def T(j, gains):
        return np.array([mixes[j].get(state, np.zeros(counts[j])) for state in gains.keeps]).T

    def link(j, gains):
        K = np.zeros((len(gains.A), counts[j]))
        return Link(K, K, T(j, gains), tuple(range(counts[j])))

    return [
        replace(
            gains,
            T=T(i, gains),
            value_scale=np.ldexp(1.0, np.frexp(np.abs(T(i, gains)) @ gains.state_range)[1] - 15),
            links=tuple(link(j, gains) for j in node.listens_to),
        )
        for i, (node, gains) in enumerate(zip(problem.nodes, filters, strict=True))
    ]


def _recovery(node, gains, spread):
    def sensor(k):
        M, direct = gains.M[:, [k]], np.linalg.pinv(gains.C[[k]])
        first, second = Phase(0, 1, direct, 50 * spread[k]), Phase(1, 3, 0.5 * M, 3 * spread[k])
        every = node.sample_every[k]
        late = (Phase(1, every, 0.5 * M, spread[k]),) * (every > 1)
        late += (Phase(3 * every, None, 0.9 * direct, 2 * spread[k]),) * (k != 1)
        return Source((first, second), late, (), None if k == 1 else 5 * every, 4)

    def link(slot):
        K = gains.links[slot].K
        if not K.any():
            return Source()
        startup, takeover = (Phase(0, 1, 0 * K), Phase(1, 3, 1.5 * K)), (Phase(0, 2, K / 0.3),)
        return Source(startup, (), takeover, None if slot else 20, 3)

    sensors, links = range(len(node.sensors)), range(len(gains.links))
    return Recovery(tuple(map(sensor, sensors)), tuple(map(link, links)), 15, 9)
