"""Frames, clocks and COBS behave as in the reference, whatever arrives."""

from collections import Counter

import numpy as np
import pytest

from estimesh.codegen.program.program import Status
from estimesh.codegen.program.reference import ReferenceNode
from estimesh.codegen.protocol import frames
from estimesh.codegen.protocol.frames import Receipt, cobs_decode, cobs_encode
from estimesh.harness.checks.compare import difference
from estimesh.harness.engines.micropython import micropython_network
from estimesh.harness.engines.network import extremes
from estimesh.harness.engines.node import DirectNode
from support.builds import write_build
from support.interpreters import interpreter, paths, run_script
from support.shapes import SHAPES


def reseal(body):
    return bytes(body) + frames.crc16(bytes(body)).to_bytes(2, "little")


def traffic(network, program, step, drifts, rng):
    """Frames from neighbours whose clocks jump now and then, some damaged under a good CRC."""
    schedule = program.schedule
    for sender in rng.permutation(len(network.nodes))[: rng.integers(4)].tolist():
        if rng.random() < 0.04:
            drifts[sender] = int(rng.choice([0, 0, 1, -1, 2, -2, 1000, schedule.wrap // 2]))
        stamp = (step + drifts[sender] + int(rng.random() < 0.2)) % schedule.wrap
        values = extremes(network) if rng.random() < 0.05 else np.arange(9)
        frame = frames.encode(program, sender, stamp, rng.choice(values, len(program.states)))
        body, place = bytearray(frame[:-2]), rng.integers(10)
        body[place] = rng.integers(256)
        damaged = [frame[:place], frame[:-1], frame + b"\0", reseal(body), reseal(frame)]
        damaged += [reseal(frame[:-3]), rng.bytes(len(frame))]
        yield damaged[rng.integers(len(damaged))] if rng.random() < 0.15 else frame


@pytest.mark.parametrize("number", ["q31", "f32"])
def test_any_traffic_gets_the_references_receipts_and_leaves_its_clock(tmp_path, number):
    build, seen = write_build(SHAPES["held"](), tmp_path, number, "micropython"), Counter()
    for viper in paths(number):
        rng = np.random.default_rng(int(viper))
        with micropython_network(build, interpreter(), viper) as interpreted:
            for program, ours in zip(build.network.nodes[:2], interpreted.nodes, strict=False):
                nodes, drifts = (DirectNode(ReferenceNode(program)), ours), [0, 0, 0]
                y, u = np.zeros(len(program.sensors)), np.zeros(len(program.inputs))
                for turn in range(800):
                    if turn % 200 == 0:
                        first = program.schedule.wrap - 50 if turn % 400 else None
                        replies = [node.start(first) for node in nodes]
                        drifts = rng.choice([0, 0, 1, 70], 3).tolist()
                        step = first or 0
                    heard = list(traffic(build.network, program, step, drifts, rng))
                    replies, step = [node.step(heard, y, u) for node in nodes], step + 1
                    assert difference(program, *replies) is None
                    seen.update(Receipt(code).name for code in replies[1].receipts)
                    seen.update(flag.name for flag in Status(replies[1].status))
    possible = {receipt.name for receipt in Receipt} - (
        {"NON_FINITE"} if number == "q31" else set()
    )
    assert possible | {"NEIGHBOUR_SILENT", "JOINING", "POLL_MISSED"} <= set(seen)


def test_cobs_is_the_hosts(tmp_path):
    program = write_build(SHAPES["bare"](), tmp_path, "q15", "micropython").network.nodes[0]
    rng = np.random.default_rng(0)
    messages = [b"\0", b"\0\0a\0", *(b"x" * n for n in (1, 253, 254, 255, 508, 600, 601))]
    messages += [rng.integers(0, 4, n, np.uint8).tobytes() for n in range(1, 40)]
    noise = rng.integers(0, 6, 3000, np.uint8).tobytes() + b"\0"
    stream = b"".join(map(cobs_encode, messages)) + noise
    script = f"""
import {program.prefix} as design
packet, decoder = bytearray(700), design.CobsDecoder(600)
print([bytes(packet[: design.cobs_encode(m, len(m), packet)]) for m in {messages}])
print([bytes(decoder.data[:n]) for n in (decoder.push(byte) for byte in {stream}) if n])
"""
    encoded, decoded = map(eval, run_script(tmp_path / program.folder, script).splitlines())
    assert encoded == [cobs_encode(message) for message in messages]
    whole = filter(None, map(cobs_decode, stream.split(b"\0")))
    assert decoded == [data for data in whole if len(data) <= 600]
