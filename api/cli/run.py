"""Replay a recording through the whole network."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from estimesh.design.errors import InputError
from estimesh.wording import counted

from .arguments import chance, whole_number
from .console import Console, Outcome, table

if TYPE_CHECKING:
    from estimesh.misfit.check import SensorFit

MOST_ROWS = 12


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folder", metavar="DIR", type=Path, help="a folder made by build or generate"
    )
    parser.add_argument(
        "logs",
        metavar="LOG",
        type=Path,
        nargs="+",
        help="the recording; several are joined by time",
    )
    parser.add_argument(
        "--by-time",
        action="store_true",
        help="place rows on steps by their time stamps, and fill gaps with missed samples",
    )
    parser.add_argument(
        "-o",
        "--output",
        metavar="OUT.csv",
        type=Path,
        default=Path("estimates.csv"),
        help="the estimates, or - for standard output (default: %(default)s)",
    )
    parser.add_argument(
        "--engine",
        choices=("c", "micropython", "reference", "float64"),
        help="what runs the nodes (default: the build's own code)",
    )
    parser.add_argument(
        "--loss", metavar="P", type=chance, default=0.0, help="lose frames at this rate"
    )
    parser.add_argument(
        "--seed", metavar="N", type=whole_number(0), default=0, help="picks the lost frames"
    )
    parser.add_argument(
        "--plot",
        metavar="FILE",
        nargs="?",
        const="",
        help="draw the estimates against the recording: .png, .svg or .pdf (default: OUT.png)",
    )


def run(args: argparse.Namespace, console: Console) -> Outcome:
    from estimesh.misfit.check import FitCheck
    from estimesh.readers.logs.log import read_log
    from estimesh.report.run_plot import RunPlot
    from estimesh.running import stream
    from estimesh.storage.build_folder import open_build
    from estimesh.storage.estimates_file import write_estimates

    build = open_build(args.folder)
    problem = build.design.problem
    picture = _check_outputs(args)
    plot = RunPlot(problem) if picture else None
    check = FitCheck(build, args.loss)
    chunks = read_log(args.logs, problem, console.warn, by_time=args.by_time)
    with write_estimates(args.output, problem) as estimates:
        for stretch in stream(build, chunks, args.engine, args.loss, args.seed, check):
            estimates.add(stretch)
            if plot:
                plot.add(stretch)
            console.progress(f"replayed {counted(estimates.steps, 'step')}")
        if plot and picture:
            plot.save(picture)
    console.warn(*estimates.warnings())
    fit = check.finish(console.warn)
    engine, flags = args.engine or build.language, estimates.flags()
    data = {"steps": estimates.steps, "engine": engine, "output": args.output, "plot": picture}
    written = " and ".join(str(path) for path in (args.output, picture) if path)
    text = f"replayed {counted(estimates.steps, 'step')} with the {engine} engine; wrote {written}"
    parts = filter(None, (text, _fit_table(fit), _flag_table(flags)))
    return Outcome({**data, "flags": flags, "fit": fit}, "\n\n".join(parts))


def _fit_table(fit: dict[str, "SensorFit"]) -> str:
    rows = [(name, each["ratio"], each["samples"]) for name, each in fit.items() if each["samples"]]
    if len(rows) > MOST_ROWS:
        rows.sort(key=lambda row: -(row[1] or 0))
    return _shortened(rows, ["sensor", "innovation / expected", "samples"], "sensor")


def _flag_table(flags: dict[str, dict[str, int]]) -> str:
    raised = [flag for flag in next(iter(flags.values())) if any(n[flag] for n in flags.values())]
    names = list(flags) if raised else []
    if len(names) > MOST_ROWS:
        names.sort(key=lambda name: -sum(flags[name].values()))
    rows = [(name, *(flags[name][flag] for flag in raised)) for name in names]
    return _shortened(rows, ["steps flagged", *(f.replace("_", " ") for f in raised)], "node")


def _shortened(rows: Sequence[Sequence[object]], header: list[str], noun: str) -> str:
    more = f"\nand {counted(len(rows) - MOST_ROWS, f'more {noun}')}, which --json lists"
    return table(rows[:MOST_ROWS], header) + more * (len(rows) > MOST_ROWS) if rows else ""


def _check_outputs(args: argparse.Namespace) -> Path | None:
    """Refuse outputs that cannot be written, and return where the plot goes."""
    from estimesh.report.plots import check_plot_path
    from estimesh.storage.build_folder import MANIFEST
    from estimesh.storage.design_file import DESIGN
    from estimesh.storage.output import check_writable, is_standard_output

    inputs = (*args.logs, args.folder / DESIGN, args.folder / MANIFEST)
    check_writable(args.output, inputs=inputs)
    if args.plot is None:
        return None
    named = Path("estimates") if is_standard_output(args.output) else args.output
    picture = Path(args.plot) if args.plot else named.with_suffix(".png")
    check_plot_path(picture)
    if picture.resolve() in (path.resolve() for path in (args.output, *args.logs)):
        raise InputError(f"{picture}: the plot needs a name of its own")
    return picture
