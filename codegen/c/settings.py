"""What the runtime's clock, inbox and judge read of a node: its settings, and their tables."""

import struct
from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from ..program.program import Program
from ..program.sources import Phase, Settling, Source
from ..protocol.frames import crc16
from .syntax import Dialect, aligned, note, table


def sources(program: Program) -> tuple[Source, ...]:
    """The sensors', then the links'."""
    return (*program.sampling, *(comparison.source for comparison in program.comparisons))


def phases(*of: Source) -> list[Phase]:
    """In the order of the table."""
    return [phase for source in of for phase in (*source.startup, *source.takeover, *source.late)]


def boxes(program: Program) -> int:
    """Two, if a poll's frame can come before the last poll's has acted."""
    schedule = program.schedule
    return 1 + (bool(schedule.neighbours) and schedule.poll_every < 2 * schedule.latency)


def kept(program: Program) -> int:
    """How many of a frame's values the node stores."""
    return max((pick + 1 for link in program.comparisons for pick in link.picks), default=0)


def work_type(program: Program, *, for_size: bool) -> str:
    """Of what a step holds between its stages. Unrolled q15 code keeps that in whole registers."""
    registers = program.number.name == "q15" and not (for_size or program.hold)
    return "int" if registers else Dialect(program.number).signal


def settings(program: Program, *, for_size: bool) -> list[str]:
    """The macros."""
    schedule, wire, P = program.schedule, program.wire, program.prefix.upper()
    linked, every = bool(schedule.neighbours or schedule.listeners), sources(program)
    rows: list[tuple[str, object, str]] = [("FOR_SIZE", "", "")] * for_size
    rows += [("NODE", f"{program.prefix}_t", "")]
    rows += [("WORK", work_type(program, for_size=for_size), "a value between two stages")]
    rows += [(name, f"{P}_{name}", "") for name in ("STATES", "SENSORS", "NEIGHBOURS")]
    if len(schedule.neighbours) == 1:
        rows.append(("ONLY_NEIGHBOUR", schedule.neighbours[0], "its id"))
    follows = len(schedule.neighbours) if schedule.clock_slot is None else schedule.clock_slot
    rows += [
        ("POLL_EVERY", f"{P}_POLL_EVERY" if linked else 1, ""),
        ("LATENCY", f"{P}_LATENCY" if schedule.neighbours else 1, ""),
        ("WRAP", schedule.wrap, "the step counter returns to 0 here"),
        ("CLOCK_SLOT", follows, "whose counter it follows; NEIGHBOURS for none"),
        ("BOXES", boxes(program), "frames that can wait"),
        ("YOUTH", schedule.youth, "steps in which its values are fit only for nodes as young"),
        ("VERSION", wire.version, "of its frames"),
        ("SIZE", f"{P}_FRAME_SIZE", ""),
        ("HEAD", wire.head, "bytes before the values"),
        ("VALUES", wire.values, "in a frame"),
        ("KEPT", kept(program), "of those, for this node's gains"),
    ]
    if schedule.latency > 1:
        rows.append(("REACH", schedule.reach, "steps by which a frame is a near miss"))
    if wire.short:
        rows.append(("STRIDE", schedule.stride, "steps per count of a frame"))
    else:
        rows.append(("FINGERPRINT", f"{P}_FINGERPRINT", ""))
    if wire.crc:
        seed = crc16(struct.pack("<BI", wire.version, program.fingerprint))
        rows.append(("CRC_SEED", f"0x{seed:04X}u", "the CRC of the version and the fingerprint"))
    if wire.marked:
        steps = program.settling or Settling(0, 0)
        rows += [
            ("TRACKED", "", "it counts each source's samples or frames"),
            ("SOURCES", max(len(every), 1), "the sensors, then the links"),
            ("OLD", schedule.old, "its age stops here"),
            ("START_STEPS", steps.start_steps, "until it has settled after a cold start"),
            ("TAKEOVER_STEPS", steps.takeover_steps, "and after a reboot"),
            ("JUMP_STEPS", steps.jump_steps, "and after a jump, or a gap in the start-up"),
        ]
    slow = for_size and any(source.period > 1 for source in program.sampling)
    features = (
        ("PHASES", phases(*every), "it has gains beside the steady ones"),
        ("RANGES", any(source.valid for source in every), "a sensor has a valid range"),
        ("GATES", any(source.gate is not None for source in every), "a sensor has a gate"),
        ("FOREIGN", schedule.foreign, "it hears a clock that its own is not tied to"),
        ("NEVER_STEADY", slow or any(map(_restless, every)), "every step is judged"),
    )
    rows += [(name, "", text) for name, used, text in features if used]
    return aligned(
        [
            (f"#define ESTIMESH_{name} {value}{'u' * isinstance(value, int)}".rstrip(), text)
            for name, value, text in rows
        ]
    )


def _restless(source: Source) -> bool:
    """Whether a phase acts even when all comes on its beat."""
    counts = [(phase, source.counted) for phase in (*source.startup, *source.takeover)]
    counts += [(phase, source.period) for phase in source.late]
    return any(phase.start <= count < phase.stop for phase, count in counts)


def runtime_tables(program: Program) -> list[str]:
    """Each is named as the runtime expects."""
    c, ids, lines = Dialect(program.number), program.schedule.neighbours, []
    sensors = [signal.name for signal in program.sensors]
    if len(ids) > 1:
        lines += table("uint16_t neighbour_ids[]", [("", [f"{j}u" for j in ids])])
    if sensors and not program.number.fixed:
        offsets = [c.literal(signal.offset) for signal in program.sensors]
        lines += table(f"{c.signal} sensor_offsets[]", [("", offsets)])
    if not program.wire.marked:
        return lines
    names, every = [*sensors, *program.neighbours], sources(program)
    firsts = accumulate((len(phases(source)) for source in every), initial=0)
    rows = list(zip(names, map(_source, every, firsts), strict=True))
    lines += _records("estimesh_source_t sources[]", rows or [("none", _source(Source(counted=0)))])
    if any(source.valid or source.gate is not None for source in every):
        most = (
            program.number.highest if program.number.fixed else np.finfo(program.number.dtype).max
        )
        limits = [
            [*map(c.literal, source.valid or (-most, most)), _gate(c, source.gate)]
            for source in program.sampling
        ]
        lines += _records("estimesh_limits_t limits[]", list(zip(sensors, limits, strict=True)))
    links = [
        [f"{len(link.picks)}u", _braces(link.relay), str(j in program.schedule.foreign).lower()]
        for j, link in enumerate(program.comparisons)
    ]
    lines += _records("estimesh_link_t links[]", list(zip(program.neighbours, links, strict=True)))
    return lines + _phase_tables(c, names, every)


def _source(source: Source, first: int = 0) -> list[str]:
    patience = "ESTIMESH_ENDLESS" if source.patience is None else f"{source.patience}u"
    counts = [f"{count}u" for count in (source.period, source.counted, source.longest)]
    edges = first, first + len(source.startup), first + len(phases(source))
    return [*counts, patience, f"{source.doubt_steps}u", _braces(edges)]


def _phase_tables(c: Dialect, names: Sequence[str], every: Sequence[Source]) -> list[str]:
    labelled = [
        (f"{name}: {kind} {phase.start}", phase)
        for name, source in zip(names, every, strict=True)
        for kind, group in (
            ("start-up, from count", source.startup),
            ("takeover, from count", source.takeover),
            ("late, from gap", source.late),
        )
        for phase in group
    ]
    if not labelled:
        return []
    starts = accumulate((phase.gain.size for _, phase in labelled), initial=0)
    records = [
        (label, [f"{phase.start}u", f"{phase.stop}u", f"{start}u", _gate(c, phase.gate)])
        for (label, phase), start in zip(labelled, starts, strict=False)
    ]
    gains = [(label, [*map(c.literal, phase.gain.ravel())]) for label, phase in labelled]
    lines = _records("estimesh_phase_t phases[]", records)
    lines += table(f"{c.signal} phase_gains[]", gains)
    if c.number.fixed:
        shifts = [("", [f"{shift}u" for shift in phase.shifts]) for _, phase in labelled]
        lines += table("uint8_t phase_shifts[]", shifts)
    return lines


def _gate(c: Dialect, gate: float | None) -> str:
    return "ESTIMESH_NO_GATE" if gate is None else c.literal(gate)


def _braces(counts: Sequence[int]) -> str:
    return f"{{{', '.join(f'{count}u' for count in counts)}}}"


def _records(declaration: str, rows: Sequence[tuple[str, Sequence[str]]]) -> list[str]:
    body = [f"    {{{', '.join(words)}}}, {note(label)}" for label, words in rows]
    return ["", f"static const {declaration} ESTIMESH_FLASH = {{", *body, "};"] if rows else []
