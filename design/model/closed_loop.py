"""Plant and filters as one periodic system, driven by disturbance and noise, in any scenario.

Its state is the wiring's, with each observer's error in place of its x, and then the plant's. The
plant's state matters only where a filter's model is not the plant's own.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.linalg import null_space

from ..errors import InputError
from ..numerics.arrays import Indices, Matrix, Operator, Vector, dense, selection, spans
from ..numerics.periodic import Periodic
from .conditioning import ScaledPlant, hidden_modes
from .extended import ExtendedPlant
from .network import NodeFilter
from .problem import Problem
from .schedule import link_ends
from .wiring import wire

MOST_STATES = 2048
MOST_DENSE_STATES = 160
"""Up to this size, NumPy's arrays are the faster ones."""


@dataclass(frozen=True)
class Scenario:
    """What is lost, and who is dead. Sensors and links are numbered through the whole network."""

    loss: float = 0.0
    sensors: tuple[int, ...] = ()
    links: tuple[int, ...] = ()
    nodes: tuple[int, ...] = ()
    shrink: float = 1.0
    """A factor on every step. Below 1, it forgives errors that grow no faster than its inverse."""


@dataclass(frozen=True, eq=False)
class ClosedLoop:
    """The inputs are the disturbance, each sensor's noise, the noise on each value sent, and last
    the corrections if they were asked for. The outputs are errors."""

    system: Periodic
    """With nothing lost."""
    sensors: int
    sender: Indices
    """Of each link."""
    owner: Indices
    """The node of each entry of (s⁺, outputs); -1 for the plant's."""
    states: tuple[slice, ...]
    """Where each node's error, or state, lies in s."""
    scale: Vector
    """Engineering units per unit of s."""
    start: Operator
    """From the extended plant's state to s, while all nodes are at the operating point."""

    def under(self, scenario: Scenario) -> Periodic:
        """The system in a scenario. A dead node's states and outputs are zero."""
        chance = self.system.chance.copy()
        links = chance[self.sensors : self.sensors + len(self.sender)]
        links[:] = (1 - scenario.loss) * ~np.isin(self.sender, scenario.nodes)
        links[list(scenario.links)] = chance[list(scenario.sensors)] = 0.0
        system = replace(self.system, chance=chance)
        changed = scenario.nodes or scenario.shrink != 1
        return system.weighted(self.factors(scenario)) if changed else system

    def factors(self, scenario: Scenario) -> Vector:
        """What the scenario does to each entry of (s⁺, outputs)."""
        factors: Vector = np.where(np.isin(self.owner, scenario.nodes), 0.0, 1.0)
        factors[: self.system.size] *= scenario.shrink
        return factors


def rounding_noise(filters: Sequence[NodeFilter]) -> Vector:
    """The deviation of the rounding of each value sent."""
    scales = [np.zeros(len(f.T)) if f.value_scale is None else f.value_scale for f in filters]
    result: Vector = np.concatenate(scales) / np.sqrt(12)
    return result


def error_loop(
    problem: Problem,
    plant: ExtendedPlant,
    filters: Sequence[NodeFilter],
    period: int,
    sent_noise: Vector,
    *,
    outputs: Sequence[str] = ("z",),
    corrections: Sequence[str] = (),
) -> ClosedLoop:
    """Sparse, in engineering units, and with all of the plant's state.

    `outputs` may name the errors in "z" and "c", and `corrections` the wiring's inputs "c" and "x".
    """
    wiring = wire(problem, filters, period, ("y", "u", "sent", *corrections), outputs)
    size, (n, w) = wiring.system.size, plant.E.shape
    kept = [k for own in filters for k in (own.keeps if own.observer else [-1] * len(own.A))]
    embedding = selection(kept + [-1] * (size - len(kept)), n)
    noise = np.concatenate([problem.noise_std(node) for node in problem.nodes])
    widths = [size, n, w, len(noise), len(sent_noise), len(corrections) * len(kept)]
    own, truth, disturbance, unit, sent, corrected = (
        selection(np.arange(part.start, part.stop), sum(widths)) for part in spans(widths)
    )
    y = plant.C @ truth + plant.Dw @ disturbance + unit * noise[:, None]
    feed = [own + embedding @ truth, y, plant.U @ truth, sent * sent_noise[:, None], corrected]
    ahead = plant.A @ truth + plant.E @ disturbance
    true = {"z": plant.H @ truth, "c": embedding[: len(kept)] @ truth}
    rows = wiring.system.base.shape[0]
    spaced = selection(np.insert(np.arange(rows), size, np.full(n, -1)), rows)
    system = wiring.system.transformed(spaced, sparse.vstack(feed, format="csr"), size + n)
    targets = sparse.vstack([embedding @ ahead, -ahead, *(true[name] for name in outputs)])
    nodes = np.arange(len(filters))
    owners = [np.repeat(nodes, wiring.lengths[name]) for name in outputs]
    return ClosedLoop(
        system=replace(system, base=sparse.csr_array(system.base - targets)),
        sensors=len(noise),
        sender=link_ends(problem)[1],
        owner=np.concatenate([wiring.owner, np.full(n, -1), *owners]),
        states=spans(wiring.lengths["x"]),
        scale=np.ones(size + n),
        start=sparse.vstack([-embedding, sparse.eye_array(n)], format="csr"),
    )


def conditioned(loop: ClosedLoop, plant: ScaledPlant, filters: Sequence[NodeFilter]) -> ClosedLoop:
    """In units of the typical errors, and without the part of the plant that no error feels."""
    system, n = loop.system, len(plant.A)
    size = system.size - n
    scale = np.zeros(size)
    for own, x in zip(filters, loop.states, strict=True):
        scale[x] = plant.scale[list(own.keeps)] if own.observer else 1.0
    # A waiting difference takes its unit from the states, and a held one may take it from that.
    for _ in range(2):
        reach = abs(system.gain[:size]) @ (abs(system.reading[:, :size]) @ scale)
        scale = np.where(scale > 0, scale, np.ldexp(reach > 0, np.frexp(reach)[1], dtype=float))
    scale[scale == 0] = 1.0
    basis = _felt(system, size, scale, plant)
    if size + basis.shape[1] > MOST_STATES:
        raise InputError(
            f"the filters and their slots have {size:,} states together, beyond the limit of "
            f'{MOST_STATES:,}; use method = "auto", whose slots are not held'
        )
    outputs, inputs = (length - system.size for length in system.base.shape)
    into = sparse.block_diag([sparse.diags_array(1 / scale), basis.T / plant.scale], format="csr")
    back = sparse.block_diag([sparse.diags_array(scale), plant.scale[:, None] * basis])
    system = system.transformed(
        sparse.csr_array(sparse.block_diag([into, sparse.eye_array(outputs)])),
        sparse.csr_array(sparse.block_diag([back, sparse.eye_array(inputs)])),
        into.shape[0],
    )
    return replace(
        loop,
        system=system.densified() if system.size <= MOST_DENSE_STATES else system,
        owner=np.delete(loop.owner, np.s_[system.size : size + n]),
        scale=np.append(scale, np.ones(basis.shape[1])),
        start=dense(into @ loop.start),
    )


def _felt(system: Periodic, size: int, scale: Vector, plant: ScaledPlant) -> Matrix:
    """An orthonormal basis of the scaled plant, less the lasting modes that reach no error."""
    truth = slice(size, system.size)
    rows = sparse.vstack([system.base[:size, truth] / scale[:, None], system.reading[:, truth]])
    mismatch = dense(sparse.vstack([rows, system.base[system.size :, truth]])) * plant.scale
    if not mismatch.any():
        return np.zeros((len(plant.A), 0))
    # A local model agrees with the plant at rest only to within rounding.
    lengths = np.linalg.norm(mismatch, axis=1)
    hidden = hidden_modes(plant.A, mismatch[lengths > 1e-6 * lengths.max()], 1e-6)
    result: Matrix = null_space(hidden.T) if hidden.size else np.eye(len(plant.A))
    return result
