import subprocess
from pathlib import Path

import pytest

from estimesh.codegen.protocol.frames import Receipt, crc_seed
from estimesh.harness.engines.compiled import compile_network
from support.builds import break_runtime, write_build
from support.playback import sanitizers
from support.shapes import FEATURES, SHAPES


def fuzz(build):
    program = build.folder / "fuzz"
    node = build.network.nodes[0]
    wire = {"SHORT": node.wire.short, "HEAD": node.wire.head, "CRC": node.wire.crc}
    flags = [f"-D{name}={value:d}" for name, value in (wire | {"SEED": crc_seed(node)}).items()]
    flags.append(f"-I{build.folder / node.folder}")
    compile_network(build, program, sanitizers() + flags, [Path(__file__).with_name("fuzz.c")])
    return subprocess.run([program], capture_output=True, text=True, timeout=120)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("number", "shape", "optimize"),
    [
        ("f32", "held", "size"),
        ("f64", "bare", "speed"),
        ("q31", "local", "size"),
        ("q15", "short", "speed"),
        ("f32", "strided", "speed"),
    ],
)
def test_no_bytes_upset_the_parsers(number, shape, optimize, tmp_path):
    build = write_build((SHAPES | FEATURES)[shape](), tmp_path, number, optimize=optimize)
    done, short = fuzz(build), build.network.nodes[0].wire.short
    assert (done.returncode, done.stderr) == (0, "")
    *counts, packets = map(int, done.stdout.split())
    rare = {receipt for receipt, count in zip(Receipt, counts, strict=True) if count < 10}
    impossible = {Receipt.NON_FINITE: short or number[0] == "q", Receipt.OTHER_DESIGN: short}
    assert rare == {receipt for receipt, never in impossible.items() if never}
    assert packets > 1000


@pytest.mark.parametrize(
    ("header", "check", "broken"),
    [
        ("estimesh_inbox.h", "length < (ESTIMESH_HEAD + 2u)", "length < 1u"),
        ("estimesh_cobs.h", "decoder->length < capacity", "decoder->length <= capacity"),
    ],
)
def test_the_fuzzer_finds_a_missing_length_check(header, check, broken, tmp_path):
    build = write_build(SHAPES["bare"](), tmp_path, "q15")
    break_runtime(tmp_path, header, check, broken)
    assert "heap-buffer-overflow" in fuzz(build).stderr
