"""The worst-case gain of the closed loop, with no frame lost."""

from functools import reduce

from ..numerics.bounded_real import GainExceededError, Noise, Span, least_level
from ..numerics.repeats import repeat
from .closed_loop import ClosedLoop, Operator, dense


def worst_case_gain(loop: ClosedLoop, guess: float, precision: float) -> float:
    """The largest ratio of the output errors' energy to the noises', per sample, as a root."""
    size = loop.size

    def holds(level: float) -> bool:
        def step(rows: Operator) -> Span:
            return noise.step(dense(rows[:size]), dense(rows[size:]) / level)

        try:
            noise = Noise(loop.noise[:size], loop.noise[size:] / level)
            periods = (step(poll.mean(0.0)) for poll in loop.polls)
            if loop.poll_every > 1:
                rest = repeat(step(loop.idle), loop.poll_every - 1, Span.then)
                periods = (span.then(rest) for span in periods)
            reduce(Span.then, periods).settled()
        except GainExceededError:
            return False
        return True

    return least_level(holds, guess, 2.0, precision)
