"""Copy an example to start from."""

import argparse
import tomllib
from pathlib import Path

from estimesh import examples

from .console import Console, Outcome, command


def add_arguments(parser: argparse.ArgumentParser) -> None:
    names = sorted(path.parent.name for path in examples.FOLDER.glob("*/*.toml"))
    parser.add_argument("example", metavar="EXAMPLE", choices=names, help=", ".join(names))
    parser.add_argument(
        "folder",
        metavar="DIR",
        type=Path,
        nargs="?",
        help="where to put its files (default: a new folder of the example's name)",
    )


def run(args: argparse.Namespace, console: Console) -> Outcome:
    from estimesh.storage.folders.update import write_folder

    folder = args.folder or Path(args.example)
    source = examples.FOLDER / args.example
    files = {path.name: path.read_bytes() for path in sorted(source.iterdir()) if path.is_file()}
    write_folder(folder, files)
    written = [folder / name for name in files]
    problem = folder / f"{args.example}.toml"
    step = command("build", problem)
    if "A" not in tomllib.loads(files[problem.name].decode())["plant"]:
        logs = [path for path in written if path.suffix == ".csv"]
        step = command("fit", problem, *logs, "-o", "fitted.toml")
    lines = [f"wrote {path}" for path in written] + ["", f"next: {step}"]
    return Outcome({"problem": problem, "files": written}, "\n".join(lines))
