"""The time and memory that `auto` takes, all analysis included, against the network's size.

    python benchmarks/scale.py [--most-nodes N] [--plain]

Each plant is random and slightly unstable, and each node has one random sensor.
"""

import argparse
import resource
import time

import numpy as np
from graphs import line, mixed, network, ring
from plain_tuner import plain_rms
from threadpoolctl import threadpool_limits

from estimesh.design.synthesis import design_network

# nodes, states, graph, poll_every
CASES = [
    (4, 6, ring, 1),
    (8, 6, ring, 1),
    (8, 6, line, 200),
    (16, 6, ring, 1),
    (32, 6, ring, 1),
    (32, 6, line, 200),
    (32, 6, mixed, 1),
    (32, 6, mixed, 200),
    (64, 4, ring, 1),
    (100, 4, ring, 1),
    (100, 4, mixed, 1),
    (100, 4, mixed, 200),
]


def random_network(count, n, graph, poll_every):
    rng = np.random.default_rng(0)
    A = rng.normal(size=(n, n))
    A += (0.05 - np.linalg.eigvals(A).real.max()) * np.eye(n)
    plant = {"time": "continuous", "A": A, "E": rng.normal(size=(n, 2))}
    nodes = [{"C": rng.normal(size=(1, n)), "noise_std": [0.5]} for _ in range(count)]
    return network(plant, nodes, graph, sample_time=0.02, poll_every=poll_every)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--most-nodes", type=int, default=100)
    parser.add_argument("--plain", action="store_true", help="compare with the plain tuner; slow")
    args = parser.parse_args()
    columns = "nodes", "states", "graph", "poll_every", "auto / limit", "plain / limit", "s", "MB"
    print("|", " | ".join(columns), "|\n" + "|---" * len(columns) + "|")
    for count, n, graph, poll_every in (case for case in CASES if case[0] <= args.most_nodes):
        began = time.perf_counter()
        design = design_network(random_network(count, n, graph, poll_every))
        seconds, rms = time.perf_counter() - began, design.figures.rms
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024
        with threadpool_limits(1):
            plain = f"{plain_rms(design) / rms.limit:.3f}" if args.plain else ""
        cells = count, n, graph.__name__, poll_every, f"{rms.network / rms.limit:.3f}", plain
        print("|", " | ".join(map(str, cells)), f"| {seconds:.1f} | {peak} |", flush=True)


if __name__ == "__main__":
    main()
