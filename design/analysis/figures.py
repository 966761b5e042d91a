"""Exact figures for the sampled, polled network, for any filters."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..errors import NoDesignError
from ..limits import budget, product_work
from ..model.closed_loop import ClosedLoop, Scenario, conditioned, error_loop, rounding_noise
from ..model.conditioning import ScaledPlant, scale_plant
from ..model.network import Figures, NodeFigures, NodeFilter, Outage, Rms
from ..model.problem import Problem
from ..model.schedule import events_per_step, steps_followed, steps_per_poll
from ..numerics.arrays import Matrix, Vector, selection, spans, variances
from ..numerics.moments import Cycle, Moments
from ..numerics.threads import quietly
from ..progress import Progress
from . import robustness
from .outages import failures, survivable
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
        self.plant, self._best = plant or scale_plant(problem), best
        self._periods: set[int] = set()
        noise = rounding_noise(filters)
        loop = error_loop(problem, self.plant.extended, filters, 1, noise)
        self._loop = conditioned(loop, self.plant, filters)
        self._size, self._values = self._loop.system.size, len(noise)
        self._poll_work = poll_work(problem, self._size)

    @cached_property
    @quietly
    def spectral_radius(self) -> float:
        """The factor by which the slowest error shrinks per step, with no frame lost."""
        return self._main.system.spectral_radius

    @property
    def stable(self) -> bool:
        """With no frame lost, and in mean square at the declared loss."""
        return self.spectral_radius < 1 and self._found is not None

    @property
    def rms(self) -> float:
        """Of the whole network, at the declared loss."""
        return math.sqrt(self._moments.output.sum() / len(self.filters))

    @property
    def output_variances(self) -> Vector:
        """Of all nodes' output errors, end to end."""
        return self._moments.output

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
        system = self._within(0.08, joins * (2e-5 + 6 * product_work(self._size))).system
        rows, columns = system.base.shape
        unrounded = selection(np.arange(columns - self._values), columns).T
        system = system.transformed(selection(np.arange(rows), rows), unrounded, system.size)
        gain = worst_case_gain(system, 4 * guess, 1e-5 if self._size < 100 else 1e-3)
        if self.problem.plant.time == "continuous":
            gain *= math.sqrt(self.problem.sample_time)
        return gain if math.isfinite(gain) else None

    @quietly
    def critical_loss(self) -> float | None:
        """The least loss rate that makes it mean-square unstable; None when no rate does."""
        loop = self._within(0.05, 150 * self._poll_work)
        return robustness.critical_loss(loop, 1e-3 if self._size < 100 else 1e-2)

    @quietly
    def burst_rms(self) -> float | None:
        """With 5% of the polls lost in bursts; None without a radio, or if that is unstable."""
        loop = self.short_loop
        if not loop.sender.size:
            return None
        total = robustness.burst_mean_square(loop, self.problem.poll_every)
        return math.sqrt(total / len(self.filters)) if math.isfinite(total) else None

    @cached_property
    def short_loop(self) -> ClosedLoop:
        """Over no more of the cycle than a burst covers, where that holds every link."""
        return self._over(steps_followed(self.problem, robustness.BURST_POLLS))

    def outages(self) -> Iterator[Outage]:
        """Each sensor, link and node out in turn, as far as the budget goes."""
        problem, cases = self.problem, failures(self.problem)
        sweeps = 14 if problem.loss else 4
        loop = self._within(0.03, max(1, len(cases)) * sweeps * self._poll_work)
        polls = loop.system.period * events_per_step(problem)
        work = sweeps * (polls * self._poll_work + 12 * product_work(self._size))
        for case in cases[: max(8, int(0.35 * budget(problem) / work))]:
            system = loop.under(case.scenario)
            found = Cycle(system).moments(1e-5)
            left = len(self.filters) - len(case.scenario.nodes)
            rms = None if found is None else math.sqrt(found.output.sum() / left)
            hope = rms is not None or survivable(problem, self.plant, self.filters, case.scenario)
            growth = min(system.spectral_radius, 1e300) if rms is None else None
            yield Outage(case.kind, case.node, case.lost, rms is not None, rms, hope, growth)

    @property
    def windows(self) -> tuple[int, int]:
        """The steps behind the RMS, and the fewest behind any figure so far."""
        return self._main.system.period, min(self._periods)

    @quietly
    def figures(self) -> Figures:
        """The brief figures: no worst-case gain, critical loss or outage."""
        plant, found = self.plant, self._moments
        best = self._best or references(self.problem, plant)
        innovation = self._innovations()
        outputs, sensors = (spans([len(getattr(f, name)) for f in self.filters]) for name in "HC")
        limit = [_rms(H, P) for H, P in zip(plant.H, best.limit, strict=True)]
        central = [_rms(H, best.central) for H in plant.H]
        alone = [
            None if P is None else _rms(H, P) for H, P in zip(plant.H, best.alone, strict=True)
        ]
        nodes = []
        for i, P in enumerate(self.covariances):
            rms = Rms(math.sqrt(found.output[outputs[i]].sum()), limit[i], central[i], alone[i])
            spreads = found.output[outputs[i]], np.diag(P), innovation[sensors[i]]
            nodes.append(NodeFigures(rms, *map(_root, spreads)))
        able = [each for each in alone if each is not None]
        pooled = _pooled(able) if len(able) == len(nodes) else None
        rms = Rms(self.rms, _pooled(limit), _pooled(central), pooled)
        return Figures(rms, tuple(nodes), self.spectral_radius, None, None, (), brief=True)

    def _innovations(self) -> Vector:
        """Each sensor's variance, as the mean over the steps on which it has a sample."""
        system, sensors = self._main.system, self._main.sensors
        reading, every = system.reading[:sensors], system.every[:sensors]
        P, on_state = self._moments.state, reading[:, : self._size]
        result: Vector = variances(on_state, P)
        if (every > 1).any():
            cycle, path = Cycle(self._main.under(Scenario(self.problem.loss))), list[Matrix]()
            cycle.forward(self._moments.start, path)
            total, samples = np.zeros(sensors), np.zeros(sensors)
            for step, (P, count) in cycle.sums(path).items():
                due = np.isin(np.arange(sensors), step.active)
                total, samples = total + due * variances(on_state, P), samples + due * count
            result = total / samples
        result += (reading[:, self._size :] ** 2).sum(axis=1)
        return result

    @cached_property
    def _main(self) -> ClosedLoop:
        return self._within(0.1, (20 if self.problem.loss else 8) * self._poll_work)

    def _within(self, share: float, work_per_poll: float) -> ClosedLoop:
        """Over the whole cycle, or over as much of it as this share of the budget pays for."""
        most = int(share * budget(self.problem) / work_per_poll)
        period = steps_followed(self.problem, min(LONGEST_WINDOW, max(12, most)))
        self._periods.add(period)
        return self._over(period)

    def _over(self, period: int) -> ClosedLoop:
        return replace(self._loop, system=replace(self._loop.system, period=period))

    @cached_property
    @quietly
    def _found(self) -> Moments | None:
        loop, loss = self._main, self.problem.loss
        return Cycle(loop.under(Scenario(loss)) if loss else loop.system).moments(1e-7)

    @property
    def _moments(self) -> Moments:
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


def poll_work(problem: Problem, size: int) -> float:
    """Nominal seconds for a covariance of this size to pass one poll and the wait after it."""
    sparse = 3e-4 + size**2 * (1e-8 + 2e-9 * size / len(problem.nodes))
    return min(2e-5 + 5 * product_work(size), sparse) * min(steps_per_poll(problem), 1.5)


def deepen(analysis: Analysis, figures: Figures, progress: Progress) -> Iterator[Figures]:
    """Ever fuller figures, so that whoever is interrupted keeps those that were finished."""
    progress("analysing: worst-case gain")
    yield (figures := replace(figures, worst_case_gain=analysis.worst_case_gain))
    progress("analysing: critical loss")
    figures = replace(figures, critical_loss=analysis.critical_loss())
    yield (figures := replace(figures, burst_rms=analysis.burst_rms()))
    outages, count = analysis.outages(), len(failures(analysis.problem))
    while outage := quietly(next)(outages, None):
        yield (figures := replace(figures, outages=(*figures.outages, outage)))
        progress(f"analysing: outage {len(figures.outages)} of {count}")
    yield replace(figures, brief=False)


def _root(variances: Vector) -> Vector:
    return np.sqrt(np.maximum(variances, 0.0))


def _rms(H: Matrix, P: Matrix) -> float:
    return math.sqrt(max(0.0, float(variances(H, P).sum())))


def _pooled(values: Sequence[float]) -> float:
    return math.hypot(*values) / math.sqrt(len(values))
