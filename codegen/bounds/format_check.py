"""Whether a number format can carry a design: how much its rounding adds to the errors."""

from dataclasses import dataclass

import numpy as np

from ...design.errors import InputError, NoDesignError
from ...design.model.network import Design
from ...design.numerics.arrays import Vector
from ...design.numerics.threads import quietly
from ..lowering.lower import lower
from ..lowering.ranges import input_range
from ..program.program import NetworkProgram, Program, VectorName
from .gains import rms
from .linear import Key
from .periodic import Periodic, fed_by
from .rounded import RoundedGroup, carried, rounded_groups
from .typical_signals import Motion, typical_motion

MOST_GROWTH = 0.10
"""A format is refused when rounding is expected to raise the network's RMS error by more."""
_NOTED_GROWTH = 0.05
_NOTED_OUTPUT = 1.0
"""A warning names an output whose rounding exceeds this share of its own error."""
_MOST_POLLS = 32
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
        other = next((each for each in _WIDER.get(number, ()) if _carries(design, each)), None)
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
    each = [
        (added, usual, f'output "{signal.name}" of node "{program.name}"')
        for program, node, own in zip(
            network.nodes, design.figures.nodes, error.outputs, strict=True
        )
        for signal, usual, added in zip(program.outputs, node.output_rms, own, strict=True)
    ]

    def detail(added: float, usual: float, where: str) -> str:
        return f"about {added:.2g} RMS to {where}, whose own error is {usual:.2g}"

    factor = f"{1 + error.growth:.3g} times"
    grown = f"rounding makes the RMS error {factor} as large; it adds {detail(*max(each))}"
    if error.growth > MOST_GROWTH:
        cause = "its declared ranges" if network.number.fixed else "its signals"
        raise NoDesignError(f"{refusal}, as {cause} are too large beside its errors: {grown}")
    if error.growth > _NOTED_GROWTH:
        return (f"in {number}, {grown}",)
    # An output that the model knows all but exactly would be named in every format.
    least = 1e-3 * design.figures.rms.network or np.inf
    harm, worst = max((entry[0] / max(entry[1], least), entry) for entry in each)
    return (f"in {number}, rounding adds {detail(*worst)}",) if harm > _NOTED_OUTPUT else ()


@quietly
def rounding_error(design: Design, network: NetworkProgram) -> RoundingError:
    """From the covariance of the rounded network, with each rounding taken for white noise."""
    motion = typical_motion(design.problem)
    found: dict[Key, Vector] = {}
    for group in rounded_groups(design, network):
        found |= group.rounded.split(group.outputs, _group_error(design, group, motion))
    outputs = tuple(found[i, "z"] for i in range(len(network.nodes)))
    added = float(np.sqrt(np.mean([np.sum(own**2) for own in outputs])))
    return RoundingError(
        outputs, float(np.hypot(1, added / (design.figures.rms.network or np.inf))) - 1
    )


def _group_error(design: Design, group: RoundedGroup, motion: Motion) -> Vector:
    programs = group.programs
    plain = group.rounded.system(group.outputs, group.signals, _MOST_POLLS)
    if plain.spectral_radius >= 1:
        # A long cycle cut short can be unstable by itself, and then nothing can be said.
        blameless = group.exact.system([], [], _MOST_POLLS).spectral_radius >= 1
        return np.full(sum(len(p.outputs) for p in programs.values()), 0.0 if blameless else np.inf)
    source = motion.source(list(programs))
    coefficients = rms(fed_by(group.coefficient_error(_MOST_POLLS), *source))
    if programs[min(programs)].number.fixed:
        noise = {key: size / np.sqrt(3) for key, size in group.fixed_errors().items()}
        for i, program in programs.items():
            # The carries' errors are independent, so their squares add up.
            stages = max(1, sum(stage.carry for stage in program.stages))
            noise[i, "read x"] = noise[i, "read corrected"] = carried(program) / np.sqrt(3 * stages)
        offsets = {key: 0 * noise[key] for key in group.signals}
    else:
        stored = list(group.stored)
        sizes = rms(fed_by(group.rounded.system(stored, group.signals, _MOST_POLLS), *source))
        noise, offsets = _float_errors(design, group, group.rounded.split(stored, sizes))
    # An input is held for long, so its rounding is no noise that averages out.
    offsets[group.signals[-1]] = offsets[group.signals[-1]] + noise.pop(group.signals[-1])
    steady = _steady(plain, np.concatenate([offsets[key] for key in group.signals]))
    white = rms(group.response(group.outputs, noise, _MOST_POLLS))
    result: Vector = np.sqrt(coefficients**2 + white**2 + steady**2)
    return result


def _steady(system: Periodic, sizes: Vector) -> Vector:
    """The RMS effect of independent errors of these sizes in the inputs that hardly ever change."""
    system, count = system.driven(sizes), int(np.count_nonzero(sizes))
    pole, identity = 1 - (1 - system.spectral_radius) / 16, np.eye(count)
    drive = np.sqrt(1 - pole**2) * identity
    return rms(fed_by(system, pole * identity, drive, identity, 0 * identity))


def _float_errors(
    design: Design, group: RoundedGroup, sizes: dict[Key, Vector]
) -> tuple[dict[Key, Vector], dict[Key, Vector]]:
    """The RMS of each rounding where the results have these sizes, and of the offsets' errors."""
    shared = group.signals[-1]
    first = group.programs[shared[0]]
    # A result is rounded by this share of itself, RMS over an octave.
    grain = 0.21 * float(np.finfo(first.number.dtype).eps)
    u = 0.3 * input_range(design.problem)
    noise, offsets = {shared: grain * (_offsets(first, "u") + u)}, {shared: 0 * u}
    for i, program in group.programs.items():
        typical = {stage.target: sizes[i, stage.name] for stage in program.stages} | {"u": u}
        if program.sensors:
            y = typical["innovation"] + np.abs(design.filters[i].C) @ typical["x"]
        else:
            y = np.zeros(0)
        offsets[i, "y"] = grain * _offsets(program, "y")
        noise[i, "y"] = offsets[i, "y"] + grain * y
        for stage in program.stages:
            typical["slot"] = sizes.get((i, f"slot{stage.slot}"), u)
            products = sum(
                b.matrix.astype(float) ** 2 @ typical[b.source] ** 2 for b in stage.blocks
            )
            result = sizes[i, stage.name]
            if stage.target == "z":
                result = result + np.sqrt(2) * _offsets(program, "z")
            roundings = np.array([len(terms) for terms in stage.rows])
            noise[i, stage.name] = grain * np.sqrt(
                (roundings > 0) * result**2 + roundings * products
            )
    return noise, offsets


def _offsets(program: Program, vector: VectorName) -> Vector:
    return np.array([abs(signal.offset) for signal in program.signals(vector)])
