"""Plants made of subsystems, for nodes that keep only their own part."""

import numpy as np
from floor import floor

from support.designs import make_problem

__all__ = ["carts", "convoy", "floor"]


def beside(i, count):
    return [j for j in (i - 1, i + 1) if 0 <= j < count]


def carts(count, *, anchor=1.0, damping=0.5, push=None, design=None, **network):
    """Carts in a row, joined by springs. Each is tied to the ground by `anchor` and `damping`."""
    A, E = np.zeros((2 * count, 2 * count)), np.zeros((2 * count, count))
    for i in range(count):
        others = beside(i, count)
        A[2 * i, 2 * i + 1], E[2 * i + 1, i] = 1, 0.1
        A[2 * i + 1, 2 * i : 2 * i + 2] = -anchor - 0.3 * len(others), -damping
        A[2 * i + 1, [2 * j for j in others]] = 0.3
    states = [f"{name}{i}" for i in range(count) for name in ("x", "v")]
    plant = {"time": "continuous", "states": states, "A": A, "E": E, "state_range": 5.0}
    if push is not None:
        plant |= {"B": 10 * E, "input_drift": push, "input_range": 2.0}
    nodes = [
        {"measures": [f"x{i}"], "noise_std": 0.02, "owns": [f"x{i}", f"v{i}"]}
        | {"estimates": [f"v{i}"], "listens_to": beside(i, count)}
        | ({} if push is None else {"inputs": [f"u{i + 1}"]})
        for i in range(count)
    ]
    return make_problem(plant, nodes, design={"overlap": 0, **(design or {})}, **network)


def convoy(count, *, design=None, **network):
    """Vehicles that each know their own throttle. The first has a slow GPS, the others a radar."""
    one, each = np.array([[0, 1, 0], [0, 0, 1], [0, 0, -2]]), np.eye(count)
    states = [f"{name}{i}" for i in range(count) for name in ("position", "speed", "acceleration")]
    plant = {
        "time": "continuous",
        "states": states,
        "inputs": [f"throttle{i}" for i in range(count)],
        "A": np.kron(each, one),
        "B": np.kron(each, [[0], [0], [2]]),
        "E": np.kron(each, [[0, 0], [0.02, 0], [0, 0.5]]),
        "state_range": [5000.0, 40.0, 10.0] * count,
        "input_range": 10.0,
        "input_drift": 0.3,
    }
    pick = np.eye(3 * count)
    nodes = [
        {
            "C": np.array([pick[3 * i + 2], pick[3 * i - 3] - pick[3 * i] if i else pick[0]]),
            "noise_std": [0.1, 0.1 if i else 0.5],
            "sample_every": [1, 5 if i else 10],
            "inputs": [f"throttle{i}"],
            "owns": states[3 * i : 3 * i + 3],
            "estimates": states[3 * i : 3 * i + 2],
            "listens_to": beside(i, count),
        }
        for i in range(count)
    ]
    network = {"sample_time": 0.02, "poll_every": 5, "latency": 3, **network}
    return make_problem(plant, nodes, design={"overlap": 0, **(design or {})}, **network)
