import re
import shutil
from pathlib import Path

import pytest

from estimesh.design.errors import CheckError, InputError
from estimesh.firmware.compilers.elf import read_elf
from estimesh.firmware.compilers.targets import TARGETS, find_targets
from estimesh.firmware.compilers.toolchain import find_toolchain
from estimesh.harness.engines.emulator import Emulator
from support.tools import need

M0, M4, RV32 = TARGETS.values()
every_target = pytest.mark.parametrize("target", TARGETS.values(), ids=TARGETS)
SAMPLES = Path(__file__).with_name("samples.c")
FUNCTIONS = ("count_down", "leaf", "branching", "spin", "peek", "poke", "echo", "scale")


def link(toolchain, folder, **options):
    source = shutil.copy(SAMPLES, folder)
    objects = [toolchain.compile(Path(source), folder / "samples.o")]
    toolchain.archive(objects, folder / "samples.a")
    return toolchain.link(objects, folder / "samples.elf", entry="leaf", keep=FUNCTIONS, **options)


def emulate(target, folder, **options):
    return Emulator(target, read_elf(link(find_toolchain(target, **options), folder)))


def test_targets_are_taken_once_each_and_unknown_ones_are_named():
    assert find_targets(["rv32imc", "all"]) == (RV32, M0, M4)
    with pytest.raises(InputError, match=r'"avr".*cortex-m4f'):
        find_targets(["avr"])


@pytest.mark.slow
@every_target
def test_the_output_does_not_depend_on_the_folder(target, tmp_path):
    made = []
    for name in ("one", "other folder"):
        (folder := tmp_path / name).mkdir()
        link(find_toolchain(target), folder, strip=True)
        made.append({path.name: path.read_bytes() for path in folder.iterdir()})
    assert len(made[0]) == 4
    assert made[0] == made[1]


@pytest.mark.slow
@every_target
@pytest.mark.parametrize("optimize", ["speed", "size"])
def test_a_loop_of_two_instructions_is_counted_exactly(target, optimize, tmp_path):
    core = emulate(target, tmp_path, optimize=optimize)
    assert core.call("count_down", 3) == 0
    assert [core.measure("count_down", n).instructions for n in (1, 500)] == [3, 1001]


@every_target
def test_the_stack_covers_frames_that_are_reserved_and_barely_written(target, tmp_path):
    core = emulate(target, tmp_path)
    assert core.measure("count_down", 1).stack == 0
    assert 64 <= core.measure("leaf", 1).stack <= 64 + 16
    assert 400 <= core.measure("branching", 99).stack <= 400 + 32


@every_target
def test_hangs_and_wild_accesses_end_in_an_error(target, tmp_path):
    core = emulate(target, tmp_path)
    buffer = core.allocate(16)
    core.write(buffer + 12, b"\x07\0\0\0")
    for call, message in [
        (("spin",), "spin hung"),
        (("peek", 0), "peek crashed"),
        (("peek", buffer + 16), "peek crashed"),
        (("poke", core.elf.symbols["leaf"].address & ~3), "poke crashed"),
        (("absent",), "no function absent"),
    ]:
        with pytest.raises(CheckError, match=message):
            core.call(*call, limit=10_000)
    assert core.call("peek", buffer + 12) == 7


def test_the_m0_refuses_what_only_an_m4_can_do(tmp_path):
    m4, m0 = emulate(M4, tmp_path), emulate(M0, tmp_path)
    assert m4.call("scale", 10) == m0.call("scale", 10) == 15
    assert m4.measure("scale", 10).instructions < 10 < m0.measure("scale", 10).instructions
    with pytest.raises(CheckError, match="crashed"):
        Emulator(M0, m4.elf).call("scale", 10)
    with pytest.raises(CheckError, match="crashed"):
        m0.call("peek", m0.allocate(8) + 1)


@every_target
def test_a_whole_image_runs_in_slices_behind_a_device(target, tmp_path):
    core, given, echoed = emulate(target, tmp_path), list(range(20)), []
    core.map_device(
        0x4000_0000,
        4096,
        lambda offset: given.pop(0) if offset else len(given),
        lambda _offset, value: echoed.append(value),
    )
    core.reset(core.elf.symbols["echo"].address)
    core.run(30)
    assert 0 < len(echoed) < 20
    for _ in range(100):
        core.run(3)
    assert echoed == list(range(1, 21))


def test_a_compile_error_quotes_the_compiler(tmp_path):
    (source := tmp_path / "bad.c").write_text("int f(void) { return nothing; }")
    with pytest.raises(CheckError, match=r"(?s)compile bad\.c for cortex-m4f.*nothing"):
        find_toolchain(M4).compile(source, tmp_path / "bad.o")


@pytest.mark.parametrize("cc", ["", "no-such-compiler -O2", "'unclosed"])
def test_a_compiler_that_cannot_be_run_is_bad_input(cc):
    with pytest.raises(InputError, match=re.escape(repr(cc))):
        find_toolchain(M4, cc=cc)


def test_the_users_compiler_gets_the_cores_flags_and_then_its_own(tmp_path):
    need("arm-none-eabi-gcc")
    plain, tight = (emulate(M0, tmp_path, cc=f"arm-none-eabi-gcc {o}") for o in ("-O0", "-Os"))
    assert plain.call("scale", 10) == tight.call("scale", 10) == 15
    assert plain.measure("leaf", 1).instructions > tight.measure("leaf", 1).instructions
    with pytest.raises(InputError, match="cannot build for rv32imc"):
        find_toolchain(RV32, cc="arm-none-eabi-gcc")
