"""The static library, linked into firmware that another compiler made with other settings."""

import pytest

from estimesh.firmware.compilers.elf import read_elf
from estimesh.firmware.compilers.targets import TARGETS, with_float_abi
from estimesh.firmware.compilers.toolchain import find_toolchain
from estimesh.harness.engines.emulator import Emulator
from support.devices import estimesh
from support.tools import need, run

M4 = TARGETS["cortex-m4f"]
CORE = ["arm-none-eabi-gcc", "-mcpu=cortex-m4", "-mthumb", "-mfpu=fpv4-sp-d16"]
FIRMWARE = """
#include "tclab_left.h"
enum own { OWN };
int use(enum own unused)
{
    tclab_left_t node;
    const uint8_t frame[1] = {0};
    tclab_left_init(&node);
    const estimesh_receipt_t receipt = tclab_left_receive(&node, frame, 1);
    /* A float that comes back in the wrong register would not be this one. */
    const bool passed = tclab_left_innovation_std(0) == (float)STD && tclab_left_selftest();
    return 100 * sizeof(receipt) + 10 * receipt + passed;
}
"""


@pytest.mark.parametrize(
    ("options", "abi"),
    [
        ([], "hard"),
        (["--cc", "arm-none-eabi-gcc", "--float-abi", "softfp"], "softfp"),
        (["--cc", "arm-none-eabi-gcc -mfloat-abi=soft"], "soft"),
    ],
)
def test_either_size_of_enum_and_each_float_abi(tclab, tmp_path, options, abi):
    need(CORE[0])
    build, lib = tclab("f32"), tmp_path / "out/left/lib"
    chosen = ["--node", "left", "--target", "cortex-m4f", "--bundle", "cmake", *options]
    status, result = estimesh("package", build.folder, *chosen, "-o", tmp_path / "out")
    assert (status, result["float_abi"]) == (0, abi), result
    (tmp_path / "use.c").write_text(FIRMWARE)
    for enums in ("-fshort-enums", "-fno-short-enums"):
        # The C library has short enums, and so is not linked. The node needs none.
        said = run(
            *(*CORE, f"-mfloat-abi={abi}", enums, "-nostdlib", "-Wl,-e,use,--gc-sections"),
            *(f"-DSTD={build.node('left').innovation_std[0]!s}f", f"-I{lib}", tmp_path / "use.c"),
            *(lib / "libtclab_left.a", "-Wl,--unresolved-symbols=ignore-all", "-lgcc"),
            *("-o", tmp_path / "use.elf"),
        )
        assert "libtclab_left" not in said
        assert Emulator(M4, read_elf(tmp_path / "use.elf")).call("use") == 421


def test_ziglang_uses_the_fpu_under_softfp(tmp_path):
    need("arm-none-eabi-objdump")
    toolchain = find_toolchain(with_float_abi(M4, "softfp"))
    (source := tmp_path / "f.c").write_text("float f(float a, float b) { return a * b; }")
    code = run("arm-none-eabi-objdump", "-d", toolchain.compile(source, tmp_path / "f.o"))
    assert (toolchain.float_abi, "vmul.f32" in code, "r1" in code) == ("softfp", True, True)
