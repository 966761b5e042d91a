"""The Design: what every method produces, and all that code generation knows of it."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from ..numerics.arrays import Matrix, Vector
from .problem import Objective, Problem

RULES = 2
"""The rules by which a new Design becomes code."""


@dataclass(frozen=True, eq=False)
class Link:
    """How a node uses one neighbour's frame: K corrects this step's estimate, F the prediction."""

    K: Matrix
    F: Matrix
    T: Matrix
    """From the node's own x, what it expects the picked values to be."""
    picks: tuple[int, ...]
    """The values of the neighbour's frame that it compares, one per row of T."""

    @classmethod
    def whole(cls, K: Matrix, F: Matrix | None = None) -> "Link":
        """Between nodes that keep the same states and send them all."""
        return cls(K, np.zeros_like(K) if F is None else F, np.eye(len(K)), tuple(range(len(K))))


@dataclass(frozen=True, eq=False)
class Phase:
    """A filter gain that acts in place of all steady gains of one sensor or link (M, L and D, or
    K and F), while some count is at least `start` and below `stop`."""

    start: int
    stop: int | None
    gain: Matrix
    """States × 1 for a sensor, and shaped like K for a link."""
    innovation_std: float = 0.0
    """Of a sensor, while this gain acts."""


@dataclass(frozen=True, eq=False)
class Source:
    """How a node treats one sensor or link away from steady state.

    It counts the samples or frames that it has used since the start, and the gap: the steps from
    the last one used to this one. Where no phase covers those, the steady gains act.
    """

    startup: tuple[Phase, ...] = ()
    """By the count of those used before this one, from 0."""
    late: tuple[Phase, ...] = ()
    """A sensor's, by the gap. They go before `startup`, but not for the first sample."""
    takeover: tuple[Phase, ...] = ()
    """A link's, in place of `startup` once the node finds that the network started before it.
    The count starts again then."""
    patience: int | None = None
    """The gap at which the estimate is no longer within its stated error; None if it stays so."""
    recovery_steps: int = 0
    """Steps from the end of such a gap until it is again."""


@dataclass(frozen=True, eq=False)
class Recovery:
    """How a node reaches its stated error, and how long that takes."""

    sensors: tuple[Source, ...]
    links: tuple[Source, ...]
    settle_steps: int
    """From a cold start of the whole network."""
    rejoin_steps: int
    """From a takeover. Its neighbours must not use its frames until then."""


@dataclass(frozen=True, eq=False)
class NodeFilter:
    """One node's sampled filter. With every signal measured from its operating point, a step is

        v   = y - C x - Du u                 innovation; 0 where no sample came
        d_j = s_j[picks] - T_j x             slot j; neighbour j sent s_j, its own T times its x
        c   = x + M v + sum_j K_j d_j        corrected state
        z   = H c + D v + Hu u               output
        x⁺  = A c + B u + L v + sum_j F_j d_j

    u holds the inputs that the node knows. M and K are filter gains, L and F predictor gains; a
    method leaves at zero what it does not use, and zeros cost nothing on the node.

    Both terms of d_j are taken at the poll, and it acts `latency` - 1 steps later. It is zero for
    a frame that is missed. With `hold` it goes on acting until its next poll has its turn.
    """

    A: Matrix
    B: Matrix
    C: Matrix
    Du: Matrix
    H: Matrix
    Hu: Matrix
    M: Matrix
    L: Matrix
    D: Matrix
    T: Matrix
    """The values that it sends, from x. Without `value_scale`, each row picks one state."""
    links: tuple[Link, ...]
    """In the order of the node's `listens_to`."""
    hold: bool
    observer: bool
    """True when x estimates some or all of the problem's extended states."""
    keeps: tuple[int, ...]
    """An observer's states, as indices of those."""
    states: tuple[str, ...]
    operating_point: Vector
    state_range: Vector | None
    """How far x goes while the plant keeps to its declared ranges; None without those."""
    value_scale: Vector | None = None
    """With `frame_bytes`: each value goes as the nearest 16-bit multiple of this power of two."""
    recovery: Recovery | None = None
    """None for a node that has its steady gains only, and never says that it is settling."""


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
    limit: float | None
    central: float | None
    """Both are None where the network is too large to work them out."""
    alone: float | None
    uncertainty: float | None = None
    """The standard error of `network` where a simulation estimated it; None where it is exact."""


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
    """The same gains with one sensor, link or node gone for good."""

    kind: Literal["sensor", "link", "node"]
    node: str
    lost: str
    """The sensor's name, the neighbour's, or the node's own."""
    stable: bool
    rms: float | None
    """Over the nodes that are left."""
    survivable: bool = True
    """False when it hides a lasting mode of the plant from some node, whatever the gains."""
    growth: float | None = None
    """Where it is not stable, the factor by which the mean error grows per step."""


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
    burst_rms: float | None = None
    """With the radio down for 20 polls in every 400; None without one, or if that is unstable."""


@dataclass(frozen=True)
class Savings:
    """What the tuner dropped within `tolerance`."""

    gains_kept: int
    gains_dropped: int
    values_dropped: int
    """Of those that `frame_bytes` has room for."""
    rms_share: float
    """By how much that raised the RMS."""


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
    savings: Savings | None = None
    rules: int = RULES
    """1 for a design from a version 1 file: its code keeps the bits that were released."""
