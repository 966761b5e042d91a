"""Design, generate, verify and report: the main job."""

import argparse
from pathlib import Path

from .arguments import add_code_options, add_design_options, add_problem, find_problem
from .console import Console, Outcome, closing, command
from .design import problem_as_asked


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_problem(parser)
    add_code_options(parser)
    add_design_options(parser)
    parser.add_argument(
        "--redesign",
        action="store_true",
        help="design again, even if the folder holds a design of this problem with these options",
    )


def run(args: argparse.Namespace, console: Console) -> Outcome:
    from estimesh.building import open_builder
    from estimesh.codegen.lowering.ranges import require_ranges
    from estimesh.codegen.program.numbers import FORMATS
    from estimesh.designing import design_network
    from estimesh.report import summary
    from estimesh.report.design_summary import design_data, design_rows
    from estimesh.storage.build_folder import REPORT

    source = find_problem(args.problem)
    problem = problem_as_asked(source, args)
    if FORMATS[args.number].fixed:
        require_ranges(problem, FORMATS[args.number])
    code = args.number, args.language, args.optimize
    with open_builder(args.output, *code, console.warn) as builder:
        kept = None if args.redesign else builder.kept_design(problem)
        design = kept or design_network(problem, progress=console.progress)
        console.warn(*design.warnings)
        made, verification = builder.build(design, console.progress)
    report = made.folder / REPORT
    data = design_data(made.design) | summary.build_data(made)
    data |= {"verification": summary.verification_data(verification), "report": report}
    data["design_kept"] = kept is not None
    how = f"kept from {made.folder}; --redesign designs again"
    if made.design.rules == 1:
        how += ", and adds start-up gains and tuning for outages"
    rows = [
        *[("design", how)] * (kept is not None),
        *design_rows(made.design),
        *summary.build_rows(made),
        *summary.verification_rows(verification),
        ("report", str(report)),
    ]
    return Outcome(data, closing(rows, _next_command(source, made.folder)))


def _next_command(source: Path, folder: Path) -> str:
    """Replay a recording that lies beside the problem file and is named after it, else simulate."""
    logs = [log for log in sorted(source.parent.glob("*.csv")) if log.stem.startswith(source.stem)]
    if logs:
        return command("run", folder, logs[0], "-o", "estimates.csv", "--plot", "estimates.png")
    return command("simulate", folder)
