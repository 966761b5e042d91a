"""How much room the device's side of `hil` needs, in either language. See docs/hil.md."""

from dataclasses import dataclass

from ...codegen.program.program import Program

_ENVELOPE = 5
"""A message's kind, sequence number and CRC."""


@dataclass(frozen=True)
class MessageSizes:
    """The most frames in one step, and the bytes of the longest frame, request and reply."""

    frames: int
    frame: int
    request: int
    reply: int


def most_frames(program: Program) -> int:
    """What one step can carry. Devices in the field have room for no more."""
    return 2 * len(program.neighbours) + 1


def message_sizes(program: Program) -> MessageSizes:
    """Before COBS."""
    signal = program.number.dtype.itemsize
    frame = program.wire.size
    frames = most_frames(program)
    start = 5 + len(program.states) * signal
    step = (len(program.sensors) + 2 * len(program.inputs)) * signal + frames * (2 + frame)
    reply = frames + 2 + len(program.outputs) * signal + 3 + frame
    return MessageSizes(frames, frame, _ENVELOPE + max(start, step), _ENVELOPE + reply)
