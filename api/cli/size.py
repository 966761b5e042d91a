"""Measure each node's cycles, instructions, flash, RAM and stack on emulated cores."""

import argparse

from .arguments import add_build_folder, add_targets
from .console import Console, Outcome, table

_COLUMNS = {
    "step": "instructions",
    "cycles": "cycles",
    "poll": "poll_instructions",
    "poll cycles": "poll_cycles",
    "receive": "receive_instructions",
    "send": "send_instructions",
    "flash": "flash",
    "+framing": "framing_flash",
    "+self-test": "self_test_flash",
    "RAM": "ram",
    "stack": "stack",
}
_LEGEND = (
    "step, receive and send: the most instructions in one call, emulated. poll: all three.\n"
    "Cycles are modelled from the core's timing table, with no wait states.\n"
    "The rest is in bytes. flash is the filter; framing and the self-test come on top."
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_build_folder(parser)
    add_targets(parser, "the core to measure on (default: all)")
    parser.add_argument(
        "--node", metavar="NAME", action="append", help="only this node; may be repeated"
    )


def run(args: argparse.Namespace, console: Console) -> Outcome:
    from estimesh.firmware.compilers.objects import find_toolchains
    from estimesh.harness.checks.size import NodeSize, measure_node
    from estimesh.storage.build_folder import open_build

    build = open_build(args.folder)
    programs = [build.node(name) for name in args.node] if args.node else build.network.nodes
    sizes: dict[str, dict[str, NodeSize]] = {}
    for toolchain in find_toolchains(build, args.target or ["all"], args.cc):
        nodes = sizes[toolchain.target.name] = {}
        for program in programs:
            console.progress(f"measuring {program.name} on {toolchain.target.name}")
            nodes[program.name] = measure_node(build, program, toolchain)
    rows = [
        [target, name, *(getattr(size, field) for field in _COLUMNS.values())]
        for target, nodes in sizes.items()
        for name, size in nodes.items()
    ]
    first = next(iter(sizes))
    data = {
        "number": build.network.number.name,
        "optimize": build.optimize,
        "target": first,
        "nodes": sizes[first],
        "targets": {target: {"nodes": nodes} for target, nodes in sizes.items()},
    }
    return Outcome(data, f"{table(rows, ['target', 'node', *_COLUMNS])}\n\n{_LEGEND}")
