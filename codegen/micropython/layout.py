"""Where a node keeps its vectors and counters: in two flat arrays, which viper can point into."""

from dataclasses import dataclass
from itertools import accumulate

from ..program.numbers import NumberFormat
from ..program.program import Program, Stage, VectorName

TRACK_FIELDS = {
    "COUNT": "samples or frames used",
    "GAP": "turns since the last of them",
    "CALM": "1 if the next one, on its beat, changes none of these",
    "PHASE": "1 + where in _TABLE its gain for this step is, or 0 for the steady gain",
}
SENSOR_FIELDS = {
    "FIRST": "1 if the next sample has none before it",
    "REJECTED": "samples in a row beyond the gate",
    "MISSED": "the flag that the last step raised for it",
}
LINK_FIELDS = {
    "MARK": "of the last frame used",
    "TAKEN": "step of the last frame accepted",
    "SEEN": "step of the last frame on another clock",
    "OFFSET": "how far that clock is ahead",
    "VOTES": "frames in a row that agreed on it",
    "MISSES": "polls missed in a row",
    "STRAIN": "grows with each frame that just misses its time",
}
TRACK = len(TRACK_FIELDS) + max(len(SENSOR_FIELDS), len(LINK_FIELDS))

COUNTERS = {
    "step": "",
    "age": "steps since the start, up to _OLD",
    "joining": "the flag, or 0",
    "silent": "how many neighbours are",
    "pending": "1 + the slot whose frame is awaited, or 0",
    "fresh": "1 + the slot whose frame acts on this step, or 0",
    "half": "1 between correct and predict, and 2 during correct",
    "was_reset": "1 if this step has reset the node",
    "unsettled": "steps until SETTLING ends",
    "doubted": "steps for which frames are marked _DOUBT",
    "unready": "and _UNFIT",
    "taking_over": "1 if the network started before this node",
    "jumped": "1 if a sensor's gate has just given way",
    "busy": "1 if that, or a gain of some _PHASE, is still to be dealt with",
}


def words(number: NumberFormat) -> int:
    """Array entries per signal. A q31 value is no small integer, so it is kept as two halves."""
    return 2 if number.name == "q31" else 1


def typecode(number: NumberFormat) -> str:
    """Of the arrays that callers pass. Their bytes are those of the same signals in C."""
    return {"q15": "h", "q31": "H", "f32": "f", "f64": "d"}[number.name]


@dataclass(frozen=True)
class Layout:
    """The first index of each part of the two arrays. The last part, `end`, gives the length."""

    signals: dict[str, int]
    counts: dict[str, int]
    words: int
    hold: bool
    widest: int
    """Values in the largest slot."""

    def cell(self, part: str, index: int) -> int:
        """The index of a signal."""
        return self.signals[part] + self.words * index

    def source(self, vector: VectorName, index: int, stage: Stage) -> int:
        """The index of a signal that a stage reads."""
        if vector == "slot" and self.hold and stage.slot is not None:
            return self.cell(f"slot{stage.slot}", index)
        return self.cell("steady" if vector == "innovation" else vector, index)

    def sensor_field(self, sensor: int, field: str) -> int:
        """The index of a count in a sensor's track."""
        return self.counts["tracks"] + TRACK * sensor + [*TRACK_FIELDS, *SENSOR_FIELDS].index(field)

    def carry(self, stage: Stage, row: int) -> int:
        """The index of a row's carry."""
        return self.counts[f"carry_{stage.name}"] + row


def lay_out(program: Program) -> Layout:
    """`innovation` starts at 0, and all that comes before `u` is what `seed` clears.

    `steady` is the innovation as the stages read it: zero where a phase's gain has used it. A node
    with no such phase keeps both in one place.
    """
    states, links = len(program.states), len(program.comparisons)
    sensors, outputs = len(program.sensors), len(program.outputs)
    widest = max((len(comparison.picks) for comparison in program.comparisons), default=0)
    phased = any(source.startup or source.late for source in program.sampling)
    signals = {
        "innovation": sensors,
        "steady": sensors * phased,
        "x": states,
        **{f"slot{slot}": widest for slot in range(links * program.hold)},
        "u": len(program.inputs),
        "slot": widest,
        "expected": widest,
        "boxes": 2 * widest,
        "y": sensors,
        "corrected": states,
        "z": outputs,
        "values": len(program.send.shifts) if program.send else 0,
        "origin": 0 if program.number.fixed else outputs,
        "zero": 1,
    }
    counts = {
        **dict.fromkeys(COUNTERS, 1),
        "full": 2,
        "tracks": TRACK * sensors,
        "links": TRACK * links,
        "short": signals["values"],
        **{f"carry_{stage.name}": len(stage.shifts) for stage in program.stages if stage.carry},
    }
    width = words(program.number)
    starts = _starts(signals, width) | ({} if phased else {"steady": 0})
    return Layout(starts, _starts(counts, 1), width, program.hold, widest)


def _starts(sizes: dict[str, int], width: int) -> dict[str, int]:
    starts = accumulate((width * size for size in sizes.values()), initial=0)
    return dict(zip([*sizes, "end"], starts, strict=True))
