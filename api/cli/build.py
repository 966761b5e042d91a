"""Design, generate, verify and report: the main job."""

import argparse
from pathlib import Path

from .arguments import add_code_options, add_design_options, add_problem, find_problem
from .console import Console, Outcome, closing, command
from .design import design_as_asked


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_problem(parser)
    add_code_options(parser)
    add_design_options(parser)


def run(args: argparse.Namespace, console: Console) -> Outcome:
    from estimesh.building import build
    from estimesh.codegen.lowering.ranges import require_ranges
    from estimesh.codegen.program.numbers import FORMATS
    from estimesh.problem_file import load_problem
    from estimesh.report import summary
    from estimesh.storage.build_folder import REPORT
    from estimesh.storage.output import check_writable

    check_writable(args.output, folder=True)
    source = find_problem(args.problem)
    problem = load_problem(source)
    if FORMATS[args.number].fixed:
        require_ranges(problem, FORMATS[args.number])
    made, verification = build(
        design_as_asked(problem, args, console),
        args.output,
        number=args.number,
        language=args.language,
        optimize=args.optimize,
        progress=console.progress,
        warn=console.warn,
    )
    report = made.folder / REPORT
    data = summary.design_data(made.design) | summary.build_data(made)
    data |= {"verification": summary.verification_data(verification), "report": report}
    rows = [
        *summary.design_rows(made.design),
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
