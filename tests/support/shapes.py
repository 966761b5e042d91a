"""Small designs that between them take every path of the printers."""

from dataclasses import replace
from functools import cache

import numpy as np

from estimesh.design.model.network import Link
from estimesh.design.synthesis import assess, design_network
from support.designs import make_problem, random_problem


@cache
def bare():
    """One state and no input. One node has no neighbour, and the other no sensor."""
    plant = {"time": "discrete", "A": [[0.9]], "E": [[0.1]], "state_range": [4]}
    return design_network(
        make_problem(plant, [{"C": [[1]], "noise_std": 0.1}, {"listens_to": [0]}])
    )


@cache
def every_gain(hold):
    """Nine states, inputs, offsets, several sensors and neighbours, and no gain left at zero."""
    rng = np.random.default_rng(3)
    plant = random_problem(5, states=9, inputs=3).plant
    table = {"time": plant.time, "A": plant.A, "B": plant.B, "E": plant.E, "input_range": 2}
    table |= {"state_range": plant.state_range, "operating_point": rng.normal(size=9)}
    table |= {"input_operating_point": [1, 0, -2], "H": rng.normal(size=(3, 9))}
    sensors = {"C": rng.normal(size=(3, 9)), "Du": rng.normal(size=(3, 3)), "noise_std": 0.1}
    nodes = [
        sensors | {"listens_to": [1, 2]},
        {"C": np.eye(9)[:1], "noise_std": 0.1, "listens_to": [0], "estimates": ["x3", "x1"]},
        {"listens_to": [1]},
    ]
    design = design_network(make_problem(table, nodes, poll_every=2))

    def small(like):
        return 1e-3 * rng.normal(size=like.shape)

    filters = [
        replace(
            gains,
            L=small(gains.L),
            D=small(gains.D),
            links=tuple(Link.whole(small(k.K) if hold else k.K, small(k.F)) for k in gains.links),
            hold=hold,
        )
        for gains in design.filters
    ]
    return assess(design.problem, tuple(filters))


SHAPES = {"bare": bare, "once": lambda: every_gain(False), "held": lambda: every_gain(True)}
