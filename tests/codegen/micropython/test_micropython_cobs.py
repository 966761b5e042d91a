"""COBS behaves as on the host, whatever arrives."""

import numpy as np

from estimesh.codegen.protocol.frames import cobs_decode, cobs_encode
from support.builds import write_build
from support.interpreters import run_script
from support.shapes import SHAPES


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
