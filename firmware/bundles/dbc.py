"""A network's frames on a CAN bus: each node's identifier, and the DBC file that describes them."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from ...codegen.names import comment_text, identifier, identifiers
from ...codegen.program.program import NetworkProgram, Program
from ...codegen.protocol.wire import COUNT_BITS, UNCOUNTED, Mark
from ...codegen.templating import render_template

FIRST_ID = 0x100
"""The identifiers below it win arbitration, and are left to more urgent traffic."""
CLASSIC_BYTES, FD_BYTES = 8, 64
_LAST_STANDARD_ID = 0x7EF
"""Early controllers forbid the sixteen above it."""
_LONGEST_NAME = 26
"""DBC tools take 32 characters, and a name may need a number to stay distinct."""


@dataclass(frozen=True)
class CanAddress:
    """How a node's frames go on the bus, by the names that python-can's Message has for it."""

    arbitration_id: int
    is_extended_id: bool
    is_fd: bool


@dataclass(frozen=True)
class _Field:
    """One signal of a DBC message: its value is offset + scale × the little-endian bits."""

    name: str
    bits: int
    comment: str
    kind: str = "u"
    """numpy's letter for unsigned, signed or float."""
    scale: float = 1
    offset: float = 0


def can_address(program: Program) -> CanAddress | None:
    """0x100 plus the node's id. None if its frames are too long even for CAN FD."""
    number, size = FIRST_ID + program.schedule.node, program.wire.size
    if size > FD_BYTES:
        return None
    return CanAddress(number, number > _LAST_STANDARD_ID, size > CLASSIC_BYTES)


def dbc_file(network: NetworkProgram) -> str | None:
    """One message for each node whose frames fit. None if there is no such node."""
    names = _names([program.name for program in network.nodes], "node")
    listeners = defaultdict(list)
    for name, program in zip(names, network.nodes, strict=True):
        for sender in program.schedule.neighbours:
            listeners[sender].append(name)
    messages = [
        {
            "id": address.arbitration_id | address.is_extended_id << 31,
            "address": address,
            "name": names[node],
            "program": program,
            "listeners": listeners[node],
            "fields": _fields(program),
        }
        for node, program in enumerate(network.nodes)
        if (address := can_address(program))
    ]
    if not messages:
        return None
    values = {"network": network, "names": names, "messages": messages, "marks": list(Mark)}
    return render_template("package/frames.dbc.j2", **values)


def _fields(program: Program) -> list[tuple[int, str, _Field]]:
    """Each one's first bit, its name in the file, and the field."""
    wire, kind = program.wire, program.value_type.kind
    head = _head(program)
    # States are sent as measured from their operating points.
    signals = program.values if wire.short else [program.states[k] for k in program.sends]
    values = [
        _Field(s.name, 8 * wire.value_bytes, comment_text(s.name), kind, s.scale, s.offset)
        for s in signals
    ]
    fields, starts = [*head, *values], [0]
    for field in fields[:-1]:
        starts.append(starts[-1] + field.bits)
    if wire.crc:
        fields.append(_Field("frame_crc", 16, "CRC-16 of the bytes before it"))
        starts.append(8 * (wire.size - 2))
    names = _names([field.name for field in fields], "value")
    return list(zip(starts, names, fields, strict=True))


def _head(program: Program) -> list[_Field]:
    wire, sender = program.wire, "The id of the node that sent it"
    mark = _Field("frame_mark", 2, "What the sender says of its own values")
    if wire.short:
        count = f"The step of the poll over {program.schedule.stride}; {UNCOUNTED} for none"
        return [
            _Field("frame_count", COUNT_BITS, count),
            _Field("frame_young", 1, "Whether the sender has only just started"),
            mark,
            _Field("frame_sender", 8 * wire.head - COUNT_BITS - 3, sender),
        ]
    return [
        _Field("frame_version", 8, "Of this layout"),
        _Field("frame_fingerprint", 32, "Of design, number format and scales"),
        _Field("frame_sender", 8 * (wire.head - 9), sender),
        _Field("frame_step", 32 - mark.bits * wire.marked, "The step of the poll"),
        *[mark] * wire.marked,
    ]


def _names(texts: Sequence[str], kind: str) -> tuple[str, ...]:
    """Distinct identifiers that are short enough, and neither numbers nor keywords."""
    words = [identifier(text, kind) for text in texts]
    words = [f"{kind}_{w}" if re.match(r"\d|(VERSION|FILTER)$", w) else w for w in words]
    return identifiers([word[:_LONGEST_NAME] for word in words], kind)
