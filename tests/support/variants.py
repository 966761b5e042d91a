"""Variations on a problem, for tests of the design methods."""

from dataclasses import fields, replace

import numpy as np

from estimesh.design.model.problem import Options

from .designs import example_problem, make_problem

PER_NODE = ("alpha", "epsilon", "epsilon_bar", "gamma", "m")


def vary(problem, method="auto", **changes):
    """A problem, or an example by name, with another method, other options or another network."""
    problem = example_problem(problem) if isinstance(problem, str) else problem
    options = {f.name: changes.pop(f.name) for f in fields(Options) if f.name in changes}
    for name in set(options) & set(PER_NODE):
        options[name] = np.full(len(problem.nodes), options[name], dtype=float)
    return replace(problem, options=Options(method=method, **options), **changes)


def in_other_units(problem, states, sensors=1.0, seconds=1.0):
    """The same continuous problem with every state, sensor and time multiplied. z is kept."""
    plant, T = problem.plant, np.asarray(states, dtype=float)
    root = np.sqrt(seconds)
    plant = replace(
        plant,
        A=plant.A * T[:, None] / T / seconds,
        B=plant.B * T[:, None] / seconds,
        E=plant.E * T[:, None] / root,
        operating_point=plant.operating_point * T,
        state_range=None if plant.state_range is None else plant.state_range * T,
    )
    nodes = tuple(
        replace(
            node,
            C=node.C / T * sensors,
            H=node.H / T,
            Du=node.Du * sensors,
            Dw=node.Dw * sensors * root,
            noise=node.noise * sensors * (root if node.noise_is_density else 1.0),
        )
        for node in problem.nodes
    )
    return replace(problem, plant=plant, nodes=nodes, sample_time=problem.sample_time * seconds)


def coupled_subsystems(seed, *, inputs=1, feedthrough=False):
    """Weakly coupled stable subsystems of mixed orders, away from the origin, one on each node."""
    rng = np.random.default_rng(seed)
    orders = rng.integers(1, 4, size=rng.integers(1, 4))
    n, names = orders.sum(), [f"x{k}" for k in range(orders.sum())]
    A, nodes = 0.1 * rng.normal(size=(n, n)) * (rng.random((n, n)) < 0.4), []
    w = int(rng.integers(1, n + 1))
    for i, own in enumerate(np.split(np.arange(n), np.cumsum(orders)[:-1])):
        block = rng.normal(size=(len(own), len(own)))
        A[np.ix_(own, own)] = block - (np.linalg.eigvals(block).real.max() + 1) * np.eye(len(own))
        node = {"owns": [names[k] for k in own], "estimates": [names[k] for k in own[:2]]}
        if sensors := int(rng.integers(i == 0, 3)):
            C = rng.normal(size=(sensors, n)) * np.isin(np.arange(n), own)
            node |= {"C": C, "noise_std": rng.uniform(0.05, 0.2, sensors)}
            if inputs:
                node["Du"] = rng.normal(size=(sensors, inputs))
            if feedthrough:
                node["Dw"] = 0.02 * rng.normal(size=(sensors, w))
        nodes.append(node)
    plant = {"time": "continuous", "A": A, "E": 0.3 * rng.normal(size=(n, w)), "states": names}
    plant |= {"operating_point": 20 * rng.normal(size=n), "state_range": 20}
    if inputs:
        plant |= {"B": rng.normal(size=(n, inputs)), "input_range": 3, "input_operating_point": 1}
    return make_problem(plant, nodes, sample_time=0.05, design={"method": "decentralized-hinf"})


def chain(*, slow=False, local=False, design=None, **network):
    """Three coupled tanks in a row, each with a pump and a node. The last node has no sensor
    unless the sensors are slow. With `local`, each knows its own pump alone."""
    names, pumps = ["a", "b", "c"], ["pa", "pb", "pc"]
    plant = {
        "time": "continuous",
        "A": [[-1.5, 0.8, 0], [0.8, -2, 0.6], [0, 0.6, -1.2]],
        "B": np.eye(3),
        "E": 0.4 * np.eye(3),
        "states": names,
        "inputs": pumps,
        "state_range": 10,
        "input_range": 10,
    } | ({"input_drift": [0.5, 1, 0.3]} if local else {})
    nodes = [
        {"owns": [name], "listens_to": [j for j in (i - 1, i + 1) if 0 <= j < 3]}
        | ({"measures": [name], "noise_std": 0.1} if i < 2 or slow else {})
        | ({"sample_every": [(1, 2, 3)[i]]} if slow else {})
        | ({"inputs": [pumps[i]]} if local else {})
        for i, name in enumerate(names)
    ]
    return make_problem(plant, nodes, design=design, **({"poll_every": 3} | network))


FEATURES = {
    "slow sensors": {"slow": True},
    "local inputs": {"local": True},
    "latency": {"latency": 3},
    "short frames": {"frame_bytes": 6},
    "local states": {"design": {"overlap": 0}},
    "all": {
        "slow": True,
        "local": True,
        "latency": 2,
        "frame_bytes": 8,
        "design": {"overlap": 0},
    },
}
"""Keywords for `chain`."""
