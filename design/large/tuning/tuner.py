"""The gains of a large network: rounds of regression at falling rates."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...model.network import NodeFilter, Savings
from ...model.radio import values_that_fit
from ...numerics.arrays import Mask
from ...progress import Progress
from ...tuning.margin import LOSS_MARGIN
from ...tuning.tuner import TOLERANCE
from ..simulation.ensemble import Ensemble
from ..simulation.moments import Moments, measure
from ..simulation.system import Surroundings, close_loop
from .frames import shorten
from .local import Local, self_reliant
from .probe import probe
from .pruning import hessians, pruned
from .regression import columns, gain_matrix, regress, with_gains
from .sources import trusted

FIRST_RATE = 0.3
SEARCH_RATE = 0.15
LAST_RATES = (0.08, 0.04, 0.02)
SETTLED = 1.15
"""The errors count as steady once two rounds' mean squares are within this factor."""
DIVERGING = 1e4
"""The search is given up if one round's mean square is this many times the last one's."""
CAUTIONS = (1.0, 0.3, 0.1)
"""Factors on the rates: a search that leads to no stable network is made again, more slowly."""
BOLDNESS = (0.3, 0.1, 0.03)
"""The shares of the tolerance that pruning aims at, until a simulation finds that it kept to it."""


@dataclass(frozen=True, eq=False)
class Candidate:
    """Gains whose stability is still to be checked."""

    filters: tuple[NodeFilter, ...]
    savings: Savings | None


class Tuner:
    """Holds the gains so far, and the ensemble that has run with them."""

    def __init__(self, around: Surroundings, progress: Progress) -> None:
        self.problem = problem = around.problem
        self._values = None if problem.frame_bytes is None else values_that_fit(problem)
        self._whole = around.blank
        self.probe = probe(around, self._whole)
        self._around, self._progress = around.probed(self.probe), progress
        self._trusted = trusted(problem, self._whole)
        self._loss = max(problem.loss, LOSS_MARGIN)
        self._rounds, self._caution, self._steps = 0, 1.0, around.round
        self._locals: list[Local] = []
        self._restart()

    def candidates(self, *, optimise: bool) -> Iterator[Candidate]:
        """The best gains first, and then ever more cautious ones."""
        for self._caution in CAUTIONS:
            if self._caution != CAUTIONS[0]:
                self._restart()
            if not (self._search() and self._shorten()):
                continue
            if optimise and not self._refine():
                continue
            if optimise and (fewer := self._prune()):
                yield fewer
            yield Candidate(tuple(self._filters), None)

    def last_gains(self) -> tuple[NodeFilter, ...]:
        """Whatever the search left, to tell where it failed."""
        finite = all(np.isfinite(gain_matrix(own)).all() for own in self._filters)
        return tuple(self._filters) if finite else self._whole

    def _restart(self) -> None:
        self._filters = list(self._whole)
        self._free = list(map(_free, self._filters, self._trusted))
        self._blank = close_loop(self._around, self._filters)
        self._ensemble, self._steps = Ensemble.at_rest(self._blank), self._around.round

    def _search(self) -> bool:
        """From no gains, in rounds that grow until they outlast the errors' slowest change."""
        before = self._round(FIRST_RATE)
        for repeat in range(12):
            after = self._round(SEARCH_RATE)
            if not after <= DIVERGING * before:
                return False
            if before / SETTLED <= after <= before * SETTLED:
                break
            if repeat and 2 * self._steps > self._around.longest_round:
                break
            before, self._steps = after, self._steps * (2 if repeat else 1)
        return math.isfinite(after)

    def _shorten(self) -> bool:
        if self._values is None:
            return True
        self._progress("choosing what the frames carry")
        moments, old = self._glance(), self._blank
        self._filters = shorten(self.problem, self._filters, self._trusted, moments, self._values)
        every = ([np.ones(len(link.T), bool) for link in own.links] for own in self._filters)
        self._free = list(map(_free, self._filters, every))
        blank = [with_gains(own, 0 * gain_matrix(own)) for own in self._filters]
        self._blank = close_loop(self._around, blank)
        self._ensemble = self._ensemble.moved(old, self._blank)
        return math.isfinite(self._round(SEARCH_RATE))

    def _refine(self) -> bool:
        """Average the noise out of the gains, and make each node stand the loss of its links."""
        nodes = enumerate(zip(self._filters, self._glance().error_std, strict=True))
        self._locals = [Local.of(self._around, i, *node) for i, node in nodes]
        for rate in LAST_RATES:
            if not math.isfinite(self._round(rate)):
                return False
            if rate != LAST_RATES[1]:
                self._filters, moved = self._self_reliant(self._filters)
                for i in moved:
                    self._free[i][:, columns(self._filters[i])[0]] = False
        return True

    def _self_reliant(self, filters: Sequence[NodeFilter]) -> tuple[list[NodeFilter], list[int]]:
        if self.problem.options.outages is False:
            return list(filters), []
        return self_reliant(self.problem, filters, self._locals, self._progress)

    def _prune(self) -> Candidate | None:
        """Every trial meets the same noise, which makes the ratio of their errors precise."""
        problem, tolerance, whole = self.problem, self.problem.options.tolerance, self._filters
        if not (tolerance := TOLERANCE if tolerance is None else tolerance):
            return None
        self._progress("dropping gains that buy nothing")
        moments = self._trial(whole)
        if not math.isfinite(moments.squares.sum()):
            return None
        costs = hessians(problem, whole, moments, self._steps)
        spare = problem.options.outages is not False
        for boldness in BOLDNESS:
            nodes = zip(whole, self._free, costs, moments.grams, strict=True)
            fewer = [pruned(*node, 2 * boldness * tolerance, spare) for node in nodes]
            # A node that needs more than its pruned gains to stand an outage keeps them all.
            for i in self._self_reliant(fewer)[1]:
                fewer[i] = whole[i]
            ratio = self._trial(fewer).squares.sum() / (moments.squares.sum() or 1.0)
            if (share := math.sqrt(ratio) - 1) <= tolerance:
                kept, all_of = (
                    sum(int(np.count_nonzero(gain_matrix(own))) for own in each)
                    for each in (fewer, whole)
                )
                return Candidate(tuple(fewer), Savings(kept, all_of - kept, 0, max(share, 0.0)))
        return None

    def _trial(self, filters: Sequence[NodeFilter]) -> Moments:
        loop = close_loop(self._around, filters)
        return measure(self._ensemble, loop, self._steps, self._loss)[1]

    def _glance(self) -> Moments:
        """Rough moments under the present gains."""
        loop, steps = close_loop(self._around, self._filters), self._around.round // 4
        self._ensemble, moments = measure(self._ensemble, loop, steps, self._loss)
        return moments

    def _round(self, rate: float) -> float:
        self._rounds += 1
        self._progress(f"tuning {len(self._filters):,} nodes by simulation: round {self._rounds}")
        self._ensemble, self._filters, mean_square = regress(
            self._ensemble,
            self._blank,
            self._filters,
            self._free,
            steps=self._steps,
            rate=rate * self._caution * self._around.round / self._steps,
            loss=self._loss,
        )
        return mean_square


def _free(own: NodeFilter, links: Sequence[Mask]) -> Mask:
    """A correction to an input that the node knows would be overwritten."""
    matters = own.A.any(axis=0) | own.H.any(axis=0)
    mask: Mask = np.outer(matters, np.concatenate([np.ones(len(own.C), dtype=bool), *links]))
    return mask
