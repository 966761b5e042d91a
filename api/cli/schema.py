"""Print the problem file's JSON Schema, for editors."""

import argparse

from .console import Console, Outcome, to_json


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Save it with: estimesh schema > problem.schema.json"


def run(args: argparse.Namespace, console: Console) -> Outcome:
    from estimesh.readers.problem.schema import json_schema

    schema = json_schema()
    return Outcome({"schema": schema}, to_json(schema))
