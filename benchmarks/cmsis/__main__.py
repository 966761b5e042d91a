"""Compare the generated step with CMSIS-DSP: python -m benchmarks.cmsis"""

import argparse
import shutil
import sys
from itertools import product
from statistics import geometric_mean

from estimesh.cli.console import table
from estimesh.codegen.build import Build, Optimize
from estimesh.codegen.lowering.lower import lower
from estimesh.codegen.sources import write_sources
from estimesh.design.errors import EstimeshError
from estimesh.firmware.compilers.targets import TARGETS

from . import profile
from .cases import NUMBERS, PLANTS, find_design
from .contest import Contest, run_contest
from .library import CACHE

HEADER = ["plant", "node", "core", "number", "ours", "CMSIS", "ratio"]
HEADER += ["our flash", "CMSIS flash", "ratio", "difference"]
LEVELS: dict[str, Optimize] = {"O2": "speed", "Os": "size"}
MODES: tuple[tuple[Optimize, str], ...] = (("speed", "O2"), ("size", "O2"), ("size", "Os"))
"""How our code is generated, and how both sides are compiled."""


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.cmsis", description=__doc__)
    for name, choices in (
        ("--plant", PLANTS),
        ("--target", tuple(NUMBERS)),
        ("--number", NUMBERS["cortex-m4f"]),
        ("--optimize", ("speed", "size")),
        ("--level", tuple(LEVELS)),
    ):
        parser.add_argument(name, nargs="+", choices=choices, default=choices, help="default: all")
    parser.add_argument("--first-node", action="store_true", help="skip each plant's other nodes")
    parser.add_argument("--reuse-designs", action="store_true", help="keep the last run's gains")
    parser.add_argument(
        "--profile", action="store_true", help="split each step by function and line"
    )
    return parser.parse_args()


def run_case(build: Build, core: str, level: str, args: argparse.Namespace) -> list[Contest]:
    """Every node's contest. Its sources and programs stay in the cache, to be looked at."""
    contests = []
    for program in build.network.nodes[: 1 if args.first_node else None]:
        folder = build.folder / f"{program.folder}.linked"
        folder.mkdir()
        contests.append(
            contest := run_contest(build, program, TARGETS[core], LEVELS[level], folder)
        )
        if args.profile:
            lines = [f"\n{folder}", "CMSIS-DSP:", *profile.by_function(contest.cmsis)]
            lines += ["estimesh:", *profile.by_function(contest.ours), "estimesh, by line:"]
            print(*lines, *profile.by_line(contest.ours, build.folder / program.folder), sep="\n")
    return contests


def report(cases: dict[tuple[str, str, str], list[Contest]]) -> str:
    """One row per case, for the node where estimesh does worst, and the figures over all cases."""
    rows, speeds, flashes = [], [], []
    for (plant, core, number), contests in cases.items():
        slowest = min(contests, key=lambda contest: contest.speed_up)
        largest = min(contests, key=lambda contest: contest.flash_ratio)
        speeds.append(slowest.speed_up)
        flashes.append(largest.flash_ratio)
        row = [plant, slowest.node, core, number]
        row += [slowest.ours.step.instructions, slowest.cmsis.step.instructions]
        row += [round(speeds[-1], 2), largest.ours.flash, largest.cmsis.flash]
        rows.append([*row, round(flashes[-1], 2), f"{max(c.disagreement for c in contests):.0e}"])
    summary = [
        f"{what}, CMSIS-DSP over estimesh: geometric mean {geometric_mean(ratios):.2f}, "
        f"least {min(ratios):.2f}, in {len(ratios)} cases"
        for what, ratios in (("instructions", speeds), ("flash", flashes))
    ]
    return "\n".join([table(rows, HEADER), "", *summary])


def main() -> None:
    args = parse_arguments()
    designs = {plant: find_design(plant, reuse=args.reuse_designs) for plant in args.plant}
    modes = [mode for mode in MODES if mode[0] in args.optimize and mode[1] in args.level]
    pairs = [(core, n) for core in args.target for n in args.number if n in NUMBERS[core]]
    if not modes or not pairs:
        sys.exit("no such case: f32 is compared on cortex-m4f only, and speed at -O2 only")
    for optimize, level in modes:
        cases = {}
        for (core, number), (plant, design) in product(pairs, designs.items()):
            folder = CACHE / "builds" / f"{plant}-{number}-{optimize}-{level}-{core}"
            shutil.rmtree(folder, ignore_errors=True)
            build = write_sources(Build(folder, design, lower(design, number), "c", optimize))
            cases[plant, core, number] = run_case(build, core, level, args)
        print(
            f"\n--optimize {optimize}, both sides at -{level}\n",
            report(cases),
            sep="\n",
            flush=True,
        )


if __name__ == "__main__":
    try:
        main()
    except EstimeshError as error:
        sys.exit(f"error: {error}")
