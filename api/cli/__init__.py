"""The command line.

Each command is a module with `add_arguments(parser)` and `run(args, console) -> Outcome`. The first
line of its docstring is its help. It imports what is heavy inside `run`, so --help stays quick.
"""

import argparse
import io
import os
import signal
import sys
import threading
from collections.abc import Sequence
from contextlib import ExitStack, redirect_stdout
from dataclasses import replace
from importlib import import_module
from typing import NoReturn

import estimesh
from estimesh.design.errors import EstimeshError, InputError
from estimesh.storage.output import is_standard_output

from .console import Console, Outcome, to_json

COMMANDS: list[str] = [
    "init",
    "fit",
    "build",
    "design",
    "generate",
    "verify",
    "run",
    "simulate",
    "compare",
    "sweep",
    "size",
    "package",
    "hil",
    "schema",
]

INTERRUPTED = 128 + signal.SIGINT
PIPE_CLOSED = 141


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}\nsee: {self.prog} --help")


def make_parser() -> argparse.ArgumentParser:
    """The parser of every command."""
    parser = _Parser(
        prog="estimesh",
        description="From a plant model and a sensor network to one verified filter per node.",
        epilog="Start with: estimesh init tclab && estimesh build",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"estimesh {estimesh.__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in COMMANDS:
        module = import_module(f"{__name__}.{name}")
        summary = (module.__doc__ or name).splitlines()[0]
        sub = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        module.add_arguments(sub)
        sub.add_argument("--json", action="store_true", help="print one JSON object and no more")
        sub.set_defaults(run=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command. Exit status: 0 done, 1 a check failed or no design exists, 2 bad input."""
    words = list(sys.argv[1:] if argv is None else argv)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    console = Console(sys.stderr)
    try:
        outcome, status = _attempt(words, console)
        console.clear()
        if "--json" in words:
            error = {"error": outcome.failure} if outcome.failure else {}
            print(
                to_json({"ok": not status, **error, "warnings": console.warnings, **outcome.data})
            )
        elif outcome.text:
            print(outcome.text)
        sys.stdout.flush()
        if outcome.failure:
            console.say(f"error: {outcome.failure}")
    except OSError as error:
        # Python flushes standard output again as it exits, which must not fail too.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if isinstance(error, BrokenPipeError):
            return PIPE_CLOSED
        console.say(f"error: standard output: {error.strerror}")
        return InputError.exit_status
    return status


def _attempt(words: list[str], console: Console) -> tuple[Outcome, int]:
    try:
        parser = make_parser()
        if not words:
            parser.print_help(sys.stderr)
            return Outcome({}, ""), InputError.exit_status
        args = parser.parse_args(words)
        piped = is_standard_output(getattr(args, "output", None))
        if piped and args.json:
            raise InputError("--json needs standard output for itself; give -o a file")
        with ExitStack() as stack:
            stack.enter_context(redirect_stdout(sys.stderr))
            if threading.current_thread() is threading.main_thread():
                # Leave by an exception, so that half-written output is taken away.
                before = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
                stack.callback(signal.signal, signal.SIGTERM, before)
            outcome: Outcome = args.run(args, console)
        if piped:
            outcome = replace(outcome, text="")
        return outcome, int(outcome.failure is not None)
    except EstimeshError as error:
        failure, status = str(error), error.exit_status
    except KeyboardInterrupt:
        failure, status = "interrupted", INTERRUPTED
    except BrokenPipeError:
        raise
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        failure, status = f"{where}{error.strerror or error}", InputError.exit_status
    except MemoryError:
        failure, status = "out of memory", 1
    except Exception as error:
        if os.environ.get("ESTIMESH_DEBUG"):
            raise
        failure, status = (
            f"estimesh itself failed ({type(error).__name__}: {error}). "
            "Please report it, with the output under ESTIMESH_DEBUG=1",
            1,
        )
    return Outcome({}, "", failure), status
