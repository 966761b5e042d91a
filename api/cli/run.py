"""Replay a recording through the whole network."""

import argparse
from pathlib import Path

from estimesh.design.errors import InputError
from estimesh.wording import counted

from .arguments import chance, whole_number
from .console import Console, Outcome, table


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
    from estimesh.readers.logs.log import read_log
    from estimesh.report.run_plot import RunPlot
    from estimesh.running import stream
    from estimesh.storage.build_folder import open_build
    from estimesh.storage.estimates_file import write_estimates

    build = open_build(args.folder)
    problem = build.design.problem
    picture = _check_outputs(args)
    plot = RunPlot(problem) if picture else None
    chunks = read_log(args.logs, problem, console.warn, by_time=args.by_time)
    with write_estimates(args.output, problem) as estimates:
        for stretch in stream(build, chunks, args.engine, args.loss, args.seed):
            estimates.add(stretch)
            if plot:
                plot.add(stretch)
            console.progress(f"replayed {counted(estimates.steps, 'step')}")
        if plot and picture:
            plot.save(picture)
    console.warn(*estimates.warnings())
    engine, flags = args.engine or build.language, estimates.flags()
    data = {"steps": estimates.steps, "engine": engine, "output": args.output, "plot": picture}
    written = " and ".join(str(path) for path in (args.output, picture) if path)
    text = f"replayed {counted(estimates.steps, 'step')} with the {engine} engine; wrote {written}"
    raised = [flag for flag in flags[problem.nodes[0].name] if any(n[flag] for n in flags.values())]
    if raised:
        rows = [(name, *(counts[flag] for flag in raised)) for name, counts in flags.items()]
        text += "\n\n" + table(rows, ["steps flagged", *(f.replace("_", " ") for f in raised)])
    return Outcome({**data, "flags": flags}, text)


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
