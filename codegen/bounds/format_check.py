"""Whether a number format can carry a design: how much its rounding adds to the errors."""

from dataclasses import dataclass

import numpy as np

from ...design.errors import InputError, NoDesignError
from ...design.model.network import Design
from ...design.numerics.arrays import Vector
from ...design.numerics.threads import quietly
from ..lowering.lower import lower
from ..program.program import NetworkProgram
from .model import Piece
from .neighbourhoods import each, partitions
from .typical_errors import rounding_rms

MOST_GROWTH = 0.10
"""A format is refused when rounding is expected to raise the network's RMS error by more."""
_NOTED_GROWTH = 0.03
"""A warning is due at 5%, and the growth that is expected can be a third too low."""
_NOTED_OUTPUT = 1.0
"""A warning names an output whose rounding exceeds this share of its own error."""
_WIDER = {"q15": ("q31", "f32", "f64"), "q31": ("f32", "f64"), "f32": ("q31", "f64")}


@dataclass(frozen=True, eq=False)
class RoundingError:
    """What rounding is expected to add, on signals of a realistic size. It is no bound."""

    outputs: tuple[Vector, ...]
    """Per node, each output's RMS distance from float64. Infinite where it grows without end."""
    growth: float
    """Of the network's RMS error, as a share of it."""


def checked_network(design: Design, number: str) -> tuple[NetworkProgram, tuple[str, ...]]:
    """The lowered network and its warnings, or a refusal that names the next format that serves."""
    try:
        network = lower(design, number)
        return network, check_format(design, network)
    except NoDesignError as refusal:
        other = next((name for name in _WIDER.get(number, ()) if _carries(design, name)), None)
        remedy = f"{other} can: use --number {other}" if other else "change the plant's units"
        raise NoDesignError(f"{refusal}. {remedy}") from None


def _carries(design: Design, number: str) -> bool:
    try:
        return not check_format(design, lower(design, number))
    except (InputError, NoDesignError):
        return False


def check_format(design: Design, network: NetworkProgram) -> tuple[str, ...]:
    """Warnings about what rounding adds to the errors. Raises NoDesignError if that is too much."""
    number = network.number.name
    if number == "f64":
        return ()
    error, refusal = rounding_error(design, network), f"{number} cannot carry this design"
    if not np.isfinite(error.growth):
        raise NoDesignError(f"{refusal}: with its coefficients rounded, the network is unstable")
    harms = [
        (added, usual, f'output "{signal.name}" of node "{program.name}"')
        for program, node, own in zip(
            network.nodes, design.figures.nodes, error.outputs, strict=True
        )
        for signal, usual, added in zip(program.outputs, node.output_rms, own, strict=True)
    ]

    def detail(added: float, usual: float, where: str) -> str:
        return f"about {added:.2g} RMS to {where}, whose own error is {usual:.2g}"

    factor = f"{1 + error.growth:.3g} times"
    grown = f"rounding makes the RMS error {factor} as large; it adds {detail(*max(harms))}"
    if error.growth > MOST_GROWTH:
        cause = "its declared ranges" if network.number.fixed else "its signals"
        grown += _coarsest(design, network) if network.number.fixed else ""
        raise NoDesignError(f"{refusal}, as {cause} are too large beside its errors: {grown}")
    if error.growth > _NOTED_GROWTH:
        return (f"in {number}, {grown}",)
    # An output that the model knows all but exactly would be named in every format.
    least = 1e-3 * design.figures.rms.network or np.inf
    harm, worst = max((entry[0] / max(entry[1], least), entry) for entry in harms)
    return (f"in {number}, rounding adds {detail(*worst)}",) if harm > _NOTED_OUTPUT else ()


def _coarsest(design: Design, network: NetworkProgram) -> str:
    """Names the state that the format resolves worst, if that is to about its error."""
    counts, state, std = min(
        (
            (std / state.scale, state, std)
            for program, node in zip(network.nodes, design.figures.nodes, strict=True)
            for state, std in zip(program.states, node.state_std, strict=True)
            if std > 0
        ),
        key=lambda entry: entry[0],
        default=(np.inf, network.nodes[0].states[0], 0.0),
    )
    words = f'. One count of "{state.name}" is {state.scale:.2g}, beside an error of {std:.2g}'
    return f"{words}; a narrower range makes it finer" if counts < 4 else ""


@quietly
def rounding_error(design: Design, network: NetworkProgram) -> RoundingError:
    """From the covariance of the rounded network, with each rounding taken for white noise."""
    parts = next(partitions(design))
    found = each(rounding_rms, [Piece.cut(design, network, part) for part in parts])
    of_node = {
        i: own
        for part, core in zip(parts, found, strict=True)
        for i, own in zip(part.core, core, strict=True)
    }
    outputs = tuple(of_node[i] for i in range(len(network.nodes)))
    added = float(np.sqrt(np.mean([np.sum(own**2) for own in outputs])))
    return RoundingError(
        outputs, float(np.hypot(1, added / (design.figures.rms.network or np.inf))) - 1
    )
