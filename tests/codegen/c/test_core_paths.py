"""The core-specific paths keep the bits under the compilers and flags that users bring."""

import pytest

from estimesh.firmware.compilers.targets import TARGETS
from estimesh.firmware.compilers.toolchain import find_toolchain
from estimesh.harness.checks.scenarios import scenarios
from estimesh.harness.engines.emulated import compare_emulated
from support.builds import STRICT, write_build
from support.shapes import SHAPES
from support.tools import need

PATHS = [
    ("cortex-m4f", "f32"),
    ("cortex-m4f", "q31"),
    ("cortex-m4f", "q15"),
    ("cortex-m0plus", "q31"),
    ("cortex-m0plus", "q15"),
]


@pytest.mark.parametrize("optimize", ["speed", "size"])
@pytest.mark.parametrize(("core", "number"), PATHS)
def test_gcc_with_every_warning_and_a_frame_pointer(tmp_path, core, number, optimize):
    need("arm-none-eabi-gcc")
    flags = [*STRICT, "-fno-omit-frame-pointer", "-ffp-contract=fast", "-DESTIMESH_NO_SELFTEST"]
    build = write_build(SHAPES["once"](), tmp_path, number, optimize=optimize)
    toolchain = find_toolchain(TARGETS[core], optimize, " ".join(["arm-none-eabi-gcc", *flags]))
    assert compare_emulated(build, toolchain, scenarios(build.design, build.network, 24)) is None
