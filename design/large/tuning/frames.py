"""Short frames for a large network, from gains that were tuned for whole ones."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from ...model.network import Link, NodeFilter
from ...model.problem import Problem
from ...model.radio import value_scale
from ...numerics.arrays import Mask, Matrix, Vector
from ...tuning.objectives.curvature import inverse
from ...tuning.short_frames import Listener, choose_values
from ..simulation.moments import Moments
from .regression import columns, gain_matrix, with_gains


def shorten(
    problem: Problem,
    filters: Sequence[NodeFilter],
    trusted: Sequence[Sequence[Mask]],
    moments: Moments,
    values: int,
) -> list[NodeFilter]:
    """With at most so many values in a frame, and gains that do nearly the same with them."""
    errors = moments.error_std
    signals = [gram[len(f.A) :, len(f.A) :] for f, gram in zip(filters, moments.grams, strict=True)]
    # Each value of a whole frame counts in units of its sender's error.
    units = [own.T @ error for own, error in zip(filters, errors, strict=True)]
    audience: list[list[Listener]] = [[] for _ in filters]
    listeners: list[list[Listener]] = [[] for _ in filters]
    for i, (node, own) in enumerate(zip(problem.nodes, filters, strict=True)):
        slots = zip(node.listens_to, own.links, columns(own)[1:], trusted[i], strict=True)
        for j, link, part, used in slots:
            spread, picks = np.eye(len(units[j]))[list(link.picks)], np.array(link.picks, np.intp)
            K, scaled = link.K @ spread * units[j] / errors[i][:, None], spread / units[j]
            each = Listener(picks[used], K.T @ K, scaled.T @ signals[i][part, part] @ scaled, [])
            audience[j].append(each)
            listeners[i].append(each)
    mixes = [_mix(heard, unit, values) for heard, unit in zip(audience, units, strict=True)]

    short: list[NodeFilter] = []
    for node, own, heard, signal in zip(problem.nodes, filters, listeners, signals, strict=True):
        views = [
            mixes[j][each.picks][:, list(link.picks)]
            for j, link, each in zip(node.listens_to, own.links, heard, strict=True)
        ]
        unused = [np.zeros((len(own.A), len(view))) for view in views]
        links = [
            Link(K, K, view @ link.T, tuple(each.picks))
            for K, view, link, each in zip(unused, views, own.links, heard, strict=True)
        ]
        view = block_diag(np.eye(len(own.C)), *views)
        gains = gain_matrix(own) @ signal @ view.T @ inverse(view @ signal @ view.T)
        own = replace(own, T=mixes[len(short)] @ own.T, links=tuple(links))
        short.append(with_gains(replace(own, value_scale=value_scale(own)), gains))
    return short


def _mix(listeners: Sequence[Listener], unit: Vector, values: int) -> Matrix:
    """From a whole frame to a short one, and each listener's picks of it.

    The states that are asked for go as they are if they fit: each is then rounded on its own scale.
    """
    asked = sorted({k for each in listeners for k in each.shared.tolist()}) or [0]
    if len(asked) <= values:
        for each in listeners:
            each.picks = np.searchsorted(asked, each.shared).tolist()
        return np.eye(len(unit))[asked]
    mix = choose_values(listeners, len(unit), values)[0] / unit
    return np.asarray(mix / np.abs(mix).max(axis=1, keepdims=True))
