"""The plants and cores that are compared."""

import numpy as np

from estimesh import examples
from estimesh.design.errors import InputError
from estimesh.design.model.network import Design
from estimesh.design.model.problem import Problem
from estimesh.problem_file import load_problem
from estimesh.readers.problem.parse import parse_problem
from estimesh.storage.design_file import load_design, save_design

from .library import CACHE

PLANTS = ("dense3", "dense6", "dense12", "dense24", "carts", "chua", "six_state", "tclab")
NUMBERS = {"cortex-m4f": ("f32", "q31", "q15"), "cortex-m0plus": ("q31", "q15")}


def dense_problem(states: int) -> Problem:
    """A stable plant with no zero anywhere and one input. Two nodes, of one sensor each, poll each
    other at every step and estimate every state."""
    rng = np.random.default_rng(states)
    A = rng.normal(size=(states, states)) / np.sqrt(states)
    A -= (np.linalg.eigvals(A).real.max() + 0.5) * np.eye(states)
    plant = {
        "time": "continuous",
        "A": A,
        "B": rng.normal(size=(states, 1)),
        "E": 0.5 * np.eye(states),
        "state_range": 8,
        "input_range": 1,
    }
    nodes = [
        {"name": name, "C": rng.normal(size=(1, states)), "noise_std": 0.2, "listens_to": [other]}
        for name, other in (("a", "b"), ("b", "a"))
    ]
    data = {"name": "dense", "plant": plant, "network": {"sample_time": 0.05}, "node": nodes}
    return parse_problem(data, CACHE, f"dense{states}")


def find_design(plant: str, *, reuse: bool) -> Design:
    """The plant's default design: the last run's if `reuse` allows and there is one."""
    path = CACHE / "designs" / f"{plant}.json"
    if reuse:
        try:
            return load_design(path)
        except InputError:
            pass
    from estimesh.design.synthesis import design_network

    if plant.startswith("dense"):
        problem = dense_problem(int(plant.removeprefix("dense")))
    else:
        problem = load_problem(examples.FOLDER / plant / f"{plant}.toml")
    path.parent.mkdir(parents=True, exist_ok=True)
    save_design(design_network(problem), path)
    return load_design(path)
