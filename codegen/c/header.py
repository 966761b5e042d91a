"""The declarations that a node's header is filled with."""

from collections.abc import Sequence
from dataclasses import dataclass

from ..names import identifiers
from ..program.numbers import Signal
from ..program.program import Program
from ..protocol.frames import frame_size
from .syntax import Dialect, aligned, float_literal

_MEMORY = {
    "x": "predicted state",
    "u": "inputs, held when missed",
    "innovation": "sample minus prediction",
    "slot": "a neighbour's state minus ours at its last poll",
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
    size = frame_size(len(program.states), program.number)
    rows = [
        ("ID", f"{schedule.node}", "this node, on the wire"),
        ("FINGERPRINT", f"0x{program.fingerprint:08X}u", "of design, number format and scales"),
        ("PERIOD_US", f"{round(program.sample_time * 1e6)}u", "microseconds per step, rounded"),
        ("POLL_EVERY", f"{schedule.poll_every}u", "steps between polls"),
        ("FRAME_SIZE", f"{size}u", "bytes"),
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
        ("state", "States: places in a seed and in a frame.", program.states),
    ):
        words = identifiers([signal.name for signal in signals], kind)
        macros = tuple(f"{kind}_{word}".upper() for word in words)
        rows = []
        for index, (macro, signal) in enumerate(zip(macros, signals, strict=True)):
            rows.append((f"#define {prefix}_{macro} {index}u", signal.name))
            rows.append((f"#define {prefix}_OFFSET_{macro} ({c.real_literal(signal.offset)})", ""))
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


def fields(program: Program) -> list[str]:
    """The members of the node's struct."""
    signal, neighbours = Dialect(program.number).signal, len(program.neighbours)
    rows = [("estimesh_clock_t clock;", "")]
    if neighbours:
        rows.append((f"estimesh_peer_t peers[{neighbours}];", ""))
    for name, labels in program.memory.items():
        kind = name.split("_")[0].rstrip("0123456789")
        # 16-bit vectors have an even length, so that each starts on a word.
        size = len(labels) + (len(labels) % 2 if signal == "int16_t" and kind != "carry" else 0)
        rows.append((f"{'int32_t' if kind == 'carry' else signal} {name}[{size}];", _MEMORY[kind]))
    if neighbours:
        rows.append((f"{signal} inbox[2][{len(program.states)}];", "frames for even and odd steps"))
    if program.sensors:
        rows.append((f"bool missed[{len(program.sensors)}];", "which samples were skipped"))
    return aligned(rows)
