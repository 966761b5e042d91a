"""Make each node's library, firmware image and source bundles."""

import argparse
from pathlib import Path

from .arguments import add_board, add_build_folder
from .console import Console, Outcome, command, table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_build_folder(parser)
    parser.add_argument(
        "-o",
        "--output",
        metavar="OUT",
        type=Path,
        default=Path("package"),
        help="the folder to package into (default: %(default)s)",
    )
    add_board(parser, "the core to compile for (default: none, for source bundles alone)")
    parser.add_argument(
        "--node", metavar="NAME", action="append", help="only this node; may be repeated"
    )
    parser.add_argument(
        "--bundle",
        choices=("cmake", "arduino", "zephyr", "esp-idf"),
        action="append",
        help="only this kind of source bundle; may be repeated",
    )


def run(args: argparse.Namespace, console: Console) -> Outcome:
    from estimesh.firmware.images.boards import find_board
    from estimesh.storage.build_folder import open_build
    from estimesh.storage.package_folder import MANIFEST, write_package
    from estimesh.wording import counted

    board = find_board(args.target, args.board, args.float_abi)
    build = open_build(args.folder)
    named = {build.node(name) for name in args.node or ()}
    programs = [program for program in build.network.nodes if program in named or not named]
    manifest, warnings = write_package(
        build, programs, args.output, board, args.cc, args.bundle or (), console.progress
    )
    console.warn(*warnings)
    rows = [
        [name, node["flash"], node["ram"], str(args.output / node["folder"])]
        for name, node in manifest["nodes"].items()
    ]
    core = f"{manifest['target']}, {manifest['float_abi']} float ABI"
    made = f"for {manifest['board']} ({core}), " if manifest["board"] else ""
    check = command("hil", args.folder, "--node", programs[0].folder, "--port", "PORT")
    lines = [
        table(rows, ["node", "image flash", "image RAM", "folder"]),
        "",
        f"wrote {counted(len(manifest['files']), 'file')} {made}listed in {args.output / MANIFEST}",
        f"next, with a node on its board: {check}",
    ]
    return Outcome({"manifest": args.output / MANIFEST, **manifest}, "\n".join(lines))
