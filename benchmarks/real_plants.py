"""`auto` on five published plant models, beside the limit and the plain tuner.

    python benchmarks/real_plants.py [MODELS_FOLDER] [--no-plain] [--only NAME]

The folder holds the models as JSON files with the keys time, A, B and C. They are used as
published, with no scaling. Disturbances enter through B, and each sensor's noise is 5% of what they
build up in its signal within 100 steps.
"""

import argparse
import json
import time
from pathlib import Path

import numpy as np
from graphs import line, network, ring, star
from plain_tuner import plain_rms
from threadpoolctl import threadpool_limits

from estimesh.design.model.sampling import noise_covariance
from estimesh.design.synthesis import design_network

MODELS = Path(__file__).resolve().parents[2] / "shared" / "data" / "models"

# model, sample time, nodes, graph, poll_every
CASES = [
    ("l1011_aircraft", 0.02, 2, line, 10),
    ("l1011_aircraft", 0.02, 4, ring, 1),
    ("l1011_aircraft", 0.02, 4, star, 5),
    ("distillation_8", 0.1, 4, line, 5),
    ("distillation_8", 0.1, 8, ring, 1),
    ("distillation_8", 0.1, 8, star, 2),
    ("chemical_plant_dt", 1.0, 2, line, 5),
    ("chemical_plant_dt", 1.0, 5, ring, 1),
    ("chemical_plant_dt", 1.0, 5, star, 2),
    ("quadrotor_dt", 0.05, 3, star, 5),
    ("quadrotor_dt", 0.05, 4, ring, 1),
    ("quadrotor_dt", 0.05, 6, line, 2),
    ("j100_jet_engine", 0.01, 2, line, 5),
    ("j100_jet_engine", 0.01, 5, ring, 1),
    ("j100_jet_engine", 0.01, 5, star, 2),
]


def real_problem(folder, model, sample_time, count, graph, poll_every):
    """The model's outputs, in order, shared out among the nodes."""
    data = json.loads((folder / f"{model}.json").read_text())
    A, B, C = (np.array(data[key]) for key in "ABC")
    if data["time"] == "continuous":
        P = noise_covariance(A, B, 100 * sample_time)
    else:
        P = sum(step @ step.T for step in (np.linalg.matrix_power(A, k) @ B for k in range(100)))
    std = 0.05 * np.sqrt(np.diag(C @ P @ C.T))
    nodes = [
        {"C": C[rows], "noise_std": std[rows]} for rows in np.array_split(np.arange(len(C)), count)
    ]
    plant = {"time": data["time"], "A": A, "B": B, "E": B}
    return network(plant, nodes, graph, sample_time=sample_time, poll_every=poll_every)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", nargs="?", type=Path, default=MODELS)
    parser.add_argument("--no-plain", action="store_true", help="leave out the slow comparison")
    parser.add_argument("--only", default="", help="models whose name holds this")
    args = parser.parse_args()
    if not args.folder.is_dir():
        parser.error(f"{args.folder} is not a folder of models")
    print("| model | nodes | graph | poll_every | auto / limit | plain / limit | CPU s |")
    print("|---" * 7 + "|")
    for case in (case for case in CASES if args.only in case[0]):
        problem = real_problem(args.folder, *case)
        began = time.process_time()
        design = design_network(problem)
        seconds, rms = time.process_time() - began, design.figures.rms
        with threadpool_limits(1):
            plain = "" if args.no_plain else f"{plain_rms(design) / rms.limit:.3f}"
        model, _, count, graph, poll_every = case
        cells = model, count, graph.__name__, poll_every, f"{rms.network / rms.limit:.3f}", plain
        print("|", " | ".join(map(str, cells)), f"| {seconds:.1f} |", flush=True)


if __name__ == "__main__":
    main()
