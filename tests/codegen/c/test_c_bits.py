"""The C gives the reference's bits for any design, under any flags that it accepts."""

import tempfile
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from estimesh.codegen.program.numbers import FORMATS
from estimesh.design.errors import CheckError
from support.builds import write_build
from support.designs import example_design, quick_design, random_problem
from support.playback import plays_back, sanitizers
from support.shapes import SHAPES
from support.tools import need


@pytest.mark.parametrize("optimize", ["speed", "size"])
@pytest.mark.parametrize("number", FORMATS)
def test_every_kind_of_stage_under_the_sanitizers(tmp_path, number, optimize):
    shape = "held" if (list(FORMATS).index(number) + (optimize == "size")) % 2 else "once"
    build = write_build(SHAPES[shape](), tmp_path, number, optimize=optimize)
    assert plays_back(build, sanitizers())


@pytest.mark.slow
@settings(derandomize=True, max_examples=12, deadline=None, database=None)
@given(
    seed=st.integers(0, 10_000),
    growth=st.sampled_from([None, 0.0, 0.2]),
    number=st.sampled_from(list(FORMATS)),
    optimize=st.sampled_from(["speed", "size"]),
)
def test_random_plants_graphs_and_sizes_under_the_sanitizers(seed, growth, number, optimize):
    design = quick_design(random_problem(seed, growth=growth))
    with tempfile.TemporaryDirectory() as folder:
        assert plays_back(write_build(design, folder, number, optimize=optimize), sanitizers())


@pytest.mark.parametrize("optimize", ["speed", "size"])
def test_q31_without_a_long_multiply_never_overflows(tmp_path, optimize):
    build = write_build(SHAPES["once"](), tmp_path, "q31", optimize=optimize)
    assert plays_back(build, [*sanitizers(), "-DESTIMESH_NO_LONG_MULTIPLY"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("compiler", "portable"), [("gcc", []), ("clang", []), ("gcc", ["-DESTIMESH_PORTABLE"])]
)
def test_flags_that_allow_fused_multiply_add_change_no_bit(tmp_path, compiler, portable):
    need(compiler)
    cpu = Path("/proc/cpuinfo")
    if not cpu.exists() or " fma " not in cpu.read_text():
        pytest.skip("this test runs on x86 processors with fused multiply-add")
    flags = ["-std=gnu11", "-O2", "-mfma", "-ffp-contract=fast", *portable]
    build = write_build(example_design("tclab"), tmp_path)
    assert plays_back(build, flags, [compiler])
    for header in tmp_path.glob("*/estimesh_f32.h"):
        text = header.read_text().replace("ESTIMESH_ROUNDED(product);", "")
        header.write_text(text.replace("ESTIMESH_PRODUCT product", "float product"))
    assert not plays_back(build, flags, [compiler]), "without the defence these flags do fuse"


# The host's compiler may be zig, which takes -Ofast for a mere level and keeps exact arithmetic.
@pytest.mark.parametrize(
    ("flag", "compiler"), [("-ffast-math", []), ("-ffinite-math-only", []), ("-Ofast", ["gcc"])]
)
def test_fast_math_is_a_compile_error(tmp_path, flag, compiler):
    need(*compiler)
    build = write_build(SHAPES["bare"](), tmp_path)
    with pytest.raises(CheckError, match="-ffast-math change"):
        plays_back(build, [flag], compiler, steps=8)
