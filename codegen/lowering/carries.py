"""Which q15 stages carry the fraction that their shift drops into the next step.

Without a carry, a state that moves by less than a count per step stalls in a dead band. A carry
costs RAM and cycles, so a stage goes without where its rounding hardly reaches the outputs.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...design.model.network import Design
from ...design.numerics.arrays import Matrix, Stack, carry
from ..program.program import Program, Stage
from .rounding import drops, real_stage, scales_of
from .scaling import Scales

_BUDGET = 0.14
"""What the stages without a carry may add to an output's error, as a share of its RMS; that RMS
then grows by 1%. The estimate takes the worst output for each state, so it is a cautious one."""
_LAGS = 2 ** np.arange(10)


def with_carries(
    stages: Sequence[Stage], program: Program, design: Design, scales: Scales
) -> tuple[Stage, ...]:
    """The rounded stages, with a carry in those that change the state and need one."""
    if program.number.bits != 16:
        return tuple(stages)
    news = _news(design, program.schedule.node)
    costs = {s: _cost(s, program, scales, news) for s in stages if s.target in ("x", "corrected")}
    cheapest = sorted(costs, key=costs.__getitem__)
    spent = dict(zip(cheapest, np.cumsum([costs[stage] for stage in cheapest]), strict=True))
    return tuple(replace(stage, carry=bool(spent.get(stage, 0.0) > _BUDGET**2)) for stage in stages)


def _news(design: Design, index: int) -> dict[tuple[str, int | None], Stack]:
    """By vector and slot, and for each of `_LAGS`: the covariance of what samples add to it in so
    many steps. It is at least that unpredictable."""
    problem, gains = design.problem, design.filters[index]
    innovation, state = _own_news(design, index)
    news: dict[tuple[str, int | None], Stack] = {("corrected", None): state}
    news["innovation", None] = np.array([innovation] * len(_LAGS))
    wait = min((problem.poll_every * len(gains.links)).bit_length(), len(_LAGS)) - 1
    for slot, j in enumerate(problem.nodes[index].listens_to * (not gains.hold)):
        link, theirs = gains.links[slot], _own_news(design, j)[1][wait]
        both = carry(link.T, state[wait]) + carry(design.filters[j].T[list(link.picks)], theirs)
        news["slot", slot] = np.array([both] * len(_LAGS))
    return news


def _own_news(design: Design, index: int) -> tuple[Matrix, Stack]:
    """Of the node's innovation, and by lag of its state."""
    gains, every = design.filters[index], np.array(design.problem.nodes[index].sample_every)
    innovation = np.diag(design.figures.nodes[index].innovation_std ** 2 / every)
    state, power = [carry(gains.M + gains.L, innovation)], gains.A
    for _ in _LAGS[1:]:
        # An unstable plant would leave its ranges, so it counts only until it has doubled.
        power = power * (np.abs(power.diagonal()).max() < 2)
        state, power = [*state, state[-1] + carry(power, state[-1])], power @ power
    return innovation, np.array(state)


def _cost(
    stage: Stage, program: Program, scales: Scales, news: dict[tuple[str, int | None], Stack]
) -> float:
    """The mean square that its rounding would add to an output, over that output's own."""
    count, share = scales_of(program, "x"), 1.0
    if stage.slot is not None and not program.hold:
        share = 1 / (program.schedule.poll_every * len(program.comparisons))
    dither = np.zeros((len(_LAGS), len(count)))
    for block in real_stage(stage, program).blocks:
        if (covariance := news.get((block.source, stage.slot))) is not None:
            dither += np.abs(((block.matrix @ covariance) * block.matrix).sum(axis=-1))
    # So much of a rounding error is still there after each lag. Up to some lag it acts as coloured
    # noise, and what is left then as a drift.
    left = np.exp(-2 * np.pi**2 * dither / count**2)
    colour = 1 + 2 * (np.cumsum(left * _LAGS[:, None], axis=0) - left * _LAGS[:, None])
    gain = share * colour * scales.noise_gain**2 + left * (share * scales.drift_gain) ** 2
    return float(np.sum(drops(stage) * count**2 / 12 * gain.min(axis=0)))
