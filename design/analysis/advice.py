"""Warnings about a design that is stable, but that its user should look at twice."""

import numpy as np

from ..model.conditioning import HORIZON
from ..model.network import Figures, Outage
from ..model.problem import Problem
from ..model.schedule import full_cycle, steps_per_poll
from ..numerics.arrays import Vector
from ..tuning.margin import LOSS_MARGIN
from .diagnosis import listed
from .figures import Analysis
from .outages import failures

NARROWEST_GATE = 3.5
GROWTH_NOTICED = 1e-3
OUTAGE_COST_NOTICED = 0.03
INTERRUPTED = "interrupted: these are the best gains so far, and their analysis is incomplete"
"""Among a Design's warnings when Ctrl-C cut the work short."""
_REMEDIES = {
    False: (
        ": no gains survive that, as some node then cannot follow a lasting mode; watch the nodes' "
        "status, or add a second source of that information"
    ),
    True: (
        ", though other gains might survive that, at some cost in RMS; watch the nodes' status. "
        'Only method = "auto" with outages = true looks for such gains'
    ),
}


def margin_warnings(margin: float) -> list[str]:
    """For gains that were tuned for a loss of `margin`."""
    if margin >= LOSS_MARGIN:
        return []
    return [
        f"the polling is slow for this unstable plant, so the gains are tuned for {_rate(margin)} "
        f"of frames lost instead of the usual {_rate(LOSS_MARGIN)}; lower network.poll_every for "
        "more margin"
    ]


def outage_cost_warnings(share: float) -> list[str]:
    """For gains that gave up this share of RMS to survive outages."""
    if share <= OUTAGE_COST_NOTICED:
        return []
    return [
        f"staying stable when a sensor, link or node fails makes the usual RMS error {share:.0%} "
        "larger; set design.outages = false if such a failure stops the plant anyway"
    ]


def probe_warnings(problem: Problem, probe: Vector) -> list[str]:
    """For a plant with a lasting mode that E does not reach: `probe` is not zero there."""
    states = [problem.extended_states[k] for k in np.flatnonzero(probe)]
    if not states:
        return []
    return [
        f"no disturbance reaches a lasting mode in {listed(states)}, so the best filter would stop "
        f"following it; the gains keep following it, over about {HORIZON:,} steps. To set that "
        "speed yourself, give those states a column of E"
    ]


def fault_warnings(problem: Problem, figures: Figures) -> list[str]:
    """For the outages that make the network unstable, and for gates that reject good samples."""
    warnings = []
    for survivable, remedy in _REMEDIES.items():
        for kind in ("sensor", "link", "node"):
            lost = (o for o in figures.outages if (o.kind, o.survivable) == (kind, survivable))
            if vital := [_name(o) for o in lost if not o.stable]:
                which = f"the {kind}" if len(vital) == 1 else f"any one of the {kind}s"
                warnings.append(
                    f"the network turns unstable if it loses {which} {listed(vital, 6)} for good"
                    + remedy
                )
    narrow = [
        f'"{name}"'
        for node in problem.nodes
        for name, gate in zip(node.sensors, () if node.gate is None else node.gate, strict=False)
        if gate < NARROWEST_GATE
    ]
    if narrow:
        warnings.append(
            f"a gate below {NARROWEST_GATE:g} deviations also rejects good samples, which the "
            f"stated RMS does not allow for; raise the gate of {listed(narrow)}"
        )
    return warnings


def analysis_warnings(analysis: Analysis, figures: Figures) -> list[str]:
    """What the network cannot take, and which figures are not exact."""
    problem, warnings = analysis.problem, fault_warnings(analysis.problem, figures)
    own = analysis.plant.growth
    if faster := [o for o in figures.outages if (o.growth or 0.0) > own * (1 + GROWTH_NOTICED)]:
        warnings.append(
            f"without {listed([f'the {o.kind} {_name(o)}' for o in faster])}, errors grow faster "
            f"than the plant itself: by up to {max(o.growth or 0.0 for o in faster):.4g} per step, "
            f"against {own:.4g}"
        )
    critical = figures.critical_loss
    if critical is not None and critical < problem.loss + LOSS_MARGIN:
        warnings.append(
            f"the network turns unstable when {_rate(critical)} of frames are lost, and "
            f"network.loss is {_rate(problem.loss)}; poll more often, or tune for a higher loss"
        )
    if not figures.brief and len(figures.outages) < len(failures(problem)):
        warnings.append(
            f"only {len(figures.outages):,} of the {len(failures(problem)):,} outages were "
            "analysed, as the network is large: sensors first, then the links of the nodes that "
            "have fewest, then nodes"
        )
    steps = full_cycle(problem), *analysis.windows
    cycle, main, fewest = (each // steps_per_poll(problem) for each in steps)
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
    if outage.kind == "node":
        return f'"{outage.node}"'
    return f'"{outage.lost}" of node "{outage.node}"'


def _rate(loss: float) -> str:
    return f"{100 * loss:.3g}%"
