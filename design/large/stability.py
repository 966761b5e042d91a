"""Whether errors die down, found apart from the tuning, on the network with no noise at all."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, compress

import numpy as np
from joblib import delayed
from scipy import sparse
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

from ..analysis.outages import Failure, failures
from ..model.network import NodeFilter, Outage
from ..model.schedule import steps_followed
from ..model.wiring import wire
from ..numerics.arrays import Mask, Matrix, Vector
from ..numerics.periodic import Periodic
from ..numerics.threads import quietly
from .hidden import Hearing, dead_links
from .simulation.system import Surroundings
from .workers import workers

MOST_EVENTS = 240
"""Polls and slow samples of the cycle that are followed."""
MOST_STEPS = 16_384
"""That an error is followed for."""
OUTAGES_PER_KIND = 8
LEAST_DECAY = 1e-7
"""Per step. An error that shrinks more slowly does not count as dying down."""


@dataclass(frozen=True, eq=False)
class Mode:
    """The slowest pattern of errors."""

    radius: float
    """The factor by which it shrinks per step."""
    shape: Vector
    """Its size in each entry of every x, in units of that entry's error."""

    @property
    def stable(self) -> bool:
        """Whether it dies down."""
        return self.radius < 1 - LEAST_DECAY


class Stability:
    """The network's errors, each in units of its standard deviation."""

    def __init__(
        self, around: Surroundings, filters: Sequence[NodeFilter], error_std: Vector
    ) -> None:
        problem = around.problem
        wiring = wire(problem, filters, steps_followed(problem, MOST_EVENTS), (), ())
        unit = np.ones(wiring.system.size)
        unit[: len(error_std)] = error_std
        into, back = (sparse.diags_array(factors).tocsr() for factors in (1 / unit, unit))
        self.system = wiring.system.transformed(into, back, len(unit))
        self.problem, self.owner, self.kept = problem, wiring.owner, len(error_std)
        self.around, self.filters = around, filters

    def slowest(self) -> Mode:
        """By Arnoldi's method, on a power of the cycle that is high enough to part the poles."""
        system, rng = self.system, np.random.default_rng(0)
        start, cycles = rng.normal(size=(system.size, 1)), 1
        while True:
            start, growth = _follow(system, start, cycles)
            if abs(growth[0]) > 1 or 16 * cycles * system.period > MOST_STEPS or not start.any():
                break
            cycles *= 2
        logarithm, shape = float(growth[0]), start[:, 0]

        def power(x: Vector) -> Vector:
            end, grown = _follow(system, x.reshape(-1, 1), cycles)
            return np.asarray(end * np.exp(grown - growth))

        # Where Arnoldi's method does not converge, the power iteration's estimate stands.
        with suppress(ArpackError):
            if np.isfinite(logarithm) and system.size > 2:
                operator = LinearOperator((system.size,) * 2, power, dtype=np.float64)
                values, vectors = eigs(operator, k=1, v0=shape, tol=1e-3, maxiter=12)
                logarithm, shape = logarithm + float(np.log(abs(values[0]))), vectors[:, 0]
        shape = np.abs(shape[: self.kept]) * np.isfinite(shape[: self.kept])
        return Mode(math.exp(min(logarithm / cycles / system.period, 700)), shape)

    def outages(self) -> tuple[Outage, ...]:
        """A seeded sample of each kind."""
        every, rng = failures(self.problem), np.random.default_rng(0)
        kinds = [[f for f in every if f.kind == kind] for kind in ("sensor", "link", "node")]
        samples = [
            [kind[k] for k in np.sort(rng.permutation(len(kind))[:OUTAGES_PER_KIND])]
            for kind in kinds
            if kind
        ]
        hearing = {f: Hearing(self.around, self.filters, f.scenario) for f in chain(*samples)}
        blind = {f for f, left in hearing.items() if any(map(left.blind, left.bereft))}
        others = [rest for each in samples if (rest := [f for f in each if f not in blind])]
        fates = workers()(delayed(_die_down)(self.system, *self._dead(each)) for each in others)
        stable = set(compress(chain(*others), chain(*fates)))

        def survivable(failure: Failure, left: Hearing) -> bool:
            return failure in stable or not (
                failure in blind or any(map(left.cut_off, left.bereft))
            )

        return tuple(
            Outage(f.kind, f.node, f.lost, f in stable, None, survivable(f, left))
            for f, left in hearing.items()
        )

    def _dead(self, sample: Sequence[Failure]) -> tuple[Mask, Mask]:
        """For each failure (column), the channels that are dead, and the entries of the state."""
        sensors = sum(len(own.C) for own in self.filters)
        channels = np.zeros((len(self.system.every), len(sample)), dtype=bool)
        for k, scenario in enumerate(failure.scenario for failure in sample):
            channels[
                [
                    *scenario.sensors,
                    *(sensors + np.flatnonzero(dead_links(self.problem, scenario))),
                ],
                k,
            ] = True
        return channels, np.transpose([np.isin(self.owner, f.scenario.nodes) for f in sample])


def _follow(
    system: Periodic, errors: Matrix, cycles: int, dead: Mask | None = None
) -> tuple[Matrix, Vector]:
    """Each column after so many cycles, scaled to unit length, and the log of its growth."""
    lost = {}
    for step, _ in system.runs if dead is not None else ():
        if dead is not None and (rows := np.flatnonzero(dead[step.channel].any(axis=1))).size:
            lost[step] = step.gain[:, rows], step.reading[rows], dead[step.channel[rows]]
    growth = np.zeros(errors.shape[1])
    for _ in range(cycles):
        for step, count in system.runs:
            for _ in range(count):
                before, errors = errors, step.A @ errors
                if step in lost:
                    gain, reading, mask = lost[step]
                    errors -= gain @ (mask * (reading @ before))
        size = np.linalg.norm(errors, axis=0)
        errors, growth = errors / np.where(size > 0, size, 1.0), growth + np.log(size)
    return errors, growth


@quietly
def _die_down(system: Periodic, dead: Mask, gone: Mask) -> Mask:
    """Whether the errors do, in each outage."""
    errors = np.random.default_rng(0).normal(size=gone.shape) * ~gone
    cycles, shrunk = math.ceil(MOST_STEPS / 16 / system.period), np.zeros(gone.shape[1])
    for _ in range(16):
        errors, growth = _follow(system, errors, cycles, dead)
        # A mode that lasts would keep its share of the random start, which is about 1.
        if ((shrunk := shrunk + growth) < math.log(1e-5)).all():
            break
    stable: Mask = (shrunk < math.log(1e-5)) | (growth < -LEAST_DECAY * cycles * system.period)
    return stable
