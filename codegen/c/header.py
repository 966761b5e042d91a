"""The declarations that a node's header is filled with."""

from collections.abc import Sequence
from dataclasses import dataclass

from ..names import identifiers
from ..program.numbers import Signal
from ..program.program import Program
from .links import gained_on_poll, slot_size
from .settings import boxes, kept, phases, sources
from .step import unimplied
from .syntax import Dialect, aligned, float_literal

_MEMORY = {
    "x": "predicted state",
    "u": "inputs, held when missed",
    "innovation": "sample minus prediction",
    "slot": "a neighbour's values minus ours",
    "carry": "fractions of a count, kept for the next step",
}


@dataclass(frozen=True)
class Group:
    """The macros of one kind of signal."""

    kind: str
    title: str
    macros: tuple[str, ...]
    """Each signal's part of its macros' names."""
    lines: list[str]
    units: list[str]
    """Each signal's offset, scale and inverse scale, as floats."""


def constants(program: Program) -> list[str]:
    """Sizes, timing and ids."""
    schedule = program.schedule
    rows = [
        ("ID", f"{schedule.node}", "this node, on the wire"),
        ("FINGERPRINT", f"0x{program.fingerprint:08X}u", "of design, number format and scales"),
        ("PERIOD_US", f"{round(program.sample_time * 1e6)}u", "microseconds per step, rounded"),
        ("POLL_EVERY", f"{schedule.poll_every}u", "steps between polls"),
        ("LATENCY", f"{schedule.latency}u", "steps that a frame may take"),
        ("FRAME_SIZE", f"{program.wire.size}u", "bytes"),
        ("OWN_CLOCK", f"{schedule.own_clock:d}", "1: a listener follows another clock"),
        ("STATES", f"{len(program.states)}u", ""),
        ("SENSORS", f"{len(program.sensors)}u", ""),
        ("INPUTS", f"{len(program.inputs)}u", ""),
        ("OUTPUTS", f"{len(program.outputs)}u", ""),
        ("NEIGHBOURS", f"{len(schedule.neighbours)}u", ""),
    ]
    words = identifiers(program.neighbours, "node")
    for word, name, node in zip(words, program.neighbours, schedule.neighbours, strict=True):
        rows.append((f"NEIGHBOUR_{word.upper()}", f"{node}", f"id of {name}"))
    prefix = program.prefix.upper()
    return aligned([(f"#define {prefix}_{name} {value}", text) for name, value, text in rows])


def groups(program: Program) -> list[Group]:
    """Each signal's index, offset and scale."""
    c, prefix, result = Dialect(program.number), program.prefix.upper(), []
    for kind, title, signals in (
        ("sensor", "Sensors: places in y.", program.sensors),
        ("input", "Inputs: places in u.", program.inputs),
        ("output", "Outputs: places in z.", program.outputs),
        ("state", "States: places in a seed.", program.states),
    ):
        words = identifiers([signal.name for signal in signals], kind)
        macros = tuple(f"{kind}_{word}".upper() for word in words)
        rows = []
        for index, (macro, signal) in enumerate(zip(macros, signals, strict=True)):
            rows.append((f"#define {prefix}_{macro} {index}u", signal.name))
            rows.append((f"#define {prefix}_OFFSET_{macro} ({c.real_literal(signal.offset)})", ""))
            if kind == "sensor" and (period := program.sampling[index].period) > 1:
                rows.append((f"#define {prefix}_EVERY_{macro} {period}u", "steps between samples"))
            if program.number.fixed:
                reach = signal.scale * -program.number.lowest
                scale = f"#define {prefix}_SCALE_{macro} ({c.real_literal(signal.scale)})"
                rows.append((scale, f"full scale +-{reach:g}"))
        if rows:
            result.append(Group(kind, title, macros, aligned(rows), _units(signals)))
    return result


def _units(signals: Sequence[Signal]) -> list[str]:
    literals = [map(float_literal, (s.offset, s.scale, 1 / s.scale)) for s in signals]
    rows = zip(literals, signals, strict=True)
    return aligned([(f"{{{', '.join(words)}}},", signal.name) for words, signal in rows])


def keeps_values(program: Program) -> bool:
    """Whether a step works out a short frame's values, to flag any that clip, and keeps them."""
    return program.wire.short and bool(program.values and program.schedule.listeners)


def work_fields(program: Program, kind: str) -> list[str]:
    """The members of the struct that the first half of a step leaves for the second."""
    rows = [(_array(kind, "corrected", len(program.states)), "the estimate at this step")]
    if program.sensors and phases(*sources(program)):
        innovation = _array(kind, "innovation", len(program.sensors))
        rows.append((innovation, "as far as the steady gains act on it"))
    if slot_size(program) and not program.hold:
        rows.append((_array(kind, "slot", slot_size(program)), _MEMORY["slot"]))
    if gained_on_poll(program):
        rows.append(("uint8_t fresh;", "the neighbour whose frame acts"))
    if unimplied(program):
        rows.append(("bool finite;", "whether the results beside the estimate are"))
    return aligned(rows)


def fields(program: Program) -> list[str]:
    """The members of the node's struct. What every step uses comes first, for the short offsets."""
    signal, schedule = Dialect(program.number).signal, program.schedule
    neighbours, late = len(program.neighbours), schedule.latency > 1
    value, values = "int16_t" if program.wire.short else signal, keeps_values(program)
    vectors = []
    for name, labels in program.memory.items():
        kind = name.split("_")[0].rstrip("0123456789")
        declaration = _array("int32_t" if kind == "carry" else signal, name, len(labels))
        vectors.append((kind == "carry", declaration, _MEMORY[kind]))
    tracks = max(len(sources(program)), 1)
    members = [
        (True, "estimesh_clock_t clock;", ""),
        (boxes(program) > 1 and schedule.poll_every > 1, "uint8_t box;", "of the next poll"),
        (neighbours and late, "uint8_t pending;", "the neighbour whose frame is awaited"),
        (values, "bool ready;", "whether `values` is up to date"),
        (neighbours and program.wire.marked, "uint8_t marks[2];", "of the frames that wait"),
        (values, _array(value, "values", len(program.values)), "for the next frame"),
        *((not carry, declaration, text) for carry, declaration, text in vectors),
        (kept(program), f"{value} inbox[{boxes(program)}][{kept(program)}];", "frames that wait"),
        (
            late and slot_size(program),
            _array(signal, "expected", slot_size(program)),
            "at the poll",
        ),
        *vectors[len(vectors) - sum(carry for carry, *_ in vectors) :],
        (neighbours, f"estimesh_peer_t peers[{neighbours}];", ""),
        (program.wire.marked, f"estimesh_track_t tracks[{tracks}];", "sensors, then links"),
        (program.wire.marked, "estimesh_health_t health;", ""),
        (True, f"{program.prefix}_work_t between;", "from _correct to _predict"),
        (program.sensors, f"bool missed[{len(program.sensors)}];", "which samples were flagged"),
    ]
    return aligned([(code, text) for needed, code, text in members if needed])


def _array(kind: str, name: str, size: int) -> str:
    """16-bit vectors have an even length, so that a pair of values lies in one word."""
    return f"{kind} {name}[{size + (size % 2 if kind == 'int16_t' else 0)}];"
