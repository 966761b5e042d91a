"""Each node regresses its error on its innovations and differences while the ensemble runs.

It is the normalised least-mean-squares rule: after every step, a gain moves by a share of the
correlation that is left between the corrected error and its reading. Regressing only now and then
diverges, as a gain on a lasting difference adds up in a slow state before it is looked at again.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import sparse

from ...model.network import NodeFilter
from ...numerics.arrays import Indices, Mask, Matrix, Operator, Vector, block_diagonal, spans
from ..simulation.ensemble import Ensemble, Simulation
from ..simulation.system import Due, Loop

FRAME_NOISE = 0.02
"""On each difference, as a share of the listener's own error in it. It keeps the gains small."""
RESTRAINT = 0.1
"""A difference whose variance is below this share of that error's moves its gains more slowly."""


def gain_matrix(own: NodeFilter) -> Matrix:
    """M beside each link's K."""
    return np.hstack([own.M, *(link.K for link in own.links)])


def with_gains(own: NodeFilter, gains: Matrix) -> NodeFilter:
    """The reverse of `gain_matrix`."""
    M, *Ks = (gains[:, part].copy() for part in columns(own))
    return replace(own, M=M, links=tuple(map(lambda link, K: replace(link, K=K), own.links, Ks)))


def columns(own: NodeFilter) -> tuple[slice, ...]:
    """Where M and each K lie in `gain_matrix`."""
    return spans([len(own.C), *(len(link.T) for link in own.links)])


@dataclass(frozen=True, eq=False)
class _Gains:
    """All entries that are not zero or may change, on (every e) × (every v, then every d)."""

    numbers: Operator
    """Each entry's place in `values`, counted from 1."""
    values: Vector
    free: Mask
    compared: Operator
    """The squares of each link's T, under a row of zeros for each sensor."""


def regress(
    ensemble: Ensemble,
    blank: Loop,
    filters: Sequence[NodeFilter],
    free: Sequence[Mask],
    *,
    steps: int,
    rate: float,
    loss: float,
) -> tuple[Ensemble, list[NodeFilter], float]:
    """The gains averaged over a run, and its mean square error. `blank` is the loop without gains,
    and `free` says which entries of each `gain_matrix` may change."""
    matrices = [gain_matrix(own) for own in filters]
    places = [np.nonzero(mask | (G != 0)) for mask, G in zip(free, matrices, strict=True)]
    parts = spans([len(rows) for rows, _ in places])
    numbers = [np.zeros(G.shape) for G in matrices]
    for own, place, part in zip(numbers, places, parts, strict=True):
        own[place] = np.arange(part.start, part.stop) + 1
    halves = [np.hsplit(G, [len(own.C)]) for G, own in zip(numbers, filters, strict=True)]
    T = block_diagonal(np.vstack([f.A[:0], *(link.T for link in f.links)]) for f in filters)
    gains = _Gains(
        numbers=sparse.hstack(
            [block_diagonal(each) for each in zip(*halves, strict=True)], format="csr"
        ),
        values=np.concatenate([G[place] for G, place in zip(matrices, places, strict=True)]),
        free=np.concatenate([mask[place] for mask, place in zip(free, places, strict=True)]),
        compared=sparse.vstack([sparse.csr_array((blank.sensors, T.shape[1])), T * T], "csr"),
    )
    ensemble, found = ensemble.run(partial(_adapt, gains, rate), blank, steps, loss)
    change, squares = (np.mean(each, axis=0) for each in zip(*found, strict=True))
    for G, place, part in zip(matrices, places, parts, strict=True):
        G[place] += change[part]
    return ensemble, list(map(with_gains, filters, matrices)), float(squares) / len(filters)


@dataclass(frozen=True, eq=False)
class _Acting:
    """The entries that act on one step."""

    matrix: Operator
    entries: Indices
    rows: Indices
    rates: Vector
    compared: Operator

    @classmethod
    def on(cls, due: Due, gains: _Gains, rate: float) -> "_Acting":
        matrix = gains.numbers[:, due.rows]
        entries, counts = matrix.data.astype(np.intp) - 1, np.diff(matrix.indptr)
        rows = np.repeat(np.arange(len(counts)), counts)
        # The readings of one row may all tell the same, and share the rate.
        rates = rate * gains.free[entries] / np.maximum(2, counts[rows])
        return cls(matrix, entries, rows, rates, gains.compared[due.rows])


def _adapt(
    gains: _Gains, rate: float, simulation: Simulation, schedule: Sequence[Due]
) -> tuple[Vector, float]:
    """One batch's mean change of the gains over the last three quarters, and its square errors."""
    acting = {due: _Acting.on(due, gains, rate) for due in dict.fromkeys(schedule)}
    values, power = gains.values.copy(), np.zeros(gains.compared.shape[0])
    change, squares, skipped = np.zeros(len(values)), 0.0, len(schedule) // 4
    members = simulation.members
    for k, due in enumerate(schedule):
        now, (errors, readings) = acting[due], simulation.read(due)
        now.matrix.data, reading = values[now.entries], now.matrix.indices
        correction = now.matrix @ readings
        errors -= correction
        latest = _products(readings, readings) / members
        power[due.rows] = np.maximum(0.9 * power[due.rows] + 0.1 * latest, 0.5 * latest)
        own_error = (now.compared @ _products(errors, errors))[reading] / members
        left = _products(errors[now.rows], readings[reading]) / members
        left -= FRAME_NOISE**2 * own_error * now.matrix.data
        variance = power[due.rows][reading] + RESTRAINT * own_error
        values[now.entries] += now.rates * left / np.where(variance > 0, variance, 1.0)
        outputs = simulation.advance(due, correction)
        if k >= skipped:
            change += values - gains.values
            squares += float(np.sum(outputs**2)) / members
    return change / (len(schedule) - skipped), squares / (len(schedule) - skipped)


def _products(first: Matrix, second: Matrix) -> Vector:
    result: Vector = np.einsum("ij,ij->i", first, second)
    return result
