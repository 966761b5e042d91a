"""The plants, cores and designs that are compared."""

from dataclasses import replace
from functools import cache
from typing import Literal, TypeAlias

import numpy as np

from estimesh import examples
from estimesh.design.errors import InputError
from estimesh.design.model.network import Design
from estimesh.design.model.problem import Problem
from estimesh.problem_file import load_problem
from estimesh.readers.problem.parse import parse_problem
from estimesh.storage.design_file import load_design, save_design

from .library import CACHE

EXAMPLES = ("carts", "chua", "six_state", "tclab")
PLANTS = (*EXAMPLES, "dense3", "dense6", "dense12", "dense24")
CORES = ("cortex-m4f", "cortex-m0plus")
NUMBERS = ("f32", "q31", "q15")

Variant: TypeAlias = Literal["full", "default", "short"]
"""With every gain kept, as estimesh designs the example, or with frames of 8 bytes."""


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


@cache
def find_problem(plant: str) -> Problem:
    """An example as it is written, or a dense plant."""
    if plant in EXAMPLES:
        return load_problem(examples.FOLDER / plant / f"{plant}.toml")
    return dense_problem(int(plant.removeprefix("dense")))


def linked(plant: str) -> bool:
    """Whether any node polls another."""
    return any(node.listens_to for node in find_problem(plant).nodes)


def find_design(plant: str, variant: Variant = "default", *, reuse: bool) -> Design:
    """The last run's design if `reuse` allows and there is one."""
    path = CACHE / "designs" / f"{plant}-{variant}.json"
    if reuse:
        try:
            return load_design(path)
        except InputError:
            pass
    from estimesh.design.synthesis import design_network

    problem = find_problem(plant)
    if problem.options.method == "auto" and variant == "full":
        problem = replace(problem, options=replace(problem.options, tolerance=0.0))
    if problem.options.method == "auto" and variant == "short":
        problem = replace(problem, frame_bytes=8)
    path.parent.mkdir(parents=True, exist_ok=True)
    save_design(design_network(problem), path)
    return load_design(path)
