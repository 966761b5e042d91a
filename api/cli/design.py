"""Design the network, and save it as design.json."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from .arguments import add_design_options, add_problem, find_problem
from .console import Console, Outcome, closing, command

if TYPE_CHECKING:
    from estimesh.design.model.problem import Problem


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_problem(parser)
    parser.add_argument(
        "-o",
        "--output",
        metavar="FILE",
        type=Path,
        default=Path("design.json"),
        help="the file to write (default: %(default)s)",
    )
    add_design_options(parser)


def problem_as_asked(source: Path, args: argparse.Namespace) -> "Problem":
    """The file's problem, with the command's options in place of its own."""
    from estimesh.designing import with_options
    from estimesh.problem_file import load_problem

    return with_options(load_problem(source), args.method, args.objective, args.tune)


def run(args: argparse.Namespace, console: Console) -> Outcome:
    from estimesh.designing import design_network
    from estimesh.report.design_summary import design_data, design_rows
    from estimesh.storage.design_file import save_design
    from estimesh.storage.output import check_writable

    source = find_problem(args.problem)
    check_writable(args.output, inputs=(source,))
    design = design_network(problem_as_asked(source, args), progress=console.progress)
    console.warn(*design.warnings)
    save_design(design, args.output)
    return Outcome(
        {**design_data(design), "file": args.output},
        closing([*design_rows(design), ("wrote", args.output)], command("generate", args.output)),
    )
