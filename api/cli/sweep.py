"""Design along one setting of the network: how little may the radio be used?"""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import get_args

from .arguments import add_design_options, add_problem, find_problem, whole_number
from .compare import add_frame_number
from .console import Console, Outcome, table

SETTINGS = {
    "poll_every": "steps between polls; this is swept when nothing is named",
    "sample_time": "seconds per step",
    "loss": "chances that a frame is lost",
    "frame_bytes": "the most bytes in a frame",
    "latency": "steps that a frame may take",
}
HEADER = ("RMS", "limit", "alone", "worst-case gain", "bytes/s")
TOLERANCE = 0.1


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_problem(parser)
    group = parser.add_mutually_exclusive_group()
    for setting, meaning in SETTINGS.items():
        group.add_argument(
            f"--{setting.replace('_', '-')}",
            metavar="VALUE",
            type=_numbers,
            nargs="*",
            help=f"{meaning} (with no values: a usual range)",
        )
    plot = parser.add_mutually_exclusive_group()
    plot.add_argument(
        "--plot",
        metavar="FILE",
        type=Path,
        help="a .png, .svg or .pdf (default: PROBLEM-sweep-SETTING.png, in this folder)",
    )
    plot.add_argument("--no-plot", action="store_true", help="write no file")
    parser.add_argument(
        "--jobs", metavar="N", type=whole_number(1), help="points designed at once (default: 1)"
    )
    add_design_options(parser)
    add_frame_number(parser)


def _numbers(text: str) -> list[float]:
    try:
        return [float(word) for word in text.strip(",").split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"must be numbers, such as 1 2 5 or 1,2,5, not {text!r}; PROBLEM goes before them"
        ) from None


def run(args: argparse.Namespace, console: Console) -> Outcome:
    from estimesh.design.choosing import Setting, last_within, sweep
    from estimesh.problem_file import load_problem
    from estimesh.report.plots import check_plot_path, save_figure
    from estimesh.report.trials import part, sweep_figure, trial_row

    source = find_problem(args.problem)
    problem = load_problem(source)
    asked = {name: getattr(args, name) for name in ("method", "objective", "tune")}
    options = replace(problem.options, **{k: v for k, v in asked.items() if v is not None})
    named = [name for name in get_args(Setting) if getattr(args, name) is not None]
    setting: Setting = named[0] if named else "poll_every"
    values = [value for group in getattr(args, setting) or () for value in group]
    plot = None if args.no_plot else args.plot or Path(f"{source.stem}-sweep-{setting}.png")
    if plot:
        check_plot_path(plot)
    if setting != "sample_time" and not any(node.listens_to for node in problem.nodes):
        console.warn(f"no node has listens_to, so {setting} changes nothing")

    trials = sweep(
        replace(problem, options=options),
        setting,
        values or None,
        jobs=args.jobs,
        progress=console.progress,
    )
    rows = [
        {setting: getattr(trial.problem, setting), **trial_row(trial, args.number)}
        for trial in trials
    ]
    cells = [
        (
            row[setting],
            *(part(row, "rms", name) for name in ("network", "limit", "alone")),
            row["worst_case_gain"],
            row["radio_bytes_per_second"],
        )
        for row in rows
    ]
    lines = [table(cells, (setting, *HEADER)), ""]
    for row in rows:
        where = f"{setting} = {row[setting]:g}"
        console.warn(*(f"{where}: {warning}" for warning in row["warnings"]))
        lines += [f"no design at {where}: {row['reason']}"] * bool(row["reason"])
    falling = setting == "frame_bytes"
    last = last_within(trials[::-1] if falling else trials, TOLERANCE)
    most = last and getattr(last.problem, setting)
    data = {"name": problem.name, "setting": setting, "points": rows, "within_10_percent": most}
    if last is None:
        return Outcome({**data, "plot": None}, "\n".join(lines), "no point has a design")
    way = "down" if falling else "up"
    lines.append(f"The RMS error is within 10% of its least {way} to {setting} = {most:g}.")
    if plot:
        save_figure(sweep_figure(problem.name, setting, rows), plot)
        lines.append(f"wrote {plot}")
    return Outcome({**data, "plot": plot}, "\n".join(lines))
