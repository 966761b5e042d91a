"""What tuning for outages buys and costs, and what loss in bursts does.

    python benchmarks/outages.py [PROBLEM.toml …] [--models FOLDER] [--only NAME]

Each problem is designed with `outages = false` and as usual. "Hopeless" outages are those that no
gains can survive. The published plants are those of real_plants.py.
"""

import argparse
import time
from dataclasses import replace
from pathlib import Path

from real_plants import CASES, real_problem

import estimesh

COLUMNS = (
    "problem",
    "outages",
    "hopeless",
    "others unstable, without",
    "with",
    "RMS with / without",
    "RMS / limit",
    "bursts / RMS",
    "CPU s",
)


def row(problem):
    plain = estimesh.design_network(
        replace(problem, options=replace(problem.options, outages=False))
    ).figures
    began = time.process_time()
    figures = estimesh.design_network(problem).figures
    seconds, rms = time.process_time() - began, figures.rms
    return (
        len(figures.outages),
        sum(not outage.survivable for outage in figures.outages),
        *(sum(o.survivable and not o.stable for o in each.outages) for each in (plain, figures)),
        f"{rms.network / plain.rms.network:.4f}",
        f"{rms.network / rms.limit:.4f}",
        f"{figures.burst_rms / rms.network:.2f}" if figures.burst_rms else "-",
        f"{seconds:.1f}",
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("problems", nargs="*", type=Path)
    parser.add_argument("--models", type=Path, help="the folder of published models")
    parser.add_argument("--only", default="", help="problems whose name holds this")
    args = parser.parse_args()
    problems = {path.stem: estimesh.load_problem(path) for path in args.problems}
    for case in CASES if args.models else ():
        problems[f"{case[0]}, {case[2]} {case[3].__name__}"] = real_problem(args.models, *case)
    print("|", " | ".join(COLUMNS), "|\n" + "|---" * len(COLUMNS) + "|")
    for name, problem in problems.items():
        if args.only in name:
            print("|", " | ".join(map(str, (name, *row(problem)))), "|", flush=True)


if __name__ == "__main__":
    main()
