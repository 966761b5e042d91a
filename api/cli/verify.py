"""Run a build's files, as they are on disk, against the reference."""

import argparse

from .arguments import add_build_folder, add_targets
from .console import Console, Outcome, table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_build_folder(parser)
    add_targets(parser, "also run every node on this emulated core")


def run(args: argparse.Namespace, console: Console) -> Outcome:
    from estimesh.building import verify
    from estimesh.report.summary import verification_data, verification_rows

    result = verify(args.folder, targets=args.target or (), cc=args.cc, progress=console.progress)
    return Outcome(verification_data(result), table(verification_rows(result)), result.failure)
