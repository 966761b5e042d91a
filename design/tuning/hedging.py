"""Gains that trust each frame less, for a network with more unstable outages than can be tuned for.

Where a link dies, the gains on the others meet errors that they were not tuned for. Gains for noisy
frames are small there, and a little plain averaging makes those errors shrink rather than grow.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .gains import Gains
from .start import greedy

RUNGS = ((10.0, 0.03), (100.0, 0.07), (300.0, 0.15))
"""A factor on the noise in frames, and the share of each link's gain that is plain averaging."""
CYCLES = 16


def hedged(gains: Gains, loss: float) -> Iterator[Gains]:
    """Ever more wary gains."""
    for noise, share in RUNGS:
        *_, gains = gains, *greedy(replace(gains.model, frame_noise=noise), gains, loss, CYCLES)
        yield _averaging(gains, share)


def _averaging(gains: Gains, share: float) -> Gains:
    flat = gains.flat.copy()
    own, links = gains.split(flat)[0], (link for f in gains.model.filters for link in f.links)
    for port, link in zip(gains.ports, links, strict=True):
        K, view = own[port.listener][:, port.values], gains.views[port.listener]
        K *= 1 - share
        K[: link.T.shape[1]] += (
            share / 2 * link.T.T @ np.linalg.pinv(view[port.values, port.readings])
        )
    return gains.like(np.where(gains.free, flat, gains.flat))
