"""A closer look at the start of a log, through one central Kalman filter.

Its gains follow the missed samples and an unknown first state, so it needs no time to settle. Its
likelihood tells whether another unit, or two columns swapped, would explain the log better.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from estimesh.design.fitting.kalman import Filter, System
from estimesh.design.fitting.recording import Recording
from estimesh.design.model.network import Design
from estimesh.design.model.sampling import sample_plant
from estimesh.design.numerics.arrays import Matrix, Stack, Vector, dense, diagonal
from estimesh.harness.engines.float64 import sensor_point
from estimesh.readers.logs.log import signal_names
from estimesh.readers.names import quote

from .moments import Moments

MOST_SIZE = 100
"""States and sensors together."""
_BLOCK = 32
_CLEARLY = 15.0
"""In the logarithm of the likelihood."""
_CURED = 3.0
"""The ratio that a change must bring the suspects below."""
_CHOICE = 22.0
"""What an explanation must gain more for choosing its own numbers."""
_UNITS = (
    ("is in °F, and the model in °C", 1 / 1.8, -32 / 1.8),
    ("is in °C, and the model in °F", 1.8, 32.0),
    ("is in kelvin, and the model in °C", 1.0, -273.15),
    ("is in °C, and the model in kelvin", 1.0, 273.15),
    ("is in degrees, and the model in radians", math.pi / 180, 0.0),
    ("is in radians, and the model in degrees", 180 / math.pi, 0.0),
    ("has the opposite sign", -1.0, 0.0),
    *((f"is {k:,} times too large", 1 / k, 0.0) for k in (10, 100, 1000, 10**6)),
    *((f"is {k:,} times too small", k, 0.0) for k in (10, 100, 1000, 10**6)),
)


class Cure(NamedTuple):
    """A change to the log's columns, which are the sensors and then the inputs."""

    cause: str
    columns: tuple[int, ...]
    scale: float = 1.0
    shift: float = 0.0
    swap: bool = False


class Central:
    """The filter, on rows of every sensor and input in absolute units."""

    def __init__(self, design: Design, values: Matrix) -> None:
        problem, self._values = design.problem, values
        sampled, nodes = sample_plant(problem), problem.nodes
        self._names, self._order = signal_names(problem), len(problem.plant.states)
        points = [sensor_point(problem, node) for node in nodes]
        self._point = np.concatenate([*points, problem.plant.input_operating_point])
        self._noise = np.concatenate([problem.noise_std(node) for node in nodes]) ** 2
        self._sensors = len(self._noise)
        AC, BD, E = (
            np.vstack([dense(part) for part in parts])
            for parts in (
                (sampled.A, *(node.C for node in nodes)),
                (sampled.B, *(node.Du for node in nodes)),
                (sampled.E, *sampled.Dw),
            )
        )
        W = E @ E.T + np.diag(np.append(np.zeros(self._order), self._noise))
        system = System(AC, BD, W, np.zeros((self._order, self._order)))
        reached = self._reached(system, problem.plant.input_range)
        self._usual = None if reached is None else replace(system, start=reached)
        """From a state that the inputs and the noise could have left the plant in."""
        self._open = replace(system, start=self._wide(system, reached, problem.plant.state_range))
        self._filters: dict[tuple[System, bytes], Filter] = {}
        self.errors = self._errors(values)
        """Innovations, in their standard deviations."""
        self.moments = Moments(self._sensors).add(self.errors)

    def _errors(self, values: Matrix) -> Matrix:
        own = self._filter(self._open, values)
        errors = own.innovations() / np.sqrt(diagonal(own.S)[own.index])
        return np.where(np.isnan(own.recording.y), np.nan, errors)

    def _reached(self, system: System, ranges: Vector | None) -> Matrix | None:
        """Steady noise, and steps of the inputs that have lasted 1, 2, 4, … steps."""
        n = self._order
        u = np.nan_to_num(np.abs(self._values - self._point))[:, self._sensors :].max(axis=0)
        A, P = system.AC[:n], system.W[:n, :n]
        pushed, driven = system.BD[:n] * (u if ranges is None else ranges), np.zeros((n, n))
        for _ in range(30):
            driven += pushed @ pushed.T
            P, pushed, A = P + A @ P @ A.T, pushed + A @ pushed, A @ A
            if np.abs(A).max() < 1e-3:
                return np.asarray(P + driven)
        return None

    def _wide(self, system: System, reached: Matrix | None, ranges: Vector | None) -> Matrix:
        """Any state, be it as far out as the first samples are."""
        n, A = self._order, system.AC[: self._order]
        if reached is None:
            reached = system.W[:n, :n]
            for _ in range(n):
                reached = A @ reached @ A.T + system.W[:n, :n]
            reached = 1e6 * reached
        variances = 100 * np.diag(reached) + (0 if ranges is None else ranges**2)
        variances = np.where(variances > 0, variances, variances.max() or 1.0)
        y = (self._values - self._point)[:, : self._sensors]
        first = np.nan_to_num(y[np.isnan(y).argmin(axis=0), np.arange(self._sensors)])
        seen = system.AC[n:] ** 2 @ variances
        return np.diag(variances * (first[seen > 0] ** 2 / seen[seen > 0]).max(initial=1.0))

    def _filter(self, system: System, values: Matrix) -> Filter:
        """The gains are worked out once for each pattern of missed values."""
        y, u = np.hsplit(values - self._point, [self._sensors])
        recording = Recording(y, u)
        key = (system, np.isnan(values).tobytes())
        if key not in self._filters:
            self._filters[key] = Filter(system, recording)
        self._filters[key].recording = recording
        return self._filters[key]

    def doubts(self, cure: Cure | None = None) -> list[int]:
        """The sensors that are a little off, the worst first; all if the first state is odd.

        A filter follows a slow error, which then shows only in the means of many innovations.
        """
        values = self._cured(cure) if cure else self._values
        excess = []
        for errors in self._errors(values).T:
            came = errors[~np.isnan(errors)]
            sums = [
                part.sum() ** 2 / len(part)
                for part in np.split(came, range(_BLOCK, len(came), _BLOCK))
                if len(part)
            ]
            # Each over the most that chance gives.
            tests = [
                np.sum(each) / chdtri(len(each), 1e-3) for each in (came**2, sums) if len(each)
            ]
            excess.append(max(tests, default=0.0))
        odd = self._starts_oddly(values)
        return [i for i in np.argsort(excess)[::-1].tolist() if excess[i] > 1 or odd]

    def _starts_oddly(self, values: Matrix) -> bool:
        """Whether the log needs a first state that neither the inputs nor the noise could give."""
        if self._usual is None:
            return False
        own = self._filter(self._usual, values)
        pull = own.multipliers(own.innovations())[0] @ self._usual.AC
        return bool(pull @ self._usual.start @ pull > chdtri(self._order, 1e-3))

    def cure(self, suspects: Sequence[int]) -> Cure | None:
        """The change to the log that makes it likeliest, if that is clearly better than none."""
        system, nothing = self._usual or self._open, Cure("", ())
        # More noise, on those sensors or in the plant, would explain many a log too.
        rivals = []
        for factor in (3, 30, 1000):
            more = np.zeros(len(system.W))
            more[self._order + np.array(suspects)] = (factor - 1) * self._noise[list(suspects)]
            shaken = system.W.copy()
            shaken[: self._order, : self._order] *= factor
            rivals += [replace(system, W=system.W + np.diag(more)), replace(system, W=shaken)]
        plain = min(
            self._cost(system, nothing),
            *(self._cost(rival, nothing) + _CHOICE for rival in rivals),
        )
        gains = {cure: plain - self._cost(system, cure) for cure in self._cures(suspects)}
        # A bias has a number to choose, and must beat an odd first state too.
        plain = min(plain, self._cost(self._open, nothing)) - _CHOICE / 4
        for sensor in suspects[:4]:
            bias = self._bias(system, sensor)
            gains[bias] = plain - self._cost(system, bias)
        best = max(gains, key=gains.__getitem__)
        left = Moments(self._sensors).add(self._errors(self._cured(best)))
        ratios = [left.spread(sensor).ratio for sensor in suspects]
        return best if gains[best] > _CLEARLY and max(ratios) < _CURED else None

    def _bias(self, system: System, sensor: int) -> Cure:
        """The likeliest constant error of one sensor."""
        own = self._filter(system, self._values)

        def drive(steps: slice) -> Stack:
            both = np.pad(own.data(steps), ((0, 0), (0, 0), (0, 1)))
            both[:, self._order + sensor, 1] = -1
            return both

        gram = own.gram(drive)
        bias = float(gram[0, 1] / gram[1, 1]) if gram[1, 1] > 0 else 0.0
        cause = (
            f"a bias: {quote(self._names[sensor])} reads about {abs(bias):.2g} too "
            f"{'high' if bias > 0 else 'low'}; check its offset and the operating point"
        )
        return Cure(cause, (sensor,), shift=-bias)

    def _cures(self, suspects: Sequence[int]) -> Iterator[Cure]:
        names, few = self._names, list(suspects[:4])
        sensors, inputs = range(self._sensors), range(self._sensors, len(names))
        groups = [sensors, suspects, *([i] for i in few), inputs, *([i] for i in inputs[:4])]
        for columns in dict.fromkeys(tuple(group) for group in groups if group):
            subject = quote(names[columns[0]]) if len(columns) == 1 else "every input"
            subject = "it" if columns[0] in sensors and len(columns) > 1 else subject
            for text, scale, shift in _UNITS:
                yield Cure(f"the unit: {subject} {text}", columns, scale, shift)
        # A column without noise would pass for a very good sensor.
        restless = (np.diff(self._values, axis=0) != 0).mean(axis=0) > 0.5
        others = [*sensors, *(j for j in inputs if restless[j])]
        pairs = [(min(i, j), max(i, j)) for i in few[:2] for j in others if i != j]
        for i, j in dict.fromkeys([*pairs, *itertools.combinations(inputs[:8], 2)]):
            cause = f"swapped columns: {quote(names[i])} and {quote(names[j])}"
            yield Cure(cause, (i, j), swap=True)

    def _cured(self, cure: Cure) -> Matrix:
        values, columns = self._values.copy(), list(cure.columns)
        values[:, columns] = values[:, columns[:: -1 if cure.swap else 1]] * cure.scale + cure.shift
        return values

    def _cost(self, system: System, cure: Cure) -> float:
        """Minus the logarithm of the likelihood, with all noise scaled alike to fit."""
        values = self._cured(cure)
        own = self._filter(system, values)
        counts = (~np.isnan(values[:, : self._sensors])).sum(axis=0)
        scaled = counts[[i for i in cure.columns if i < self._sensors]].sum()
        squares = max(float(own.gram(own.data)[0, 0]) / counts.sum(), 0.01)
        cost = (counts.sum() * math.log(squares) + own.log_determinant) / 2
        cost -= scaled * math.log(abs(cure.scale))
        return float(cost) if math.isfinite(cost) else math.inf
