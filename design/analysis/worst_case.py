"""The worst-case gain of a periodic system in which nothing is lost."""

from functools import reduce

from ..numerics.arrays import dense
from ..numerics.bounded_real import GainExceededError, Noise, Span, least_level
from ..numerics.periodic import Periodic, Step
from ..numerics.repeats import repeat


def worst_case_gain(system: Periodic, guess: float, precision: float) -> float:
    """The largest ratio of the outputs' energy to the inputs', per sample, as a root."""
    shared = {run for run in system.runs if run[1] > 1}

    def holds(level: float) -> bool:
        noises: dict[bytes, Noise] = {}

        def span(step: Step, count: int) -> Span:
            B, D = dense(step.B), dense(step.D)
            key = B.tobytes() + D.tobytes()
            if key not in noises:
                noises[key] = Noise(B, D / level)
            return repeat(noises[key].step(dense(step.A), dense(step.C) / level), count, Span.then)

        try:
            known = {run: span(*run) for run in shared}
            reduce(Span.then, (known.get(run) or span(*run) for run in system.runs)).settled()
        except GainExceededError:
            return False
        return True

    return least_level(holds, guess, 2.0, precision)
