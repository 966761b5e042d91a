"""Generate every node's code from a design.json."""

import argparse
from pathlib import Path

from .arguments import add_code_options
from .console import Console, Outcome, closing, command


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "design",
        metavar="DESIGN",
        type=Path,
        nargs="?",
        default=Path("design.json"),
        help="a file made by design, or a build's folder (default: %(default)s)",
    )
    add_code_options(parser)


def run(args: argparse.Namespace, console: Console) -> Outcome:
    from estimesh.building import generate
    from estimesh.report.summary import build_data, build_rows
    from estimesh.storage.build_folder import read_origin

    build = generate(
        read_origin(args.design),
        args.output,
        number=args.number,
        language=args.language,
        optimize=args.optimize,
        progress=console.progress,
        warn=console.warn,
    )
    rows = [*build_rows(build), ("wrote", str(build.folder))]
    return Outcome(build_data(build), closing(rows, command("verify", build.folder)))
