"""Holds the reference interpreter against the float64 simulation of the Design."""

from dataclasses import dataclass

import numpy as np

from ..codegen.numbers import to_real
from ..codegen.program import NetworkProgram
from ..design.network import Design
from .float64 import Float64Network
from .network import plain_scenario, reference_nodes, run_scenario
from .signals import simulate_plant


@dataclass(frozen=True)
class Accuracy:
    """The output that came furthest from the float64 simulation, in engineering units."""

    distance: float
    bound: float
    failure: str | None
    """The first step, node and signal beyond a bound, with both values."""


def check_accuracy(design: Design, network: NetworkProgram) -> Accuracy:
    """Run both on a simulated plant."""
    signals = simulate_plant(design.problem, 300, np.random.default_rng(0), within=0.5).signals
    scenario = plain_scenario("accuracy", network, signals)
    replies = list(run_scenario(network, reference_nodes(network), scenario))[1:]
    wanted = Float64Network(design).run(signals, scenario.events == 0)
    bound = max(float(np.abs(z).max()) for z in wanted) * 0.2
    distance = 0.0
    for i, program in enumerate(network.nodes):
        z = to_real(network.number, program.outputs, np.array([r[i].outputs for r in replies]))
        distance = max(distance, float(np.abs(z - wanted[i]).max()))
    return Accuracy(distance, bound, None if distance <= bound else f"{distance} from float64")
