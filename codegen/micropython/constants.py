"""A module's private constants. Only those that it uses are printed."""

import re

from ..program.health import MOST_REJECTED, MOST_RESTARTS
from ..program.program import Program, Status
from ..program.sources import Settling
from ..protocol import inbox
from ..protocol.wire import UNCOUNTED, Mark
from .layout import COUNTERS, LINK_FIELDS, SENSOR_FIELDS, TRACK, TRACK_FIELDS, Layout

Group = dict[str, tuple[int, str]]

_PLACES = re.compile(r"^<constants>\n", re.MULTILINE)
_SIGNALS = {
    "steady": "the innovations, which start at 0, as the steady gains read them",
    "x": "",
    "slot0": "the held slots",
    "u": "",
    "slot": "",
    "boxes": "the frames for an even poll and for an odd one",
    "corrected": "z follows it",
    "z": "",
    "values": "of a short frame",
    "origin": "of z",
}
_COUNTS = COUNTERS | {
    "full": "per box: 1 + the mark of its frame, or 0",
    "short": "a short frame's values",
    "tracks": "a track per sensor",
    "links": "and one per neighbour",
}


def with_constants(module: str, program: Program, layout: Layout) -> str:
    """Fill in each line `<constants>`. The second is for the viper text, which sees no others."""
    head, rest, *viper = _PLACES.split(module)
    groups = _groups(program, layout)
    text = head + _printed(groups, rest + "".join(viper[:1]).partition('"""')[2], True) + rest
    if viper:
        flags = {flag.name or "": (flag.value, "") for flag in Status}
        text += _printed({"": flags} | groups, viper[0].partition('"""')[0], False) + viper[0]
    return text


def _printed(groups: dict[str, Group], code: str, comments: bool) -> str:
    used, lines = set(re.findall(r"\w+", code)), []
    for title, group in groups.items():
        lines += [f"# {title}"] if comments else []
        for name, (value, meaning) in group.items():
            if name in used:
                lines.append(
                    f"{name} = const({value})" + f"  # {meaning}" * bool(comments and meaning)
                )
    return "".join(f"{line}\n" for line in lines)


def _groups(program: Program, layout: Layout) -> dict[str, Group]:
    schedule, settling = program.schedule, program.settling or Settling(0, 0)
    halves = ", where a value v is kept as (v & 65535) - 32768 and v >> 16" * (layout.words - 1)

    def places(starts: dict[str, int], meanings: dict[str, str]) -> Group:
        return {f"_{n.upper()}": (starts[n], m) for n, m in meanings.items() if n in starts}

    def fields(meanings: dict[str, str], first: int) -> Group:
        return {f"_{name}": (i, m) for i, (name, m) in enumerate(meanings.items(), first)}

    return {
        f"Places in a node's array s{halves}.": {
            **places(layout.signals, _SIGNALS),
            "_SIGNALS": (layout.signals["end"], ""),
            "_WIDEST": (layout.words * layout.widest, "entries in a slot or a box"),
        },
        "Places in its array counts.": {
            **places(layout.counts, _COUNTS),
            "_COUNTS": (layout.counts["end"], ""),
        },
        "Places in every track.": {**fields(TRACK_FIELDS, 0), "_TRACK": (TRACK, "its length")},
        "In a sensor's.": fields(SENSOR_FIELDS, len(TRACK_FIELDS)),
        "In a neighbour's.": fields(LINK_FIELDS, len(TRACK_FIELDS)),
        "The clock, and what a frame's sender says of its values.": {
            "_WRAP": (schedule.wrap, "the step counter returns to 0 here"),
            "_LATENCY": (schedule.latency, "a frame acts this many steps, less 1, after its poll"),
            "_STRIDE": (schedule.stride, "steps per count of a short frame"),
            "_UNCOUNTED": (UNCOUNTED, "the count of the steps between"),
            "_YOUTH": (
                schedule.youth,
                "below this age, a node's values serve only others as young",
            ),
            "_OLD": (schedule.old, ""),
            "_SILENT_POLLS": (inbox.SILENT_POLLS, ""),
            "_QUORUM": (inbox.VOTES, "so many frames in a row show that another clock is real"),
            "_MOST_LAG": (inbox.MOST_LAG, ""),
            "_REACH": (schedule.reach, "a frame so many steps early or late is a near miss"),
            "_NEAR_MISS": (inbox.STRAIN, "the strain of one; a frame on time takes 1 off"),
            "_STRAINED": (inbox.STRAINED, "above this, the two clocks are a few steps apart"),
            "_DOUBT": (Mark.DOUBT.value, "they are used, and flag the listener"),
            "_UNFIT": (Mark.UNFIT.value, "they are not used"),
        },
        "Settling.": {
            "_START_STEPS": (settling.start_steps, ""),
            "_TAKEOVER_STEPS": (settling.takeover_steps, ""),
            "_JUMP_STEPS": (settling.jump_steps, "after a jump, or a gap in the start-up"),
            "_MOST_REJECTED": (MOST_REJECTED, "so many in a row are a jump that lasts"),
            "_MOST_RESTARTS": (MOST_RESTARTS, "of a sensor's start-up, by samples beyond the gate"),
        },
    }
