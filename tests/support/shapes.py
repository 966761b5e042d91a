"""Small designs that between them take every path of the printers."""

from dataclasses import replace
from functools import cache

import numpy as np

from estimesh.design.model.network import Link, Source
from estimesh.design.synthesis import assess, design_network
from support.designs import make_problem, random_problem
from support.made_up import made_up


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


def _masses(nodes, design=None, **network):
    """Three masses in a row, each with a force of its own, away from the origin."""
    A = np.kron(np.eye(3), [[0, 1], [-2, -1.5]])
    A += np.kron(np.eye(3, k=1) + np.eye(3, k=-1), [[0, 0], [0.3, 0]])
    plant = {"time": "continuous", "A": A, "B": np.kron(np.eye(3), [[0], [1]])}
    plant |= {"E": 0.2 * plant["B"], "state_range": [4, 8] * 3, "input_range": 2}
    plant |= {"operating_point": [10, 0, 20, 0, -30, 0], "input_operating_point": [1, 0, -2]}
    if design:
        plant["input_drift"] = 0.1
    else:
        plant |= {"H": [[1, 0, 0, 0, 0, 0], [0, 2, -1, 0, 0, 0.3]], "output_offset": [0, 273.15]}
        plant["Hu"] = [[0, 0, 0], [0, 0.5, 0]]
    return make_problem(plant, nodes, design=design, **network)


def _watchers(**network):
    """Nodes that keep the whole plant, with every kind of sensor."""
    first = {"C": np.eye(6)[[0, 1, 2]], "Du": [[0, 0, 0], [0.2, 0, 0], [0, 0, 0]]}
    first |= {"offset": [0.5, -3, 0], "sample_every": [1, 1, 4], "noise_std": 0.05}
    first |= {"valid_range": [[7, 14], [-20, 20], [-1e9, 23]], "gate": [6, 8, 5]}
    second = {"measures": ["x5"], "noise_std": 0.02, "sample_every": 3}
    nodes = [first | {"listens_to": [1, 2]}, second | {"listens_to": [0]}, {"listens_to": [1, 0]}]
    return _masses(nodes, **network)


@cache
def guarded():
    """Offsets, Hu, slow sensors, valid ranges, gates and start-up gains, in version 1 frames."""
    return made_up(_watchers(poll_every=2))


@cache
def short():
    """The same in 8-byte frames with latency. One node has only one value, so it pads."""
    return made_up(_watchers(poll_every=3, latency=2, frame_bytes=8), values=[2, 1, 2])


@cache
def local():
    """Local states and inputs, and the longest latency. Nodes differ in size, one link has no gain
    and no picks, and one expects a combination of states."""
    nodes = [
        {"measures": [f"x{2 * i + 1}"], "noise_std": 0.03, "inputs": [f"u{i + 1}"]}
        | {"owns": [f"x{2 * i + 1}", f"x{2 * i + 2}"], "listens_to": heard}
        | {"estimates": [f"x{2 * i + 2}"]}
        for i, heard in enumerate([[1], [0, 2], [1, 0]])
    ]
    nodes[1] |= {"gate": 7}
    nodes[2] |= {"valid_range": [-33, -27]}
    design = made_up(_masses(nodes, {"overlap": 0}, poll_every=3, latency=3))
    first, middle, last = design.filters
    first = replace(first, links=(replace(first.links[0], T=first.links[0].T + 1e-3),))
    none = np.zeros((len(last.A), 0))
    recovery = replace(last.recovery, links=(last.recovery.links[0], Source()))
    last = replace(last, links=(last.links[0], Link(none, none, none.T, ())), recovery=recovery)
    return replace(design, filters=(first, middle, last))


def _row(count, graph=None, **network):
    """One state per node."""
    A = 0.8 * np.eye(count) + 0.05 * (np.eye(count, k=1) + np.eye(count, k=-1))
    plant = {"time": "discrete", "A": A, "E": 0.1 * np.eye(count), "state_range": 4}
    graph = graph or [[j for j in (i - 1, i + 1) if 0 <= j < count] for i in range(count)]
    nodes = [
        {"measures": [f"x{i + 1}"], "owns": [f"x{i + 1}"], "noise_std": 0.1, "listens_to": heard}
        | {"estimates": [f"x{i + 1}"]}
        for i, heard in enumerate(graph)
    ]
    return make_problem(plant, nodes, design={"overlap": 0}, **network)


@cache
def strided():
    """Short frames without a CRC that count polls, not steps. Slots are held, there are no start-up
    gains, and the middle node hears two clocks that are not tied to each other."""
    problem = _row(3, [[], [0, 2], []], poll_every=70, latency=4, frame_bytes=4, crc=False)
    return made_up(problem, recovery=False, hold=True)


@cache
def crowd():
    """17 nodes, so short frames have a head of three bytes."""
    return made_up(_row(17, frame_bytes=9))


@cache
def wide():
    """258 nodes, so whole frames have two bytes for the sender."""
    return made_up(_row(258))


FEATURES = {shape.__name__: shape for shape in (guarded, short, local, strided)}
"""With made-up gains and figures: stable, but fit only for comparing bits."""
CROWDS = {"crowd": crowd, "wide": wide}
"""The same. Print only their last few nodes."""
SHAPES = {"bare": bare, "once": lambda: every_gain(False), "held": lambda: every_gain(True)}
