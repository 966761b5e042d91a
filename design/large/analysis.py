"""The figures of a large network: errors from a simulation, and stability apart from it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..analysis.diagnosis import listed
from ..analysis.robustness import BURST_POLLS, BURST_SHARE
from ..errors import NoDesignError
from ..model.network import Figures, NodeFigures, NodeFilter, Rms
from ..numerics.arrays import Matrix, spans
from ..progress import Progress
from .simulation.ensemble import Ensemble
from .simulation.moments import Moments, measure
from .simulation.system import Surroundings, close_loop
from .stability import Mode, Stability

STEADY = 0.01
"""The RMS has settled once two runs in a row differ by no more than this share and their noise."""


class Estimate:
    """The figures of one network of observers. Each is worked out when it is first asked for."""

    def __init__(
        self, around: Surroundings, filters: Sequence[NodeFilter], progress: Progress
    ) -> None:
        self.problem, self.filters, self.progress = around.problem, tuple(filters), progress
        self.around, self.loop = around, close_loop(around, filters)
        self.settled = True
        """False if the simulation was ended while its errors were still changing."""

    @cached_property
    def slowest(self) -> Mode:
        """With no frame lost."""
        self.progress("checking the stability")
        return self._stability.slowest()

    @property
    def stable(self) -> bool:
        """With no frame lost, and as far as a simulation shows, at the declared loss."""
        return self.slowest.stable and math.isfinite(self.moments.squares.sum())

    @property
    def moments(self) -> Moments:
        """In steady state, at the declared loss."""
        return self._steady[1]

    @property
    def ensemble(self) -> Ensemble:
        """In steady state, too."""
        return self._steady[0]

    def instability(self, remedy: str) -> NoDesignError:
        """Why the network is not stable, and where."""
        mode, problem = self.slowest, self.problem
        if mode.stable:
            return NoDesignError(
                f"the network is not stable at network.loss = {problem.loss:g}; lower the loss, "
                "or poll more often"
            )
        owner = np.repeat(np.arange(len(self.filters)), [len(own.A) for own in self.filters])
        names = [name for own in self.filters for name in own.states]
        worst = np.argsort(-mode.shape, kind="stable")
        worst = worst[mode.shape[worst] >= 0.2 * mode.shape.max()]
        states = list(dict.fromkeys(names[k] for k in worst))
        nodes = list(dict.fromkeys(f'"{problem.nodes[i].name}"' for i in owner[worst]))
        grows = mode.radius > 1 + 1e-5
        fate = f"is multiplied by {mode.radius:.6g} per step" if grows else "does not die down"
        return NoDesignError(
            f"the network is not stable: an error in {listed(states)}, at the nodes "
            f"{listed(nodes)}, {fate}; {remedy}"
        )

    def figures(self) -> Figures:
        """The brief figures: no bursts and no outage."""
        if not self.stable:
            raise self.instability("change the gains, or let the tuner find them")
        rms, nodes = rms_of(self.moments.squares, len(self.filters)), self._node_figures()
        return Figures(rms, nodes, self.slowest.radius, None, None, (), brief=True)

    def deepen(self, figures: Figures) -> Iterator[Figures]:
        """Ever fuller figures, so that whoever is interrupted keeps those that were finished."""
        self.progress("analysing: bursts of loss")
        yield (figures := replace(figures, burst_rms=self._burst_rms()))
        self.progress("analysing: a sample of the outages")
        yield replace(figures, outages=self._stability.outages(), brief=False)

    def _burst_rms(self) -> float | None:
        """From one burst and the recovery from it. The last quarter of that stands for the rest."""
        down = BURST_POLLS * self.problem.poll_every
        if not any(own.links for own in self.filters) or down > self.around.longest_round:
            return None
        cycle = round(down / BURST_SHARE)
        up = min(cycle - down, self.around.round)
        ensemble, means = self.ensemble, []
        for steps, loss in ((down, 1.0), (up - up // 4, 0.0), (up // 4, 0.0)):
            ensemble, moments = measure(ensemble, self.loop, steps, loss)
            means.append(rms_of(moments.squares, len(self.filters)).network ** 2)
        total = np.dot(means, [down, up - up // 4, cycle - down - up + up // 4])
        return math.sqrt(total / cycle) if math.isfinite(total) else None

    @cached_property
    def _stability(self) -> Stability:
        ensemble, steps = Ensemble.at_rest(self.loop), self.around.round // 8
        moments = measure(ensemble, self.loop, steps, 0.0)[1]
        return Stability(self.around, self.filters, np.concatenate(moments.error_std))

    @cached_property
    def _steady(self) -> tuple[Ensemble, Moments]:
        """In runs of doubling length, of which the last is measured. The noise is not the one
        that the gains were fitted to."""
        ensemble, loss = Ensemble.at_rest(self.loop, seed=1), self.problem.loss
        steps = self.around.round
        ensemble, before = measure(ensemble, self.loop, steps // 2, loss)
        while True:
            self.progress(f"analysing: the RMS error, over {steps:,} steps")
            ensemble, after = measure(ensemble, self.loop, steps, loss)
            first, second = (rms_of(each.squares, 1) for each in (before, after))
            noise = 2 * math.hypot(first.uncertainty or 0.0, second.uncertainty or 0.0)
            self.settled = abs(first.network - second.network) <= STEADY * second.network + noise
            if self.settled or 2 * steps > self.around.longest_round or math.isnan(noise):
                return ensemble, after
            before, steps = after, 2 * steps

    def _node_figures(self) -> tuple[NodeFigures, ...]:
        moments, found = self.moments, []
        outputs, sensors = (spans([len(getattr(f, name)) for f in self.filters]) for name in "HC")
        for i, own in enumerate(self.filters):
            variances = np.split(np.diag(moments.grams[i]), np.cumsum([len(own.A), len(own.C)]))
            found.append(
                NodeFigures(
                    rms=rms_of(moments.squares[outputs[i]], 1),
                    output_rms=np.sqrt(moments.squares[outputs[i]].mean(axis=1)),
                    state_std=np.sqrt(variances[0]),
                    innovation_std=np.sqrt(variances[1] / moments.used[sensors[i]]),
                )
            )
        return tuple(found)


def rms_of(squares: Matrix, nodes: int) -> Rms:
    """From the mean square of each output (row) in each member. The members are independent, so
    their scatter gives the standard error."""
    members = squares.sum(axis=0) / nodes
    rms = math.sqrt(members.mean())
    error = float(members.std(ddof=1)) / math.sqrt(len(members)) / (2 * rms or 1.0)
    return Rms(rms, limit=None, central=None, alone=None, uncertainty=error)
