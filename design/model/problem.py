"""A validated problem: the plant, the nodes and the radio. Absent matrices have a zero size."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np

from ..numerics.arrays import Matrix, Operator, Vector

Method: TypeAlias = Literal[
    "auto", "round-robin", "consensus", "decentralized-hinf", "decentralized-h2"
]
Objective: TypeAlias = Literal["h2", "hinf"]


@dataclass(frozen=True, eq=False)
class Plant:
    """dx/dt, or x⁺, = A x + B u + E w, for x and u measured from their operating points.

    Above `limits.MOST_DENSE_STATES` states, its matrices and the nodes' are SciPy CSR arrays.
    """

    time: Literal["continuous", "discrete"]
    A: Operator
    B: Operator
    E: Operator
    states: tuple[str, ...]
    inputs: tuple[str, ...]
    operating_point: Vector
    input_operating_point: Vector
    state_range: Vector | None
    input_range: Vector | None
    input_drift: Vector | None = None
    """Per input, in its units per √second: its random walk, for the nodes that do not know it."""


@dataclass(frozen=True, eq=False)
class Node:
    """A node reads y = C x + Du u + offset + Dw w + noise, and estimates z = H x + Hu u +
    output_offset, all in absolute units. Du and Hu have a column for every input of the plant."""

    name: str
    sensors: tuple[str, ...]
    C: Operator
    Du: Operator
    Dw: Operator
    noise: Vector
    noise_is_density: bool
    outputs: tuple[str, ...]
    H: Operator
    listens_to: tuple[int, ...]
    """Indices into `Problem.nodes`, as the problem file lists them."""
    weights: Vector
    owns: tuple[int, ...]
    """Indices of its subsystem's states; empty when not given."""
    offset: Vector
    Hu: Operator
    output_offset: Vector
    sample_every: tuple[int, ...]
    """Per sensor, the steps between samples."""
    inputs: tuple[int, ...]
    """Indices of the plant's inputs that it knows, in the order of its own u."""
    valid_range: Matrix | None = None
    """Per sensor, the lowest and the highest sample that is used, in absolute units."""
    gate: Vector | None = None
    """Per sensor, the largest innovation that is used, in its standard deviations."""


@dataclass(frozen=True, eq=False)
class Options:
    """The `[design]` table. A method searches or picks its own scalars where they are None."""

    method: Method = "auto"
    objective: Objective = "h2"
    tune: bool | None = None
    alpha: Vector | None = None
    """round-robin: decay rate, per node."""
    epsilon: Vector | None = None
    """round-robin: weight of the error's derivative, per node. consensus: the coupling margin."""
    epsilon_bar: Vector | None = None
    """round-robin: weight of the neighbours' sampled errors, per node."""
    Hc: Matrix | None = None
    """round-robin: the combinations of states that nodes compare."""
    gamma: Vector | None = None
    """decentralized-hinf: the bound asked of each node."""
    rho: float | None = None
    """consensus, decentralized-hinf: cap on the filter's speed, in rad/s."""
    optimize: bool | None = None
    """consensus: false takes the solver-free route."""
    m: Vector | None = None
    """consensus: weight of what the node sees by itself, per node."""
    overlap: int | None = None
    """Rings of driving subsystems that a node models beyond its own; None for the whole plant."""
    outages: bool | None = None
    """auto: false tunes for the best RMS alone. None counts as true."""
    tolerance: float | None = None
    """auto: the share of RMS that it may give up for less code and shorter frames."""


@dataclass(frozen=True, eq=False)
class Problem:
    """One plant, the nodes that watch it and how often they talk."""

    name: str
    plant: Plant
    nodes: tuple[Node, ...]
    sample_time: float
    poll_every: int = 1
    loss: float = 0.0
    options: Options = field(default_factory=Options)
    latency: int = 1
    """The frame for the poll at step k acts at step k + latency - 1."""
    frame_bytes: int | None = None
    """The most bytes in a frame. None sends the values in the build's own number format."""
    crc: bool = True

    @cached_property
    def drifting(self) -> tuple[int, ...]:
        """The inputs that some node does not know. Each follows the plant's states as one more."""
        everyone = set(range(len(self.plant.inputs)))
        return tuple(sorted(everyone - everyone.intersection(*(n.inputs for n in self.nodes))))

    @cached_property
    def extended_states(self) -> tuple[str, ...]:
        """The names of the plant's states, then of the drifting inputs."""
        return self.plant.states + tuple(self.plant.inputs[k] for k in self.drifting)

    @cached_property
    def extended_operating_point(self) -> Vector:
        """Of the extended states."""
        plant = self.plant
        return np.append(plant.operating_point, plant.input_operating_point[list(self.drifting)])

    @cached_property
    def extended_range(self) -> Vector | None:
        """Of the extended states; None unless all are declared."""
        states, inputs = self.plant.state_range, self.plant.input_range
        if states is None or not self.drifting:
            return states
        return None if inputs is None else np.append(states, inputs[list(self.drifting)])

    def noise_std(self, node: Node) -> Vector:
        """Standard deviation per sample of each of the node's sensors."""
        return node.noise / math.sqrt(self.sample_time) if node.noise_is_density else node.noise

    def noise_density(self, node: Node) -> Vector:
        """Continuous-time intensity of the same noise."""
        return node.noise if node.noise_is_density else node.noise * math.sqrt(self.sample_time)

    def listeners(self, index: int) -> tuple[int, ...]:
        """The nodes that poll node `index`."""
        return tuple(i for i, node in enumerate(self.nodes) if index in node.listens_to)

    @property
    def cycle(self) -> int:
        """Steps after which the whole network's polling repeats."""
        degrees = [len(node.listens_to) for node in self.nodes if node.listens_to]
        return self.poll_every * math.lcm(*degrees) if degrees else 1


def polled_slot(step: int, poll_every: int, neighbours: int) -> int | None:
    """The place in `listens_to` that is polled at `step`: the first, then the last, backwards."""
    if neighbours == 0 or step % poll_every:
        return None
    return -(step // poll_every) % neighbours
