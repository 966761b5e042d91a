"""Problems and designs for tests: the examples, small ones from arrays, and random ones."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
from scipy.linalg import expm

from estimesh.design.synthesis import design_network
from estimesh.problem_file import load_problem
from estimesh.readers.problem.parse import parse_problem

EXAMPLES = ("carts", "chua", "six_state", "tclab")


@cache
def example_problem(name):
    return load_problem(Path(__file__).parents[2] / "examples" / name / f"{name}.toml")


@cache
def example_design(name):
    return design_network(example_problem(name))


def quick_design(problem):
    """Any good gains, for tests of the code that is made from them."""
    options = replace(problem.options, outages=False)
    return design_network(replace(problem, options=options), brief=True)


@cache
def ungated(design):
    """The same gains, for tests whose wild samples must be used."""
    nodes = tuple(replace(node, gate=None, valid_range=None) for node in design.problem.nodes)
    return replace(design, problem=replace(design.problem, nodes=nodes))


def make_problem(plant, nodes, *, name="test", sample_time=0.1, design=None, **network):
    """From the tables of a problem file. Nodes are n0, n1, … and may list neighbours by number."""
    nodes = [
        {"name": f"n{i}", **node}
        | {"listens_to": [j if isinstance(j, str) else f"n{j}" for j in node.get("listens_to", [])]}
        for i, node in enumerate(nodes)
    ]
    data = {"name": name, "plant": plant, "network": {"sample_time": sample_time, **network}}
    return parse_problem(data | {"node": nodes, "design": design or {}}, Path(), name)


def random_problem(
    seed,
    *,
    states=None,
    nodes=None,
    inputs=None,
    poll_every=None,
    loss=0.0,
    growth=None,
    feedthrough=False,
):
    """A problem that has a design. What is not given is drawn from the seed.

    `growth` is the real part of the slowest pole in 1/s, and by default the plant is stable. Nodes
    have up to three sensors or none, and any neighbours; around a plant that is not stable they
    form a ring as well. Ranges are about eight deviations under noise and inputs of unit size.
    """
    rng = np.random.default_rng(seed)
    n, count, u, every = (
        int(drawn) if given is None else given
        for given, drawn in zip(
            (states, nodes, inputs, poll_every),
            rng.integers([1, 1, 0, 1], [6, 5, 3, 4]),
            strict=True,
        )
    )
    h, w = 0.1, int(rng.integers(1, n + 1))
    growth = -rng.uniform(0.2, 1.0) if growth is None else growth
    A = rng.normal(size=(n, n)) * (rng.random((n, n)) < 0.8)
    A += (growth - np.linalg.eigvals(A).real.max()) * np.eye(n)
    B, E = 0.3 * rng.normal(size=(n, u)), 0.3 * rng.normal(size=(n, w))
    responses = [expm(A * h * k) for k in range(50)]
    spread = np.sqrt(h * sum(np.sum((step @ E) ** 2, axis=1) for step in responses))
    spread += h * sum(np.abs(step @ B).sum(axis=1) for step in responses) / 4
    plant = {"time": "continuous", "A": A, "E": E, "state_range": 8 * spread}
    if rng.random() < 0.3:
        plant |= {"time": "discrete", "A": responses[1], "E": np.sqrt(h) * E}
        B = h * B
    if rng.random() < 0.5:
        plant["operating_point"] = 10 * spread * rng.normal(size=n)
    if rng.random() < 0.3:
        plant["H"] = rng.normal(size=(int(rng.integers(1, n + 1)), n))
    if u:
        plant |= {"B": B, "input_range": np.full(u, 2.0)}
        plant["input_operating_point"] = rng.normal(size=u) * rng.integers(2)
    tables = []
    for i in range(count):
        others = rng.permutation([j for j in range(count) if j != i])
        heard = [int(j) for j in others[: rng.integers(0, 4)]]
        if growth >= 0 and count > 1 and (i + 1) % count not in heard:
            heard.append((i + 1) % count)
        table = {"listens_to": heard}
        if sensors := int(rng.choice([0, 1, 1, 1, 2, 3])) or int(i == 0):
            table["C"] = rng.normal(size=(sensors, n))
            table["noise_std"] = rng.uniform(0.02, 0.2, sensors)
            if u and rng.random() < 0.3:
                table["Du"] = 0.3 * rng.normal(size=(sensors, u))
            if feedthrough:
                table["Dw"] = 0.05 * rng.normal(size=(sensors, w))
        tables.append(table)
    return make_problem(plant, tables, name="random", sample_time=h, poll_every=every, loss=loss)
