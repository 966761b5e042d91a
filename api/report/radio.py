"""What a network transmits, and how much."""

import math

import numpy as np

from ..codegen.lowering.lower import wires
from ..codegen.program.numbers import NumberFormat
from ..codegen.protocol.schedule import Schedule, schedules
from ..codegen.protocol.wire import Wire
from ..design.model.network import Design
from ..wording import counted

_MOST_POLLS = 100_000


def radio_rates(design: Design, number: NumberFormat) -> tuple[float, ...]:
    """Bytes per second that each node sends. A frame counts once, however many hear it."""
    problem, wire = design.problem, wires(design, number)
    return tuple(
        _frames_per_step(schedule) * wire[schedule.node].size / problem.sample_time
        for schedule in schedules(problem)
    )


def frame_layout(wire: Wire) -> list[tuple[str, int]]:
    """The fields of a frame in order, each with its bytes."""
    head = [("step, marks and sender", wire.head)]
    if not wire.short:
        head = [("version", 1), ("fingerprint", 4), ("sender", wire.head - 9), ("step", 4)]
    values = f"{counted(wire.values, 'value')} of {8 * wire.value_bytes} bits"
    return [*head, (values, wire.values * wire.value_bytes), *[("CRC", 2)] * wire.crc]


def _frames_per_step(schedule: Schedule) -> float:
    if schedule.own_clock:
        return 1.0
    cycle = math.lcm(*(period for period, _ in schedule.listeners))
    heard = np.zeros(min(cycle, _MOST_POLLS), bool)
    for period, phase in schedule.listeners:
        heard[phase::period] = True
    return float(heard.mean()) / schedule.poll_every
