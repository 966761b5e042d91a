"""How often `run`'s fit check warns of a right model, and how often it names a planted fault.

Usage: python benchmarks/misfit.py [--logs N] [EXAMPLE ...]
"""

import argparse
import re
from collections import Counter
from collections.abc import Iterator

import numpy as np

import estimesh
from estimesh import examples

Log = dict[str, np.ndarray]


def faults(design: estimesh.Design, log: Log, seed: int) -> Iterator[tuple[str, Log, str]]:
    """Each fault's name, the columns that it changes, and what a warning must then say."""
    rng, nodes = np.random.default_rng(seed), design.problem.nodes
    spreads = {
        name: spread
        for node, figures in zip(nodes, design.figures.nodes, strict=True)
        for name, spread in zip(node.sensors, figures.innovation_std, strict=True)
    }
    name, other = map(str, rng.permutation(list(spreads))[:2])
    y, spread, named = log[name], spreads[name], re.escape(f'"{name}"')
    step = rng.choice(np.flatnonzero(~np.isnan(y))[len(y) // 100 :])
    yield "noise", {name: y + rng.normal(0, 3 * spread, len(y))}, f"{named} does.*more noise"
    yield "unit", {name: 1000 * y}, f"{named} does.*unit"
    yield "swap", {name: log[other], other: y}, f"swapped.*{named}"
    yield "wild", {name: y + 20 * spread * (np.arange(len(y)) == step)}, f"row {step}: {named}"


def warnings_of(design: estimesh.Design, log: Log) -> list[str]:
    found: list[str] = []
    estimesh.replay(design, log, warn=found.append)
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", default=["tclab", "carts", "chua", "six_state"])
    parser.add_argument("--logs", type=int, default=10, help="with each fault; five times without")
    args = parser.parse_args()
    print("| example | right model: warned | noise × 3 | unit × 1000 | swap | wild sample |")
    print("|---" * 6 + "|")
    for name in args.names:
        problem = estimesh.load_problem(examples.FOLDER / name / f"{name}.toml")
        design, named, alarms = estimesh.design_network(problem), Counter[str](), 0
        for seed in range(5 * args.logs):
            steps = 600 if seed < args.logs else (30, 100, 300, 2000)[seed % 4]
            log = estimesh.simulate(design, steps, seed=seed).signals
            alarms += bool(warnings_of(design, log))
            for fault, columns, words in faults(design, log, seed) if seed < args.logs else ():
                named[fault] += any(re.search(words, w) for w in warnings_of(design, log | columns))
        cells = [f"{alarms} of {5 * args.logs}", *(f"{n} of {args.logs}" for n in named.values())]
        print(f"| `{name}` | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
