import subprocess
from pathlib import Path

import pytest

from estimesh.codegen.protocol.frames import Receipt
from estimesh.harness.engines.compiled import compile_network
from support.builds import break_runtime, write_build
from support.playback import sanitizers
from support.shapes import SHAPES


def fuzz(build):
    program = build.folder / "fuzz"
    compile_network(build, program, sanitizers(), [Path(__file__).with_name("fuzz.c")])
    return subprocess.run([program], capture_output=True, text=True, timeout=120)


@pytest.mark.parametrize(
    ("number", "shape", "optimize"),
    [
        ("f32", "held", "speed"),
        ("f64", "bare", "size"),
        ("q31", "once", "size"),
        ("q15", "once", "speed"),
    ],
)
def test_no_bytes_upset_the_parsers(number, shape, optimize, tmp_path):
    done = fuzz(write_build(SHAPES[shape](), tmp_path, number, optimize=optimize))
    assert (done.returncode, done.stderr) == (0, "")
    *counts, packets = map(int, done.stdout.split())
    rare = {receipt for receipt, count in zip(Receipt, counts, strict=True) if count < 10}
    assert rare == ({Receipt.NON_FINITE} if number[0] == "q" else set())
    assert packets > 1000


@pytest.mark.parametrize(
    ("header", "check", "broken"),
    [
        ("estimesh_frame.h", "length < ESTIMESH_FRAME_OVERHEAD", "length < 2u"),
        ("estimesh_cobs.h", "decoder->length < capacity", "decoder->length <= capacity"),
    ],
)
def test_the_fuzzer_finds_a_missing_length_check(header, check, broken, tmp_path):
    build = write_build(SHAPES["bare"](), tmp_path, "q15")
    break_runtime(tmp_path, header, check, broken)
    assert "heap-buffer-overflow" in fuzz(build).stderr
