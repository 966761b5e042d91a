"""The Design: what every method produces, and all that code generation knows of it."""

from dataclasses import dataclass, field
from typing import Literal

from ..numerics.arrays import Matrix, Vector
from .problem import Objective, Problem


@dataclass(frozen=True, eq=False)
class Link:
    """The gains on one neighbour's slot: K corrects this step's estimate, F the prediction."""

    K: Matrix
    F: Matrix


@dataclass(frozen=True, eq=False)
class NodeFilter:
    """One node's sampled filter. With every signal measured from its operating point, a step is

        v   = y - C x - Du u                 innovation; 0 for a missed sample
        d_j = x_j - x                        slot j, written when neighbour j is polled
        c   = x + M v + sum_j K_j d_j        corrected state
        z   = H c + D v                      output
        x⁺  = A c + B u + L v + sum_j F_j d_j

    M and K are filter gains, L and F predictor gains; a method leaves at zero what it does not
    use, and zeros cost nothing on the node. Du is the problem's. A slot is zero after a missed
    poll. With `hold` it acts on every step until its next poll, otherwise on the poll step alone.
    Nodes joined by a link have the same states, and a frame carries x.
    """

    A: Matrix
    B: Matrix
    C: Matrix
    H: Matrix
    M: Matrix
    L: Matrix
    D: Matrix
    links: tuple[Link, ...]
    """In the order of the node's `listens_to`."""
    hold: bool
    observer: bool
    """True when x estimates the plant's state, and A, B, C and H are the sampled plant's."""
    states: tuple[str, ...]
    operating_point: Vector
    state_range: Vector | None
    """How far x goes while the plant keeps to its declared ranges; None without those."""


@dataclass(frozen=True, eq=False)
class Guarantee:
    """A published method's promise, in its paper's continuous-time setting. Norms, not squares."""

    norm: str
    """What is bounded, in a few words."""
    gamma: float
    achieved: float
    details: dict[str, float] = field(default_factory=dict)
    """The scalars that the method used, and its other figures."""


@dataclass(frozen=True)
class Rms:
    """Root of the mean, over nodes and the polling cycle, of the squared output error."""

    network: float
    limit: float
    central: float
    alone: float | None


@dataclass(frozen=True, eq=False)
class NodeFigures:
    """One node's share of the analysis, at the declared loss."""

    rms: Rms
    output_rms: Vector
    state_std: Vector
    """Of the error in x for an observer, and of x itself under noise otherwise."""
    innovation_std: Vector


@dataclass(frozen=True)
class Outage:
    """The same gains with one sensor or one link gone for good."""

    kind: Literal["sensor", "link"]
    node: str
    lost: str
    """The sensor's name, or the neighbour's."""
    stable: bool
    rms: float | None


@dataclass(frozen=True, eq=False)
class Figures:
    """The analysis of the sampled, polled network in real arithmetic."""

    rms: Rms
    nodes: tuple[NodeFigures, ...]
    spectral_radius: float
    """Per step, with no frame lost."""
    worst_case_gain: float | None
    """From disturbance and noise to all nodes' output errors, with no frame lost."""
    critical_loss: float | None
    """The least loss rate that makes it mean-square unstable; None when no rate does."""
    outages: tuple[Outage, ...]
    brief: bool = False
    """True when `critical_loss` and `outages` were not worked out, or not to the end."""


@dataclass(frozen=True, eq=False)
class Design:
    """A stable network of filters for a problem, and what is known about it."""

    problem: Problem
    method: str
    objective: Objective
    tuned: bool
    filters: tuple[NodeFilter, ...]
    figures: Figures
    guarantee: Guarantee | None = None
    warnings: tuple[str, ...] = ()
