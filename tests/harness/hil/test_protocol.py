"""The device's side of the protocol, spoken to byte by byte."""

import subprocess

import numpy as np
import pytest

from estimesh.firmware.bundles.node_sources import node_sources
from estimesh.harness.engines.network import reference_nodes
from estimesh.harness.hil.protocol import Message, pack, read_step, step_request, unpack
from support.builds import STRICT
from support.devices import answer
from support.tools import need

HELLO, START, STEP, REFUSED = 1, 2, 3, 0xFF
Y, U = np.array([1000]), np.array([2000, -3000])


def ask(board, kind, sequence, payload=b""):
    return unpack(answer(board, pack(Message(kind, sequence, payload))).strip(b"\0"))


def test_version_1_on_the_wire(power_up, tclab):
    """The bytes that docs/hil.md shows. Devices in the field depend on them."""
    hello = bytes.fromhex("00 07 01 34 12 01 21 9e 00")
    assert pack(Message(HELLO, 0x1234, b"\x01")) == hello
    reply = unpack(answer(power_up(), hello).strip(b"\0"))
    fingerprint = tclab().network.fingerprint.to_bytes(4, "little")
    assert reply == Message(0x81, 0x1234, b"\x01" + fingerprint + b"\x00\x00")


def test_a_repeated_request_steps_once_even_as_the_sequence_wraps(power_up, tclab):
    board, program = power_up(), tclab().node("left")
    reference = reference_nodes(tclab().network)[0]
    ask(board, HELLO, 0xFFFE)
    for sequence in (0xFFFF, 0, 1):
        expected = reference.step([], Y, U)
        for _ in range(3):
            reply = ask(board, STEP, sequence, step_request(program, [], Y, U))
            assert read_step(program, 0, reply.payload).frame == expected.frame


@pytest.mark.parametrize(
    ("kind", "sequence", "payload", "reason"),
    [
        (STEP, 12, bytes(6), 2),
        (STEP, 9, bytes(6), 2),
        (4, 11, b"", 3),
        (START, 11, bytes(4), 3),
        (STEP, 11, bytes(5), 3),
        (STEP, 11, bytes(7), 3),
        (STEP, 11, bytes(6) + b"\x05\x00abc", 3),
        (STEP, 11, bytes(6) + b"\xff\xff", 3),
        (STEP, 11, bytes(6) + bytes(2) * 4, 3),
    ],
)
def test_a_bad_request_is_refused_and_ends_the_run(power_up, kind, sequence, payload, reason):
    board = power_up()
    ask(board, HELLO, 10)
    assert ask(board, kind, sequence, payload) == Message(REFUSED, sequence, bytes([reason]))
    assert ask(board, STEP, sequence + 1, bytes(6)) == Message(REFUSED, sequence + 1, b"\x01")


def test_a_device_ignores_damage_and_replies(power_up):
    board, hello = power_up(), pack(Message(HELLO, 7, b"\x01"))
    flipped = [
        bytes(byte ^ (i == place) << bit for i, byte in enumerate(hello))
        for place in range(1, len(hello) - 1)
        for bit in range(8)
    ]
    echo, too_long = pack(Message(0x81, 7, b"")), pack(Message(HELLO, 7, bytes(500)))
    assert answer(board, b"".join([*flipped, echo, too_long])) == b""
    assert answer(board, b"noise" + hello) != b""


def test_any_requests_are_safe_under_the_sanitizers(tclab, tmp_path):
    need("gcc")
    build, rng = tclab("f32"), np.random.default_rng(0)
    program = build.node("left")
    files = node_sources(build, program).files
    files["main.c"] = b"""
        #include <stdio.h>
        #include "tclab_left_hil.h"
        int main(void) {
            static tclab_left_hil_t hil;
            for (int byte = getchar(); byte != EOF; byte = getchar()) {
                fwrite(hil.reply, 1, tclab_left_hil_push(&hil, (uint8_t)byte), stdout);
            }
            return 0;
        }
    """
    for name, content in files.items():
        (tmp_path / name).write_bytes(content)
    flags = [*STRICT, "-fsanitize=address,undefined,bounds-strict", "-fno-sanitize-recover=all"]
    sources = [name for name in files if name.endswith(".c")]
    subprocess.run(
        ["gcc", "-std=c99", "-DESTIMESH_NO_SELFTEST", *flags, *sources], cwd=tmp_path, check=True
    )
    stream = []
    for _ in range(3000):
        heard = [rng.bytes(rng.integers(32)) for _ in range(rng.integers(6))]
        step = rng.bytes(12) + step_request(program, heard, [], [])
        start = rng.bytes(5 + 4 * len(program.states))
        kind, payload = [(STEP, step), (STEP, step[:-1]), (START, start)][rng.integers(3)]
        stream += [pack(Message(HELLO, 0, b"")), pack(Message(kind, 1, payload)), rng.bytes(9)]
    run = subprocess.run([tmp_path / "a.out"], input=b"".join(stream), capture_output=True)
    assert run.returncode == 0, run.stderr.decode()
    kinds = [unpack(packet).kind for packet in run.stdout.split(b"\0") if packet]
    assert kinds.count(0x81) == 3000
    assert set(kinds) == {0x81, 0x82, 0x83, REFUSED}
