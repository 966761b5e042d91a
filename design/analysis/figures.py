"""Exact figures for the sampled, polled network, for any filters."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import islice

import numpy as np

from ..errors import NoDesignError
from ..limits import budget, product_work
from ..model.conditioning import ScaledPlant, scale_plant
from ..model.network import Figures, NodeFigures, NodeFilter, Outage, Rms
from ..model.problem import Problem
from ..model.schedule import steps_per_poll, window
from ..numerics import moments
from ..numerics.arrays import Matrix, Vector
from ..numerics.threads import quietly
from ..progress import Progress
from . import robustness
from .closed_loop import ClosedLoop, close_loop, spans
from .references import References, references
from .worst_case import worst_case_gain

LONGEST_WINDOW = 2520
"""Polls that the analysis follows at most: the cycle of all in-degrees up to 10."""


class Analysis:
    """The figures of one network. Each is worked out when it is first asked for."""

    def __init__(
        self,
        problem: Problem,
        filters: Sequence[NodeFilter],
        plant: ScaledPlant | None = None,
        best: References | None = None,
    ) -> None:
        self.problem, self.filters = problem, tuple(filters)
        self._plant, self._best = plant or scale_plant(problem), best
        self._loops: dict[int, ClosedLoop] = {}
        self._size = sum(len(own.A) * (1 + own.hold * len(own.links)) for own in filters)
        # Nominal seconds for a covariance to pass one poll and the wait after it.
        sparse = 3e-4 + self._size**2 * (1e-8 + 2e-9 * len(self._plant.A))
        self._poll_work = min(2e-5 + 5 * product_work(self._size), sparse)
        self._poll_work *= min(steps_per_poll(problem), 1.5)

    @cached_property
    @quietly
    def spectral_radius(self) -> float:
        """The factor by which the slowest error shrinks per step, with no frame lost."""
        return moments.spectral_radius(self._main)

    @property
    def stable(self) -> bool:
        """With no frame lost, and in mean square at the declared loss."""
        return self.spectral_radius < 1 and self._found is not None

    @property
    def rms(self) -> float:
        """Of the whole network, at the declared loss."""
        return math.sqrt(self._moments.output.sum() / len(self.filters))

    @property
    def covariances(self) -> tuple[Matrix, ...]:
        """Per node, of the error in x for an observer, and of x itself otherwise."""
        loop = self._main
        P = self._moments.state * np.outer(loop.scale, loop.scale)
        return tuple(P[x, x] for x in loop.states)

    @cached_property
    @quietly
    def worst_case_gain(self) -> float | None:
        """From disturbance and sensor noise to all nodes' output errors, with no frame lost.

        Energy is an integral over time for a continuous plant, and a sum for a discrete one.
        """
        guess = self.rms * math.sqrt(len(self.filters))
        if guess == 0:
            return 0.0
        joins = 18 * 3 * min(steps_per_poll(self.problem), 2)
        loop = self._loop(0.08, joins * (2e-5 + 6 * product_work(self._size)))
        gain = worst_case_gain(loop, 4 * guess, 1e-5 if self._size < 100 else 1e-3)
        if self.problem.plant.time == "continuous":
            gain *= math.sqrt(self.problem.sample_time)
        return gain if math.isfinite(gain) else None

    @quietly
    def critical_loss(self) -> float | None:
        """The least loss rate that makes it mean-square unstable; None when no rate does."""
        loop = self._loop(0.05, 150 * self._poll_work)
        return robustness.critical_loss(loop, 1e-3 if self._size < 100 else 1e-2)

    def outages(self) -> Iterator[Outage]:
        """Each sensor and each link out in turn, as far as the budget goes."""
        sweeps = 14 if self.problem.loss else 4
        count = max(1, outage_count(self.problem))
        loop = self._loop(0.03, count * sweeps * self._poll_work)
        work = sweeps * (len(loop.schedule) * self._poll_work + 12 * product_work(self._size))
        affordable = max(8, int(0.35 * budget(self.problem) / work))
        return islice(robustness.outages(self.problem, loop), affordable)

    @property
    def windows(self) -> tuple[int, int]:
        """The polls behind the RMS, and the fewest behind any figure so far."""
        return len(self._main.schedule), min(self._loops)

    @quietly
    def figures(self) -> Figures:
        """The brief figures: no worst-case gain, critical loss or outage."""
        plant, loop, found = self._plant, self._main, self._moments
        best = self._best or references(self.problem, plant)
        innovation = moments.variances(loop.sensing, found.state)
        innovation += np.sum(loop.sensor_noise**2, axis=1)
        outputs, sensors = spans([len(H) for H in plant.H]), spans([len(C) for C in plant.C])
        nodes = []
        for i, (H, P, alone) in enumerate(zip(plant.H, self.covariances, best.alone, strict=True)):
            rms = Rms(
                network=math.sqrt(found.output[outputs[i]].sum()),
                limit=_rms(H, best.limit[i]),
                central=_rms(H, best.central),
                alone=None if alone is None else _rms(H, alone),
            )
            variances = found.output[outputs[i]], np.diag(P), innovation[sensors[i]]
            nodes.append(NodeFigures(rms, *map(_root, variances)))
        alones = [node.rms.alone for node in nodes if node.rms.alone is not None]
        rms = Rms(
            network=self.rms,
            limit=_pooled([node.rms.limit or 0.0 for node in nodes]),
            central=_pooled([node.rms.central or 0.0 for node in nodes]),
            alone=_pooled(alones) if len(alones) == len(nodes) else None,
        )
        return Figures(rms, tuple(nodes), self.spectral_radius, None, None, (), brief=True)

    @cached_property
    def _main(self) -> ClosedLoop:
        return self._loop(0.1, (20 if self.problem.loss else 8) * self._poll_work)

    def _loop(self, share: float, work_per_poll: float) -> ClosedLoop:
        """Over the whole cycle, or over as much of it as this share of the budget pays for."""
        most = int(share * budget(self.problem) / work_per_poll)
        polls = window(self.problem, min(LONGEST_WINDOW, max(12, most)))
        if polls not in self._loops:
            self._loops[polls] = close_loop(self.problem, self._plant, self.filters, polls)
        return self._loops[polls]

    @cached_property
    @quietly
    def _found(self) -> moments.Moments | None:
        return moments.Cycle(self._main, self.problem.loss).moments(1e-7)

    @property
    def _moments(self) -> moments.Moments:
        if self.spectral_radius >= 1:
            raise NoDesignError(
                "these gains are not stable as sampled and polled: an error is multiplied by "
                f"{self.spectral_radius:.6g} per step; change them, or let the tuner find gains"
            )
        if self._found is None:
            raise NoDesignError(
                f"these gains are not stable in mean square at network.loss = {self.problem.loss:g}"
                "; lower the loss, or let the tuner find gains"
            )
        return self._found


def deepen(analysis: Analysis, figures: Figures, progress: Progress) -> Iterator[Figures]:
    """Ever fuller figures, so that whoever is interrupted keeps those that were finished."""
    progress("analysing: worst-case gain")
    yield (figures := replace(figures, worst_case_gain=analysis.worst_case_gain))
    progress("analysing: critical loss")
    yield (figures := replace(figures, critical_loss=analysis.critical_loss()))
    outages, count = analysis.outages(), outage_count(analysis.problem)
    while outage := quietly(next)(outages, None):
        yield (figures := replace(figures, outages=(*figures.outages, outage)))
        progress(f"analysing: outage {len(figures.outages)} of {count}")
    yield replace(figures, brief=False)


def outage_count(problem: Problem) -> int:
    """Sensors and links together."""
    return sum(len(node.sensors) + len(node.listens_to) for node in problem.nodes)


def _root(variances: Vector) -> Vector:
    return np.sqrt(np.maximum(variances, 0.0))


def _rms(H: Matrix, P: Matrix) -> float:
    return math.sqrt(max(0.0, float(moments.variances(H, P).sum())))


def _pooled(values: Sequence[float]) -> float:
    return math.hypot(*values) / math.sqrt(len(values))
