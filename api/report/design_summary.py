"""A design's figures in a few lines, whatever the network's size, and as data."""

from dataclasses import asdict
from typing import Any, TypeAlias

from ..design.model.network import Design, Outage, Recovery, Rms
from ..readers.names import quote
from ..wording import counted, figure

Rows: TypeAlias = list[tuple[str, str]]
BURSTS = "with the whole radio down for 20 polls in every 400"
_WORST_NODES = 3


def design_rows(design: Design) -> Rows:
    """The method, and how well it does."""
    figures = design.figures
    how = f", tuned for {design.objective}" if design.tuned else ", not tuned"
    rows = [("method", design.method + how), *_size_rows(design), *_error_rows(design)]
    if figures.worst_case_gain is not None:
        rows.append(("worst-case gain", figure(figures.worst_case_gain)))
    if promise := design.guarantee:
        both = f"gamma {figure(promise.gamma)}, achieved {figure(promise.achieved)}"
        rows.append(("guarantee", f"{both}: {promise.norm}"))
    rows += [*_loss_rows(design), *_outage_rows(design), *_settling_rows(design)]
    if (saved := design.savings) and (saved.gains_dropped or saved.values_dropped):
        gains = f"{saved.gains_dropped:,} of {saved.gains_kept + saved.gains_dropped:,} gains"
        values = f" and {counted(saved.values_dropped, 'sent value')}" * bool(saved.values_dropped)
        rows.append(("dropped", f"{gains}{values}, for {max(saved.rms_share, 0):.2%} of RMS"))
    if absent := left_out(design):
        rows.append(("not worked out", ", ".join(absent)))
    return rows


def left_out(design: Design) -> list[str]:
    """The figures that are absent because of their cost, by their keys in the JSON."""
    figures, radio = design.figures, _has_radio(design)
    estimated = figures.rms.uncertainty is not None
    absent = {
        "limit": figures.rms.limit is None,
        "alone": figures.rms.alone is None and figures.rms.central is None,
        "central": figures.rms.central is None,
        "worst_case_gain": figures.worst_case_gain is None and (figures.brief or estimated),
        "critical_loss": radio and figures.critical_loss is None and (figures.brief or estimated),
        "burst_rms": radio and figures.burst_rms is None and (figures.brief or design.rules == 1),
        "outages": figures.brief and not figures.outages,
    }
    return [key for key, missing in absent.items() if missing]


def _has_radio(design: Design) -> bool:
    return any(node.listens_to for node in design.problem.nodes)


def _size_rows(design: Design) -> Rows:
    problem = design.problem
    if problem.options.overlap is None:
        return []
    kept = sorted(len(own.states) for own in design.filters)
    each = " to ".join(map(str, dict.fromkeys((kept[0], kept[-1]))))
    whole = counted(len(problem.extended_states), "state")
    drifting = " and drifting inputs" * bool(problem.drifting)
    return [("each node keeps", f"{each} of {whole}{drifting}")]


def _error(rms: Rms) -> str:
    return figure(rms.network) + ("" if rms.uncertainty is None else f" ± {rms.uncertainty:.2g}")


def _error_rows(design: Design) -> Rows:
    rms, problem = design.figures.rms, design.problem
    ratio = f" ({rms.network / rms.limit:.3f} × limit)" if rms.limit else ""
    loss = f", with {100 * problem.loss:g}% of frames lost" if problem.loss else ""
    how = "" if rms.uncertainty is None else ", estimated by simulation (± one standard error)"
    rows = [("RMS error", f"{_error(rms)}{ratio}{loss}{how}")]
    if rms.limit is not None:
        rows += [("  limit", f"{figure(rms.limit)}, the best possible on this graph and schedule")]
    if "alone" not in left_out(design):
        alone = "some node cannot track the plant" if rms.alone is None else figure(rms.alone)
        rows.append(("  alone", f"{alone} with no radio"))
    if rms.central is not None:
        rows.append(("  central", f"{figure(rms.central)} with every sensor in one place"))
    if len(problem.nodes) > _WORST_NODES:
        nodes = zip(problem.nodes, design.figures.nodes, strict=True)
        worst = sorted(nodes, key=lambda pair: -pair[1].rms.network)[:_WORST_NODES]
        rows.append(("  worst nodes", ", ".join(f"{n.name} {_error(f.rms)}" for n, f in worst)))
    return rows


def _loss_rows(design: Design) -> Rows:
    if not _has_radio(design):
        return []
    figures, absent, rows = design.figures, left_out(design), []
    if "critical_loss" not in absent:
        critical = figures.critical_loss
        rate = "stable at any rate" if critical is None else f"unstable from {100 * critical:.3g}%"
        rows.append(("frame loss", f"{rate}, if each frame is lost independently"))
    if "burst_rms" not in absent:
        error = "unstable" if figures.burst_rms is None else f"RMS {figure(figures.burst_rms)}"
        how = ", estimated" * (figures.rms.uncertainty is not None)
        rows.append(("loss in bursts", f"{error} {BURSTS}{how}"))
    return rows


def _outage_rows(design: Design) -> Rows:
    nodes, outages = design.problem.nodes, design.figures.outages
    totals = {
        "sensor": sum(len(node.sensors) for node in nodes),
        "link": sum(len(node.listens_to) for node in nodes),
        "node": len(nodes),
    }
    rows = []
    for kind, total in totals.items():
        if not (tried := [outage for outage in outages if outage.kind == kind]):
            continue
        count = f"{len(tried):,}" + f" tried (there are {total:,})" * (len(tried) < total)
        if unstable := [outage for outage in tried if not outage.stable]:
            text = f"unstable for {len(unstable):,} of {count}"
            if hopeless := sum(not outage.survivable for outage in unstable):
                text += f"; no gains can survive {hopeless:,} of those"
        else:
            text = f"stable for {len(tried):,} of {count}"
            worst = max(tried, key=lambda outage: outage.rms or 0.0)
            if worst.rms is not None:
                text += f"; RMS up to {figure(worst.rms)}, without {_lost(worst)}"
        rows.append((f"one {kind} dead", text))
    return rows


def _lost(outage: Outage) -> str:
    return quote(outage.lost) + f" → {quote(outage.node)}" * (outage.kind == "link")


def _settling_rows(design: Design) -> Rows:
    steps = _settling([own.recovery for own in design.filters])
    if steps["settle_steps"] is None:
        return []
    text = f"within {counted(steps['settle_steps'], 'step')} of a cold start"
    if _has_radio(design) and len(design.filters) > 1:
        text += f", and {steps['rejoin_steps']:,} of one node's takeover after a reboot"
    return [("settles", text)]


def _settling(recoveries: list[Recovery | None]) -> dict[str, int | None]:
    """Those of the slowest node."""
    return {
        key: max((getattr(own, key) for own in recoveries if own), default=None)
        for key in ("settle_steps", "rejoin_steps")
    }


def design_data(design: Design) -> dict[str, Any]:
    """What --json prints of a design."""
    figures, problem = design.figures, design.problem
    nodes = {
        node.name: {
            "rms": asdict(own.rms),
            "outputs": dict(zip(node.outputs, own.output_rms.tolist(), strict=True)),
            "states": gains.states,
            **_settling([gains.recovery]),
        }
        for node, own, gains in zip(problem.nodes, figures.nodes, design.filters, strict=True)
    }
    return {
        "name": problem.name,
        "method": design.method,
        "objective": design.objective,
        "tuned": design.tuned,
        "loss": problem.loss,
        "rms": asdict(figures.rms),
        **({"guarantee": asdict(design.guarantee)} if design.guarantee else {}),
        "worst_case_gain": figures.worst_case_gain,
        "spectral_radius": figures.spectral_radius,
        "critical_loss": figures.critical_loss,
        "burst_rms": figures.burst_rms,
        **_settling([gains.recovery for gains in design.filters]),
        "savings": asdict(design.savings) if design.savings else None,
        "left_out": left_out(design),
        "outages": [asdict(outage) for outage in figures.outages],
        "nodes": nodes,
    }
