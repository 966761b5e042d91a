"""The core-specific paths keep the bits under the compilers and flags that users bring."""

from pathlib import Path

import pytest

from estimesh import runtime_c
from estimesh.firmware.compilers.elf import read_elf
from estimesh.firmware.compilers.targets import TARGETS
from estimesh.firmware.compilers.toolchain import find_toolchain
from estimesh.harness.checks.scenarios import scenarios
from estimesh.harness.engines.emulated import compare_emulated
from estimesh.harness.engines.emulator import Emulator
from support.builds import STRICT, write_build
from support.shapes import SHAPES
from support.tools import need

PATHS = [
    ("cortex-m4f", "f32"),
    ("cortex-m4f", "q31"),
    ("cortex-m4f", "q15"),
    ("cortex-m0plus", "f32"),
    ("cortex-m0plus", "q31"),
    ("cortex-m0plus", "q15"),
]


@pytest.mark.slow
@pytest.mark.parametrize("optimize", ["speed", "size"])
@pytest.mark.parametrize(("core", "number"), PATHS)
def test_gcc_with_every_warning_and_a_frame_pointer(tmp_path, core, number, optimize):
    need("arm-none-eabi-gcc")
    flags = [*STRICT, "-fno-omit-frame-pointer", "-ffp-contract=fast", "-DESTIMESH_NO_SELFTEST"]
    build = write_build(SHAPES["once"](), tmp_path, number, optimize=optimize)
    toolchain = find_toolchain(TARGETS[core], optimize, " ".join(["arm-none-eabi-gcc", *flags]))
    assert compare_emulated(build, toolchain, scenarios(build.design, build.network, 24)) is None


def test_the_cortex_m0s_own_floats_round_as_the_compilers_do(tmp_path):
    tools, source = (
        find_toolchain(TARGETS["cortex-m0plus"]),
        Path(__file__).with_name("own_float.c"),
    )
    code = tools.compile(source, tmp_path / "compare.o", includes=[runtime_c.FOLDER])
    elf = read_elf(tools.link([code], tmp_path / "compare.elf", entry="compare"))
    assert {"estimesh_add", "estimesh_product"} <= set(elf.symbols)
    core = Emulator(tools.target, elf)
    assert not any(core.call("compare", seed * 2654435761 % 2**32, 1000) for seed in range(1, 60))
