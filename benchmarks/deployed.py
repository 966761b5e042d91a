"""The stated figures beside a simulation of the compiled C.

    PYTHONPATH=tests python benchmarks/deployed.py [NAME ...] [--keep FOLDER] [--steps N]

Frames take random delays within the latency. Each sensor, link and node is then killed in turn, for
a fifth as many steps. The problems and published models come from ../shared.
"""

import argparse
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from real_plants import CASES, MODELS, real_problem

import estimesh
from support.deployed import deployed

PROBLEMS = MODELS.parents[1] / "problems"
LATE = 3
"""Steps by which slow samples miss their beat."""


def shared(name, overlap=None, **network):
    problem = estimesh.load_problem(PROBLEMS / f"{name}.toml")
    return replace(problem, options=replace(problem.options, overlap=overlap), **network)


def slow_tclab():
    problem = shared("tclab")
    return replace(problem, nodes=tuple(replace(n, sample_every=(5,)) for n in problem.nodes))


def local_tclab():
    problem = shared("tclab")
    nodes = tuple(replace(node, inputs=(i,)) for i, node in enumerate(problem.nodes))
    return replace(problem, nodes=nodes, plant=replace(problem.plant, input_drift=np.full(2, 5.0)))


NAMED = {
    "tclab": partial(shared, "tclab"),
    "tclab, sample_every 5": slow_tclab,
    "tclab, local inputs": local_tclab,
    "tclab, latency 5": partial(shared, "tclab", latency=5),
    "tclab, latency 10": partial(shared, "tclab", latency=10),
    "tclab, 8 bytes": partial(shared, "tclab", frame_bytes=8),
    "six_state, 8 bytes": partial(shared, "six_state", frame_bytes=8),
    "rooms": partial(shared, "rooms"),
    "rooms, overlap 0": partial(shared, "rooms", 0),
    "convoy": partial(shared, "convoy"),
    "convoy, overlap 0": partial(shared, "convoy", 0),
    "bridge": partial(shared, "bridge"),
    "corridor": partial(shared, "corridor"),
} | {f"{c[0]}, {c[2]} {c[3].__name__}": partial(real_problem, MODELS, *c) for c in CASES}


def kept_design(name, folder):
    path = folder and folder / f"{name}.json"
    if path and path.exists():
        return estimesh.load_design(path)
    design = estimesh.design_network(NAMED[name]())
    if path:
        estimesh.save_design(design, path)
    return design


def outage_cells(design, rms, steps):
    """How many survivable outages were run, how many of those ran away, and how far the others
    were from their stated RMS."""
    outages = [outage for outage in design.figures.outages if outage.survivable]
    ratios = np.array([rms(steps, outages=[o]) / o.rms for o in outages if o.stable])
    unstable = len(outages) - np.count_nonzero(ratios < 10)
    return len(outages), unstable, f"{ratios.min():.2f} to {ratios.max():.2f}" if outages else ""


def row(design, number, steps):
    stated, nodes = design.figures.rms.network, design.problem.nodes
    slow = any(every > 1 for node in nodes for every in node.sample_every)
    with deployed(design, number) as rms:
        late = f"{rms(steps, late=LATE) / stated:.2f}" if slow else ""
        ratios = f"{rms(steps) / stated:.3f}", late, f"{rms(steps, burst=20) / stated:.2f}"
        return number, f"{stated:.4g}", *ratios, *outage_cells(design, rms, steps // 5)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", default=[""], help="cases whose name starts so")
    parser.add_argument("--keep", type=Path, help="a folder that keeps the designs")
    parser.add_argument("--steps", type=int, default=200_000)
    args = parser.parse_args()
    header = "problem", "format", "stated RMS", "simulated / stated", "off the beat", "bursts"
    print("|", " | ".join([*header, "outages", "unstable", "outages / stated"]), "|")
    print("|---" * 9 + "|")
    for name in (name for start in args.names for name in NAMED if name.startswith(start)):
        design = kept_design(name, args.keep)
        for number in ["f32"] + ["q15"] * (name in ("tclab, 8 bytes", "rooms, overlap 0")):
            print(
                "|", " | ".join(map(str, [name, *row(design, number, args.steps)])), "|", flush=True
            )


if __name__ == "__main__":
    main()
