"""Frames byte by byte, as docs/frames.md lays them out, and what a node refuses."""

from dataclasses import replace
from functools import cache
from itertools import combinations

import numpy as np
import pytest

from estimesh.codegen.lowering.lower import lower
from estimesh.codegen.program.reference import ReferenceNode
from estimesh.codegen.protocol.frames import Frame, Receipt, decode, pack
from estimesh.codegen.protocol.graph import relays
from estimesh.codegen.protocol.wire import Mark, network_wire
from support.airwaves import GRAPHS
from support.shapes import CROWDS, FEATURES


@cache
def programs(shape, number="f32"):
    return lower((FEATURES | CROWDS)[shape](), number).nodes


def crc_by_bits(data):
    crc = 0xFFFF
    for byte in data:
        crc ^= byte << 8
        for _ in range(8):
            crc = (crc << 1 ^ 0x1021 * (crc >> 15)) & 0xFFFF
    return crc.to_bytes(2, "little")


def test_the_short_frame_in_the_docs():
    program = replace(programs("short")[0], fingerprint=0xCCCBFBC2)
    frame = pack(program, Frame(1, 300, np.array([-865, 472])))
    body = bytes.fromhex("2c11 9ffc d801")
    assert frame == body + crc_by_bits(bytes.fromhex("02 c2fbcbcc") + body)


def test_larger_networks_have_room_for_their_senders():
    crowd, wide, problem = (
        programs("crowd")[15],
        programs("guarded")[0],
        FEATURES["guarded"]().problem,
    )
    wire = network_wire(replace(problem, nodes=problem.nodes * 86), 3, wide.number)
    wide = replace(wide, wire=wire, schedule=replace(wide.schedule, neighbours=(257,)))
    frame = pack(crowd, Frame(16, 3, np.array([1]), Mark.DOUBT, young=True))
    assert frame[:-2] == (3 | 1 << 9 | 2 << 10 | 16 << 12).to_bytes(3, "little") + b"\1\0"
    assert decode(crowd, frame).sender == 16
    frame = pack(wide, Frame(257, 5, np.zeros(1), Mark.UNFIT))
    assert (frame[0], frame[5:11].hex(), len(frame)) == (3, "0101050000c0", 25)
    assert frame[-2:] == crc_by_bits(frame[:-2])
    assert decode(wide, frame).sender == 257


def test_no_three_flipped_bits_and_no_cut_frame_pass():
    listener, sender = programs("short")[:2]
    frame = ReferenceNode(sender).send()
    assert (len(frame), ReferenceNode(listener).receive(frame)) == (8, Receipt.ACCEPTED)
    whole = int.from_bytes(frame, "little")
    for count in (1, 2, 3):
        for bits in combinations([1 << bit for bit in range(64)], count):
            assert isinstance(decode(listener, (whole ^ sum(bits)).to_bytes(8, "little")), Receipt)
    assert {decode(listener, frame[:length]) for length in range(8)} == {Receipt.TRUNCATED}
    assert decode(listener, frame + b"\0") == Receipt.CORRUPT


@pytest.mark.parametrize(
    ("shape", "receipt"), [("short", Receipt.CORRUPT), ("guarded", Receipt.OTHER_DESIGN)]
)
def test_a_frame_of_another_design_is_refused(shape, receipt):
    design, listener = FEATURES[shape](), ReferenceNode(programs(shape)[0])
    first, *others = design.filters
    retuned = replace(design, filters=(replace(first, M=1.001 * first.M), *others))
    slower = replace(design, problem=replace(design.problem, poll_every=4))
    for other in (lower(retuned, "f32"), lower(slower, "f32"), lower(design, "q31")):
        assert listener.receive(ReferenceNode(other.nodes[1]).send()) == receipt


@pytest.mark.parametrize("graph", GRAPHS.values(), ids=GRAPHS)
def test_a_doubt_reaches_all_who_depend_on_it_and_dies_with_its_cause(graph):
    passed = relays(graph)

    def spread(marks, source=None):
        for _ in range(3 * len(graph)):
            marks = [
                max([2 * (i == source), *(passed[i, j][marks[j] - 1] for j in heard if marks[j])])
                for i, heard in enumerate(graph)
            ]
        return marks

    for source in range(len(graph)):
        marks, downstream = spread([0] * len(graph), source), {source}
        for _ in graph:
            downstream |= {i for i, heard in enumerate(graph) if downstream & set(heard)}
        flagged = {i for i, heard in enumerate(graph) if any(marks[j] for j in heard)}
        assert flagged | {source} == downstream
        assert not any(spread(marks))
