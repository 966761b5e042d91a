"""Arguments that several commands share."""

import argparse
import math
from collections.abc import Callable
from pathlib import Path
from typing import get_args

from estimesh.design.errors import InputError
from estimesh.design.model.problem import Method, Objective
from estimesh.firmware.compilers.targets import FLOAT_ABIS, TARGETS
from estimesh.firmware.images.boards import BOARDS

DEFAULT_BUILD = Path("build")


def whole_number(least: int) -> Callable[[str], int]:
    """An argument type for whole numbers from `least` up."""

    def parse(text: str) -> int:
        if not text.isdecimal() or int(text) < least:
            raise argparse.ArgumentTypeError(f"must be a whole number from {least}, not {text!r}")
        return int(text)

    return parse


def chance(text: str) -> float:
    """An argument type for a probability."""
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0 <= value <= 1:
        raise argparse.ArgumentTypeError(f"must be from 0 to 1, such as 0.05 for 5%, not {text!r}")
    return value


def add_problem(parser: argparse.ArgumentParser) -> None:
    """Add PROBLEM, to be passed to `find_problem`."""
    parser.add_argument(
        "problem",
        metavar="PROBLEM",
        type=Path,
        nargs="?",
        default=Path(),
        help="the problem file (default: the only one in this folder)",
    )


def find_problem(path: Path) -> Path:
    """The file that PROBLEM means: itself, or the only problem file in a folder or just below."""
    if not path.is_dir():
        return path
    for pattern in ("*.toml", "*/*.toml"):
        found = [file for file in sorted(path.glob(pattern)) if _is_problem(file)]
        if len(found) == 1:
            return found[0]
        if found:
            raise InputError(f"name the problem file to use: {', '.join(map(str, found[:8]))}")
    raise InputError(
        f"no problem file in {path.absolute()}; name one, or start with: estimesh init tclab"
    )


def _is_problem(path: Path) -> bool:
    from estimesh.readers.text import open_text

    try:
        with open_text(path) as stream:
            text = stream.read(1_000_000)
    except InputError:
        return False
    return "[plant]" in text or "sample_time" in text


def add_build_folder(parser: argparse.ArgumentParser) -> None:
    """Add DIR, as `folder`, to be passed to `open_build`."""
    parser.add_argument(
        "folder",
        metavar="DIR",
        type=Path,
        nargs="?",
        default=DEFAULT_BUILD,
        help="a folder made by build or generate (default: %(default)s)",
    )


def add_design_options(parser: argparse.ArgumentParser) -> None:
    """Add the options that override the problem file's [design] table."""
    parser.add_argument("--method", choices=get_args(Method), help="default: the file's, or auto")
    parser.add_argument(
        "--objective",
        choices=get_args(Objective),
        help="minimise the RMS error (h2, the default) or the worst-case gain (hinf)",
    )
    parser.add_argument(
        "--tune",
        action=argparse.BooleanOptionalAction,
        help="tune the gains on the deployed network (default: only for auto)",
    )


def add_code_options(parser: argparse.ArgumentParser) -> None:
    """Add the output folder and the choice of code."""
    parser.add_argument(
        "-o",
        "--output",
        metavar="DIR",
        type=Path,
        default=DEFAULT_BUILD,
        help="the folder to build into (default: %(default)s)",
    )
    for name, choices, meaning in (
        ("--number", ("f32", "f64", "q31", "q15"), "the type of every signal"),
        ("--language", ("c", "micropython"), "what the nodes are written in"),
        ("--optimize", ("speed", "size"), "changes the code, never the results"),
    ):
        parser.add_argument(
            name, choices=choices, default=choices[0], help=f"{meaning} (default: %(default)s)"
        )


def add_targets(parser: argparse.ArgumentParser, meaning: str) -> None:
    """Add --target, a list to be passed to `find_targets`, and --cc."""
    parser.add_argument(
        "--target", action="append", choices=[*TARGETS, "all"], help=f"{meaning}; may be repeated"
    )
    _add_compiler(parser)


def add_board(parser: argparse.ArgumentParser, meaning: str) -> None:
    """Add --target, --board and --float-abi, to be passed to `find_board`, and --cc."""
    parser.add_argument("--target", choices=list(TARGETS), help=meaning)
    parser.add_argument(
        "--board",
        help=f"{', '.join(BOARDS)}, or a folder with your own (default: the target's first)",
    )
    parser.add_argument(
        "--float-abi",
        choices=FLOAT_ABIS,
        help="that of the firmware which links the library (default: hard with an FPU, else soft)",
    )
    _add_compiler(parser)


def _add_compiler(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--cc",
        metavar="COMMAND",
        help='your cross-compiler and flags, such as "arm-none-eabi-gcc -O3" (default: ziglang)',
    )
