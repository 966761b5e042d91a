"""Design with every method, and set them side by side as deployed."""

import argparse
from dataclasses import replace
from typing import get_args

from estimesh.design.model.problem import Objective

from .arguments import add_problem, find_problem
from .console import Console, Outcome, table

HEADER = ("method", "RMS", "worst-case gain", "γ", "achieved", "bytes/s", "design s", "γ bounds")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_problem(parser)
    parser.add_argument(
        "--objective",
        choices=get_args(Objective),
        help="what auto and consensus minimise (default: the file's, or h2)",
    )
    add_frame_number(parser)


def add_frame_number(parser: argparse.ArgumentParser) -> None:
    """Add --number, which here only sets the size of a frame."""
    parser.add_argument(
        "--number",
        choices=("f32", "f64", "q31", "q15"),
        default="f32",
        help="the type of the signals in a frame, for bytes per second (default: %(default)s)",
    )


def run(args: argparse.Namespace, console: Console) -> Outcome:
    from estimesh.design.choosing import compare
    from estimesh.problem_file import load_problem
    from estimesh.report.trials import part, trial_row
    from estimesh.wording import figure

    problem = load_problem(find_problem(args.problem))
    options = replace(problem.options, objective=args.objective or problem.options.objective)
    trials = compare(replace(problem, options=options), progress=console.progress)
    rows = [trial_row(trial, args.number) for trial in trials]
    data = {"name": problem.name, "objective": options.objective, "methods": rows}
    designed = [row for row in rows if row["reason"] is None]
    if not designed:
        return Outcome(data, "", f"no method has a design: {rows[0]['reason']}")
    for row in designed:
        console.warn(*(_about(row["method"], warning) for warning in row["warnings"]))
    cells = [
        (
            row["method"],
            row["rms"]["network"],
            row["worst_case_gain"],
            part(row, "guarantee", "gamma"),
            part(row, "guarantee", "achieved"),
            row["radio_bytes_per_second"],
            round(row["design_seconds"], 2),
            row["guarantee"] and row["guarantee"]["norm"],
        )
        for row in designed
    ]
    rms = designed[0]["rms"]
    references = ", ".join(f"{name} {figure(rms[name])}" for name in ("central", "limit", "alone"))
    refused = [_about(row["method"], row["reason"]) for row in rows if row["reason"]]
    lines = [table(cells, HEADER), "", f"RMS to hold these against: {references}"]
    return Outcome(data, "\n".join(lines + ["", "Left out:"] * bool(refused) + refused))


def _about(method: str, message: str) -> str:
    return message if message.startswith(method) else f"{method}: {message}"
