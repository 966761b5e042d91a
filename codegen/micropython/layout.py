"""Where a node keeps its vectors and counters: in two flat arrays, which viper can point into."""

from dataclasses import dataclass
from itertools import accumulate

from ..program.numbers import NumberFormat
from ..program.program import Program, Stage, VectorName

PEER_FIELDS = ("TAKEN", "SEEN", "OFFSET", "VOTES", "MISSES")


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

    def cell(self, vector: VectorName | None, index: int, stage: Stage | None = None) -> int:
        """The index of a vector's entry, as `stage` sees it. No vector is the origin of z."""
        name: str = vector or "origin"
        if vector == "slot" and self.hold and stage:
            name = f"slot{stage.slot}"
        return self.signals[name] + self.words * index

    def carry(self, stage: Stage, row: int) -> int:
        """The index of a row's carry."""
        return self.counts[f"carry_{stage.name}"] + row


def lay_out(program: Program) -> Layout:
    """`innovation` starts at 0, and all that comes before `u` is what `seed` clears."""
    states, peers = len(program.states), len(program.neighbours)
    sensors, outputs = len(program.sensors), len(program.outputs)
    slots = [f"slot{slot}" for slot in range(peers)] if program.hold else ["slot"] * bool(peers)
    signals = {
        "innovation": sensors,
        "x": states,
        **dict.fromkeys(slots, states),
        "u": len(program.inputs),
        "boxes": 2 * states * bool(peers),
        "y": sensors,
        "corrected": states,
        "z": outputs,
        "origin": max(outputs, states, sensors),
    }
    counts = {
        "step": 1,
        "joining": 1,
        "silent": 1,
        "full": 2,
        "missed": sensors,
        "peers": len(PEER_FIELDS) * peers,
        **{f"carry_{stage.name}": len(stage.shifts) for stage in program.stages if stage.carry},
    }
    width = words(program.number)
    return Layout(_starts(signals, width), _starts(counts, 1), width, program.hold)


def _starts(sizes: dict[str, int], width: int) -> dict[str, int]:
    starts = accumulate((width * size for size in sizes.values()), initial=0)
    return dict(zip([*sizes, "end"], starts, strict=True))
