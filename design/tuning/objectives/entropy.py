"""The H∞ objective: the entropy at a level just above the worst-case gain, with no frame lost."""

from dataclasses import replace
from itertools import accumulate

import numpy as np
from scipy.linalg import block_diag

from ...numerics.arrays import dense
from ...numerics.bounded_real import GainExceededError, Noise, Span
from ...numerics.periodic import Step
from ...numerics.repeats import Repeats
from ..gains import Gains
from ..model import Model
from .cost import Cost, Slope, StepSlope, slope_of


class Entropy:
    """It tends to the mean square error as the level rises, and has no value above the level.

    The model's weights are taken as the outputs, and its noises as the inputs.
    """

    def __init__(self, model: Model, level: float) -> None:
        self.model, self.level = model, level

    def __call__(self, gains: Gains) -> Cost | None:
        try:
            return self._cost(gains)
        except GainExceededError:
            return None

    def _cost(self, gains: Gains) -> Cost:
        system, level = self.model.closed(gains.feedback).system, self.level
        noises = {s: Noise(dense(s.B), dense(s.D) / level) for s in dict(system.runs)}
        one = {s: noise.step(dense(s.A), dense(s.C) / level) for s, noise in noises.items()}
        runs = {run: Repeats(one[run[0]], run[1], Span.then) for run in dict.fromkeys(system.runs)}
        spans = [runs[run].result for run in system.runs]
        chain = list(accumulate(spans, Span.then))
        endless = chain[-1].settled()
        onward = chain[-1].then(endless)

        def slope() -> Slope:
            # Every cycle of an endless run adds the same, so one between past and future will do.
            nothing = Span(0 * endless.A, 0 * endless.G, 0 * endless.H, 0.0)
            whole = replace(nothing, entropy=level**2).split(endless, onward)[1]
            whole, by_run = whole.split(chain[-1], endless)[0], dict.fromkeys(runs, nothing)
            for k in range(len(spans) - 1, 0, -1):
                whole, last = whole.split(chain[k - 1], spans[k])
                by_run[system.runs[k]] += last
            by_run[system.runs[0]] += whole
            by_step = dict.fromkeys(noises, nothing)
            for run, part in by_run.items():
                by_step[run[0]] += runs[run].gradient(part, Span.split)
            parts = [self._step_slope(step, noises[step], part) for step, part in by_step.items()]
            return slope_of(self.model, parts, np.ones(system.base.shape[0]))

        return Cost(level**2 * onward.entropy / system.period, slope)

    def _step_slope(self, step: Step, noise: Noise, part: Span) -> StepSlope:
        level, C = self.level, dense(step.C) / self.level
        in_C, in_B, in_D = noise.split(part, C)
        in_matrix = np.block([[part.A, in_B], [in_C / level, in_D / level]])
        in_outputs = (part.entropy * np.eye(len(C)) + C @ part.H @ C.T) / level**2
        in_gain = (step.reading @ in_matrix.T).T
        hessian = block_diag(part.G, in_outputs)
        return StepSlope(step, in_gain, part.H / level**2, part.entropy / level**2, hessian)
