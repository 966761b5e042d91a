"""What rounding is expected to add to a neighbourhood's outputs, on signals of a realistic size."""

from collections.abc import Sequence

import numpy as np

from ...design.numerics.arrays import Matrix, Vector, selection, spans
from ...design.numerics.moments import Cycle
from ...design.numerics.periodic import Periodic
from ...design.numerics.threads import quietly
from ..lowering.ranges import input_range
from ..lowering.rounding import scales_of
from ..program.program import Program, VectorName
from .joined import difference, fed_by, narrowed, scaling
from .model import ERRORS, MISREADINGS, SIGNALS, Model, Piece
from .rounded import RoundedNode
from .typical_signals import typical_signals

_MOST_EVENTS = 32
_VECTORS = {"x": "state", "corrected": "c", "innovation": "v", "slot": "acting", "z": "z"}
"""The wiring's name for each."""


@quietly
def rounding_rms(piece: Piece) -> list[Vector]:
    """Per node of the core, each output's RMS distance from float64; infinite if it grows.

    The rounding of a short frame's values is left out, as the Design's own RMS holds it.
    """
    nodes, core = [*map(RoundedNode, piece.programs, piece.filters)], len(piece.part.core)
    inputs, outputs = (*SIGNALS, *ERRORS, *MISREADINGS), tuple(_VECTORS.values())
    model = Model(piece, [node.gains for node in nodes], inputs, outputs, _MOST_EVENTS)
    exact = Model(piece, piece.filters[: len(nodes)], SIGNALS, ("z",), _MOST_EVENTS)
    lengths, radius = model.wiring.lengths["z"][:core], model.at(None).spectral_radius
    if radius >= 1:
        # A long cycle cut short can be unstable by itself, and then nothing can be said.
        size = 0.0 if exact.at(None).spectral_radius >= 1 else np.inf
        return [np.full(length, size) for length in lengths]
    source, signals = typical_signals(piece), selection(np.arange(exact.width), model.width).T
    system = narrowed(model.at(None), model.rows("z", core))
    both = narrowed(system, None, signals), narrowed(exact.at(None), exact.rows("z", core))
    squares = _mean_squares(fed_by(difference(*both, np.zeros((exact.width, 0))), *source))
    if piece.programs[0].number.fixed:
        noise, offsets = _fixed_errors(piece, model, nodes)
    else:
        sizes = _mean_squares(fed_by(narrowed(model.at(None), None, signals), *source))
        noise, offsets = _float_errors(piece, model, nodes, np.sqrt(sizes))
    squares += _mean_squares(narrowed(system, None, scaling(noise)))
    if offsets.any():
        steady = _steady(radius, int(np.count_nonzero(offsets)))
        squares += _mean_squares(fed_by(narrowed(system, None, scaling(offsets)), *steady))
    return [np.sqrt(squares[place]) for place in spans(lengths)]


def _mean_squares(system: Periodic) -> Vector:
    moments = Cycle(system).moments(1e-6)
    return moments.output if moments else np.full(system.base.shape[0] - system.size, np.inf)


def _steady(radius: float, count: int) -> tuple[Matrix, Matrix, Matrix, Matrix]:
    """A source of independent signals of unit RMS, far slower than a system of this radius."""
    pole, identity = 1 - (1 - radius) / 16, np.eye(count)
    return pole * identity, np.sqrt(1 - pole**2) * identity, identity, 0 * identity


def _fixed_errors(
    piece: Piece, model: Model, nodes: Sequence[RoundedNode]
) -> tuple[Vector, Vector]:
    """The RMS of each input's white error, and of its lasting one.

    u is held for long, so its rounding is no noise that averages out. Nor need a carry's be, as
    it rests between samples and in a slow state; it counts both ways.
    """
    errors = [
        node.errors(node.halves, 2) | {"y": scales_of(node.program, "y") / 2} for node in nodes
    ]
    for own in errors:
        own.pop("sent", None)
    lasting = [{"read x": own["read x"]} if "read x" in own else {} for own in errors]
    white, offsets = model.sizes(errors), model.sizes(lasting, piece.input_scales / 2)
    return white / np.sqrt(3), offsets / np.sqrt(3)


def _float_errors(
    piece: Piece, model: Model, nodes: Sequence[RoundedNode], sizes: Vector
) -> tuple[Vector, Vector]:
    """The same where the model's outputs have these sizes. Offsets are rounded once for all."""
    problem, wiring = piece.problem, model.wiring
    # A result is rounded by this share of itself, RMS over an octave.
    grain = 0.21 * float(np.finfo(piece.programs[0].number.dtype).eps)
    u, noise, offsets = 0.3 * input_range(problem), [], []
    places = {
        vector: spans(wiring.lengths[name], wiring.outputs[name].start)
        for vector, name in _VECTORS.items()
    }
    for k, node in enumerate(nodes):
        typical = {vector: sizes[own[k]] for vector, own in places.items()}
        typical["u"], slots = u[list(problem.nodes[k].inputs)], typical["slot"]
        offsets.append({"y": _offsets(node.program, "y")})
        y = offsets[-1]["y"] + typical["innovation"] + np.abs(node.gains.C) @ typical["x"]
        typical["z"] = typical["z"] + np.sqrt(2) * _offsets(node.program, "z")
        roundings = []
        for stage in node.stages:
            typical["slot"] = slots if stage.slot is None else slots[node.slots[stage.slot]]
            products = sum(b.matrix**2 @ typical[b.source] ** 2 for b in stage.blocks)
            terms = np.array([len(row) for row in stage.rows])
            result = typical[stage.target] ** 2 if stage.target in typical else products
            roundings.append(np.sqrt((terms > 0) * result + terms * products))
        noise.append(node.errors(roundings, 2) | {"y": y})
    lasting = (u + np.abs(problem.plant.input_operating_point))[piece.inputs]
    return grain * model.sizes(noise), grain * model.sizes(offsets, lasting)


def _offsets(program: Program, vector: VectorName) -> Vector:
    return np.array([abs(signal.offset) for signal in program.signals(vector)])
