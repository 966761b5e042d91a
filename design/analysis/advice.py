"""Warnings about a design that is stable, but that its user should look at twice."""

import numpy as np

from ..model.conditioning import HORIZON, ScaledPlant
from ..model.network import Figures, Outage
from ..model.problem import Problem
from ..model.schedule import polls_per_cycle
from ..tuning.tuner import LOSS_MARGIN
from .diagnosis import listed
from .figures import Analysis, outage_count


def margin_warnings(margin: float) -> list[str]:
    """For gains that were tuned for a loss of `margin`."""
    if margin >= LOSS_MARGIN:
        return []
    return [
        f"the polling is slow for this unstable plant, so the gains are tuned for {_rate(margin)} "
        f"of frames lost instead of the usual {_rate(LOSS_MARGIN)}; lower network.poll_every for "
        "more margin"
    ]


def probe_warnings(problem: Problem, plant: ScaledPlant) -> list[str]:
    """For a plant with a lasting mode that E does not reach."""
    states = [problem.plant.states[k] for k in np.flatnonzero(plant.probe)]
    if not states:
        return []
    return [
        f"no disturbance reaches a lasting mode in {listed(states)}, so the best filter would stop "
        f"following it; the gains keep following it, over about {HORIZON:,} steps. To set that "
        "speed yourself, give those states a column of E"
    ]


def analysis_warnings(analysis: Analysis, figures: Figures) -> list[str]:
    """What the network cannot take, and which figures are not exact."""
    problem, warnings = analysis.problem, []
    for kind in ("sensor", "link"):
        vital = [_name(o) for o in figures.outages if o.kind == kind and not o.stable]
        if vital:
            which = f"the {kind}" if len(vital) == 1 else f"any one of the {kind}s"
            warnings.append(
                f"the network turns unstable if it loses {which} {listed(vital, 6)} for good; "
                "watch the node's status, or add a second source of that information"
            )
    critical = figures.critical_loss
    if critical is not None and critical < problem.loss + LOSS_MARGIN:
        warnings.append(
            f"the network turns unstable when {_rate(critical)} of frames are lost, and "
            f"network.loss is {_rate(problem.loss)}; poll more often, or tune for a higher loss"
        )
    if not figures.brief and len(figures.outages) < outage_count(problem):
        warnings.append(
            f"only {len(figures.outages):,} of the {outage_count(problem):,} outages were analysed,"
            " as the network is large: sensors first, then the links of the nodes that have fewest"
        )
    cycle, (main, fewest) = polls_per_cycle(problem), analysis.windows
    if fewest < cycle:
        exact = "are exact" if main == cycle else f"are estimated from {main:,} of them"
        warnings.append(
            f"the polling cycle is {cycle:,} polls long: RMS and stability {exact}, and worst-case "
            f"gain, critical loss and outages are estimated from {fewest:,} or more"
        )
    return warnings


def _name(outage: Outage) -> str:
    if outage.kind == "link":
        return f'from "{outage.lost}" to "{outage.node}"'
    return f'"{outage.lost}" of node "{outage.node}"'


def _rate(loss: float) -> str:
    return f"{100 * loss:.3g}%"
