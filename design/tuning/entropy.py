"""The H∞ objective: the entropy at a level just above the worst-case gain, with no frame lost."""

from dataclasses import replace
from itertools import accumulate

import numpy as np

from ..numerics.arrays import Matrix, Stack
from ..numerics.bounded_real import GainExceededError, Noise, Span
from ..numerics.repeats import Repeats
from . import blocks
from .blocks import Pairing
from .cost import Cost, Slope, curvature_of
from .model import Gains, Model, Step, gradient_in_gains, step_of


class Entropy:
    """It tends to the mean square error as the level rises, and has no value above the level."""

    def __init__(self, model: Model, level: float) -> None:
        self.model, self.level = replace(model, weight=model.output / level), level
        self.polls = [Pairing(senders) for senders in model.senders]

    def __call__(self, gains: Gains) -> Cost | None:
        try:
            return self._cost(gains)
        except GainExceededError:
            return None

    def _cost(self, gains: Gains) -> Cost:
        model, step = self.model, step_of(self.model, gains)
        count, n = len(model.C), len(model.A)
        sources = np.concatenate([step.disturbance, _spread(step.sensor)], axis=2)
        noise = Noise(*_halves(sources))
        idle = _halves(_spread(step.own))
        polled = []
        for poll, links in zip(self.polls, model.links, strict=True):
            rows = _spread(step.own - step.link[links])
            rows.reshape(count, 2 * n, count, n)[poll.nodes, :, poll.senders] += step.link[links]
            polled.append(_halves(rows))
        rest = Repeats(noise.step(*idle), max(1, model.period - 1), Span.then)
        spans = []
        for matrices in polled:
            spans += [noise.step(*matrices)] + [rest.result] * (model.period > 1)
        chain = list(accumulate(spans, Span.then))
        endless = chain[-1].settled()
        onward = chain[-1].then(endless)
        steps = len(polled) * model.period

        def slope() -> Slope:
            # Every cycle of an endless run adds the same, so one between past and future will do.
            nothing = Span(0 * endless.A, 0 * endless.G, 0 * endless.H, 0.0)
            whole = replace(nothing, entropy=self.level**2 / steps).split(endless, onward)[1]
            whole, parts = whole.split(chain[-1], endless)[0], []
            for earlier, span in zip(chain[-2::-1], spans[:0:-1], strict=True):
                whole, last = whole.split(earlier, span)
                parts.append(last)
            parts = [whole, *parts[::-1]]
            in_idle = nothing
            if model.period > 1:
                in_idle, parts = rest.gradient(sum(parts[1::2], nothing), Span.split), parts[::2]
            return self._slope(step, noise, [*polled, idle], [*parts, in_idle])

        return Cost(self.level**2 * onward.entropy / steps, slope)

    def _slope(
        self, step: Step, noise: Noise, matrices: list[tuple[Matrix, Matrix]], parts: list[Span]
    ) -> Slope:
        """The chain rule from the span of each poll step, then of the idle step, to the gains."""
        model, total = self.model, self.level**2
        count, n, w = len(model.C), len(model.A), model.E.shape[1]
        nodes = np.arange(count)
        own, link, price = np.zeros_like(step.own), np.zeros_like(step.link), 0 * model.effect
        sources = np.zeros((count, 2 * n, len(noise.root)))
        ee, (dd, de) = np.zeros((count, n, n)), np.zeros((2, len(link), n, n))
        for t, ((_, C), part) in enumerate(zip(matrices, parts, strict=True)):
            in_C, in_B, in_D = noise.split(part, C)
            sources += _stacked(in_B, in_D, count)
            rows = _stacked(part.A, in_C, count).reshape(count, 2 * n, count, n)
            own += rows[nodes, :, nodes]
            price[:, :n, :n] += blocks.on_diagonal(part.G, count)
            price[:, n:, n:] += part.entropy * np.eye(n) + blocks.paired(C @ part.H, C, count)
            ee += blocks.on_diagonal(part.H, count) / total
            if t < len(self.polls):
                poll, links = self.polls[t], model.links[t]
                link[links] += rows[nodes, :, poll.senders] - rows[nodes, :, nodes]
                moments = poll.differences(part.H / total)
                dd[links] += moments[0]
                de[links] += moments[1]
        sensor = sources[:, :, w:].reshape(count, 2 * n, count, -1)[nodes, :, nodes]
        gradient = gradient_in_gains(model, Step(own, sources[:, :, :w], sensor, link))
        return Slope(gradient, curvature_of(model, price, ee, dd, de))


def _spread(stack: Stack) -> Stack:
    """Each node's block in its own columns, as a band of rows."""
    count, rows, _ = stack.shape
    return (stack[:, :, None] * np.eye(count)[:, None, :, None]).reshape(count, rows, -1)


def _halves(bands: Stack) -> tuple[Matrix, Matrix]:
    """All nodes' rows for e⁺, and those for z."""
    upper, lower = np.split(bands, 2, axis=1)
    return upper.reshape(-1, bands.shape[2]), lower.reshape(-1, bands.shape[2])


def _stacked(upper: Matrix, lower: Matrix, count: int) -> Stack:
    """The inverse of `_halves`."""
    return np.concatenate([blocks.rows(upper, count), blocks.rows(lower, count)], axis=1)
