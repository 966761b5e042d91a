"""Which few values a node should send: a start for T, from gains tuned for whole frames."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np
from scipy.linalg import eigh

from ..numerics.arrays import Indices, Mask, Matrix, Vector
from .gains import Gains, assemble
from .objectives.cost import Slope
from .objectives.curvature import inverse


@dataclass(eq=False)
class Listener:
    """One link, on all the states that its sender shares."""

    shared: Indices
    """Those of them that the listener keeps."""
    worth: Matrix
    """K' hessian K: what it costs this listener not to know a difference."""
    covariance: Matrix
    """Of what the values chosen so far leave unknown of the difference."""
    picks: list[int]


def shorten(whole: Gains, slope: Slope, values: int) -> Gains:
    """Gains for frames of at most so many values, which do nearly what `whole` does."""
    model, own = whole.model, whole.split(whole.flat)[0]
    signals = [slope.moments.signal(model, i) for i in range(len(own))]
    listeners = []
    for port in whole.ports:
        K, hessian = own[port.listener][:, port.values], slope.hessian[port.listener]
        spread = np.eye(len(model.filters[port.sender].T))[port.shared]
        worth = spread.T @ K.T @ hessian[: len(K), : len(K)] @ K @ spread
        covariance = spread.T @ signals[port.listener][port.readings, port.readings] @ spread
        listeners.append(Listener(port.shared, worth, covariance, []))
    senders = [port.sender for port in whole.ports]
    rows = [
        choose_values(list(compress(listeners, np.equal(senders, j))), len(sender.T), values)
        for j, sender in enumerate(model.filters)
    ]
    T, free = [part[0] for part in rows], [part[1] for part in rows]
    picks = [np.array(each.picks, dtype=np.intp) for each in listeners]
    widths = [len(f.C) for f in model.filters]
    for port, picked in zip(whole.ports, picks, strict=True):
        widths[port.listener] += len(picked)
    short = assemble(model, [np.zeros((len(own[0]), w)) for w in widths], T, picks, free)
    gains = [
        full @ signal @ view.T @ inverse(view @ signal @ view.T)
        for full, signal, view in zip(whole.feedback, signals, short.views, strict=True)
    ]
    return assemble(model, gains, T, picks, free)


def choose_values(listeners: Sequence[Listener], states: int, values: int) -> tuple[Matrix, Mask]:
    """Row by row the most valuable direction, over states that the same listeners all keep.

    Listeners that get nothing yet come first.
    """
    supports = {tuple(each.shared.tolist()) for each in listeners} - {()}
    if supports:
        supports.add(tuple(sorted(set.intersection(*map(set, supports)))))
    T, free = np.zeros((0, states)), np.zeros((0, states), dtype=bool)
    while len(T) < values:
        offers = []
        for support in sorted(supports - {()}):
            able = [each for each in listeners if set(support) <= set(each.shared.tolist())]
            if min(len(each.picks) for each in able) < len(support):
                worth, row = _best_row(able, np.array(support), states)
                offers.append((sum(not each.picks for each in able), worth, row, support, able))
        if not offers:
            break
        _, _, row, support, able = max(offers, key=lambda offer: offer[:2])
        for each in able:
            explained = each.covariance @ row
            each.covariance -= (1 - 1e-9) * np.outer(explained, explained) / (row @ explained or 1)
            each.picks.append(len(T))
        T, free = np.vstack([T, row]), np.vstack([free, np.isin(np.arange(states), support)])
    # A frame has at least one value, even if nobody listens.
    return (T, free) if len(T) else (np.zeros((1, states)), np.zeros((1, states), dtype=bool))


def _best_row(able: Sequence[Listener], support: Indices, states: int) -> tuple[float, Vector]:
    """The leading generalised eigenvector of a difference's worth against its covariance."""
    worth = sum((e.covariance @ e.worth @ e.covariance for e in able), np.zeros((states, states)))
    covariance = np.mean([each.covariance for each in able], axis=0)[np.ix_(support, support)]
    ridge = np.diag(1e-9 * np.diag(covariance) + 1e-12 * covariance.max() + 1e-200)
    values, vectors = eigh(worth[np.ix_(support, support)], covariance + ridge)
    row = np.zeros(states)
    row[support] = vectors[:, -1] / vectors[np.argmax(np.abs(vectors[:, -1])), -1]
    return float(values[-1]), row


def decorrelated(gains: Gains, slope: Slope) -> Gains:
    """The same feedback from values whose differences are uncorrelated, so that no small
    difference of two values, which rounding would spoil, carries anything."""
    flat = gains.flat.copy()
    (own, T), free = gains.split(flat), gains.split(gains.free)[1]
    for j, mask in enumerate(free):
        for support in np.unique(mask[mask.any(axis=1)], axis=0):
            rows = np.flatnonzero((mask == support).all(axis=1))
            ports = [port for port in gains.ports if port.sender == j and rows[0] in port.picks]
            columns = [port.values.start + np.searchsorted(port.picks, rows) for port in ports]
            covariance = np.zeros((len(rows), len(rows)))
            for port, picked in zip(ports, columns, strict=True):
                view = gains.views[port.listener][picked]
                covariance += view @ slope.moments.signal(gains.model, port.listener) @ view.T
            size = T[j][rows] @ T[j][rows].T
            turn = eigh(covariance, size + 1e-12 * size.max() * np.eye(len(rows)))[1].T[::-1]
            turn /= np.abs(turn @ T[j][rows]).max(axis=1, keepdims=True) + 1e-100
            T[j][rows] = turn @ T[j][rows]
            for port, picked in zip(ports, columns, strict=True):
                own[port.listener][:, picked] = own[port.listener][:, picked] @ np.linalg.inv(turn)
    return gains.like(flat)
