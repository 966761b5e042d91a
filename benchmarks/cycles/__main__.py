"""Compare the generated C with plain C and CMSIS-DSP: python -m benchmarks.cycles"""

import argparse
import sys
from collections import defaultdict
from collections.abc import Iterable
from itertools import product
from operator import attrgetter
from statistics import geometric_mean

from estimesh.cli.console import table
from estimesh.design.errors import EstimeshError
from estimesh.design.model.problem import Problem
from estimesh.firmware.compilers.targets import TARGETS

from . import contest, features, profile
from .cases import CORES, EXAMPLES, NUMBERS, PLANTS, Variant, find_design, linked
from .contest import Candidate, Entry

SIDES = {
    "estimesh": (contest.generated, "default"),
    "short": (contest.generated, "short"),
    "plain": (contest.plain, "full"),
    "same gains": (contest.plain, "default"),
    "CMSIS-DSP": (contest.cmsis, "full"),
}
"""How each side is written, and from which design."""
TABLES = {
    "step": ("Cycles of a step that polls", "estimesh", ["plain", "same gains", "CMSIS-DSP"]),
    "poll": ("Cycles of receive, step and send, with frame_bytes = 8", "short", ["plain"]),
    "flash": ("Bytes of init, receive, step and send", "estimesh", ["plain", "CMSIS-DSP"]),
}


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.cycles", description=__doc__)
    parser.add_argument(
        "--plant", nargs="+", choices=PLANTS, default=EXAMPLES, help="default: the examples"
    )
    for name, choices in (
        ("--target", CORES),
        ("--number", NUMBERS),
        ("--optimize", ("speed", "size")),
        ("--side", tuple(SIDES)),
    ):
        parser.add_argument(name, nargs="+", choices=choices, default=choices, help="default: all")
    parser.add_argument("--reuse-designs", action="store_true", help="keep the last run's gains")
    parser.add_argument("--no-rms", action="store_true", help="skip the simulations")
    parser.add_argument("--no-features", action="store_true", help="skip the costs of features")
    parser.add_argument("--profile", action="store_true", help="split each poll by line")
    return parser.parse_args()


def best(candidates: Iterable[Candidate], problem: Problem) -> dict[str, Entry]:
    """For each figure, the candidate whose dearest poll is the cheapest."""
    entries = [contest.polls(candidate, problem) for candidate in candidates]
    return {
        figure: min((max(polls, key=key) for polls in entries), key=key)
        for figure, key in ((figure, attrgetter(figure)) for figure in TABLES)
    }


def report(figure: str, results: dict[tuple[str, ...], dict[str, dict[str, Entry]]], errors) -> str:
    """One row per case. A ratio is the rival's figure over estimesh's."""
    title, ours, others = TABLES[figure]
    rows, ratios, header = [], defaultdict(list), []
    for case, sides in results.items():
        if figure == "poll" and not linked(case[0]):
            continue
        row, header = list[object](case), ["plant", "core", "number"]
        for side in (side for side in (ours, *others) if side in sides):
            entry = sides[side][figure]
            cells: dict[str, object] = {side: getattr(entry, figure)}
            if side != ours and ours in sides:
                ratios[side].append(getattr(entry, figure) / getattr(sides[ours][figure], figure))
                cells["ratio"] = f"{ratios[side][-1]:.2f}"
            if figure != "flash" and side in (ours, "plain"):
                cells |= errors(case, side, entry) | {"by": entry.candidate.name}
            row += cells.values()
            header += cells
        rows.append(row)
    means = [
        f"{side} over estimesh: geometric mean {geometric_mean(values):.2f}, "
        f"least {min(values):.2f}, in {len(values)} cases"
        for side, values in ratios.items()
    ]
    return "\n".join(["", title, "", table(rows, header), "", *means])


def main() -> None:
    args = parse_arguments()
    variants: set[Variant] = {"default", *(SIDES[side][1] for side in args.side)}
    designs = {
        (plant, variant): find_design(plant, variant, reuse=args.reuse_designs)
        for plant, variant in product(args.plant, variants)
    }
    known: dict[tuple[str, ...], str] = {}

    def errors(case: tuple[str, ...], side: str, entry: Entry) -> dict[str, object]:
        """The bits depend on the form of the code, and not on the core or the compiler."""
        plant, _, number = case
        key = (plant, number, side, entry.candidate.name.rpartition(",")[0])
        if not args.no_rms and key not in known:
            known[key] = f"{contest.rms(entry.candidate, designs[plant, 'default'].problem):.4g}"
        return {} if args.no_rms else {"RMS": known[key]}

    for optimize in args.optimize:
        results: dict[tuple[str, ...], dict[str, dict[str, Entry]]] = defaultdict(dict)
        for core, number, plant, side in product(args.target, args.number, args.plant, args.side):
            write, variant = SIDES[side]
            if variant == "short" and not linked(plant):
                continue
            node = contest.busiest(designs[plant, "default" if variant == "full" else variant])
            candidates = write(designs[plant, variant], number, optimize, TARGETS[core], node)
            entries = best(candidates, designs[plant, "default"].problem)
            results[plant, core, number][side] = entries
            figures = ", ".join(f"{name} {getattr(e, name)}" for name, e in entries.items())
            print(f"{plant}, {core}, {number}, {side}: {figures}", file=sys.stderr)
            if args.profile and write is contest.generated:
                print(
                    f"\n{plant}, {core}, {number}, {side}",
                    *profile.lines(entries["poll"]),
                    sep="\n",
                )
        print(f"\n--optimize {optimize}")
        print(*(report(figure, results, errors) for figure in TABLES), sep="\n", flush=True)
    if not args.no_features:
        features.report(designs.get(("tclab", "default")) or find_design("tclab", reuse=True))


if __name__ == "__main__":
    try:
        main()
    except EstimeshError as error:
        sys.exit(f"error: {error}")
