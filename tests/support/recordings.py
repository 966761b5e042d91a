"""Made-up logs of known plants, simulated without the code under test."""

from dataclasses import replace

import numpy as np
from scipy.linalg import expm

import estimesh


def sampled(problem, parts=8):
    """A, B and a root of the disturbances' covariance, from the midpoints of short pieces."""
    plant, h = problem.plant, problem.sample_time
    if plant.time == "discrete":
        return plant.A, plant.B, plant.E
    n, m = plant.B.shape
    both = expm(np.block([[plant.A, plant.B], [np.zeros((m, n + m))]]) * h)
    pieces = [expm(plant.A * h * (k + 0.5) / parts) @ plant.E for k in range(parts)]
    return both[:n, :n], both[:n, n:], np.hstack(pieces) * np.sqrt(h / parts)


def record(problem, steps, seed, hold=200, low=0.0, high=100.0, control=None):
    """The log by column, and the true states. Inputs jump every `hold` steps, and `control` adds
    to them from the step's samples."""
    rng, plant, (A, B, E) = np.random.default_rng(seed), problem.plant, sampled(problem)
    C, Du, Dw = (np.vstack([getattr(n, key) for n in problem.nodes]) for key in ("C", "Du", "Dw"))
    std = np.concatenate([problem.noise_std(node) for node in problem.nodes])
    offset = np.concatenate([node.offset for node in problem.nodes])
    u = np.repeat(rng.uniform(low, high, (steps // hold + 1, B.shape[1])), hold, axis=0)[:steps]
    w = rng.standard_normal((steps, E.shape[1]))
    y = offset + u @ Du.T + std * rng.standard_normal((steps, len(C)))
    y += w @ Dw.T if Dw.any() else 0
    x, states = np.zeros(len(A)), np.zeros((steps, len(A)))
    for k in range(steps):
        states[k] = x + plant.operating_point
        y[k] += C @ states[k]
        u[k] += control(y[k]) if control else 0
        x = A @ x + B @ (u[k] - plant.input_operating_point) + E @ w[k]
    names = [*(name for node in problem.nodes for name in node.sensors), *plant.inputs]
    return dict(zip(names, np.hstack([y, u]).T.copy(), strict=True)), states


def misjudged(problem, factors):
    """With each sensor's noise, then each disturbance, wrong by its factor."""
    factors, count = np.array(factors), sum(len(node.sensors) for node in problem.nodes)
    own = np.split(factors[:count], np.cumsum([len(node.sensors) for node in problem.nodes]))
    nodes = [
        replace(node, noise=node.noise * factor, Dw=node.Dw * factors[count:])
        for node, factor in zip(problem.nodes, own, strict=False)
    ]
    plant = replace(problem.plant, E=problem.plant.E * factors[count:])
    return replace(problem, plant=plant, nodes=tuple(nodes))


def random_plant(seed, n, inputs=2, noise=0.05, disturbance=0.03, slowest=0.97):
    """A stable plant with the sensors "a" and "b" on two nodes, and "z" on a third."""
    rng = np.random.default_rng(seed)
    A = np.diag(rng.uniform(0.5, slowest, n))
    for i in range(0, n - 1, 2):
        angle, size = rng.uniform(0.1, 2.5), rng.uniform(0.8, slowest)
        A[i : i + 2, i : i + 2] = size * expm(np.array([[0, angle], [-angle, 0]]))
    C = rng.standard_normal((3, n))
    nodes = [
        {"name": name, "sensors": [name], "C": row, "noise_std": noise, "offset": 10.0 * k}
        for k, (name, row) in enumerate(zip("abz", C, strict=True))
    ]
    return estimesh.make_problem(
        name="made_up",
        time="discrete",
        A=A,
        B=rng.standard_normal((n, inputs)) if inputs else None,
        E=disturbance * rng.standard_normal((n, 2)),
        inputs=[f"u{k}" for k in range(inputs)] or None,
        sample_time=0.1,
        nodes=nodes,
    )


def outline(inputs=2, outputs=("z",), sensors=("a", "b"), sample_time=0.1, poll_every=2):
    """The text of a problem with no model, for two nodes."""
    names = [f"u{k}" for k in range(inputs)] if isinstance(inputs, int) else list(inputs)
    return f"""# My rig.
name = "rig"

[plant]
inputs = {names}  # Volts.
outputs = {list(outputs)}

[network]
sample_time = {sample_time}
poll_every = {poll_every}

[[node]]
name = "left"
sensors = ["{sensors[0]}"]
listens_to = ["right"]

# Behind the panel.
[[node]]
name = "right"
sensors = ["{sensors[1]}"]
listens_to = ["left"]
"""
