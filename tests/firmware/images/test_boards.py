"""The packaged images, on emulators that model their whole boards, through a pty."""

import re
import shutil
import subprocess
from contextlib import contextmanager
from pathlib import Path

import pytest

from estimesh.firmware.images.boards import FOLDER
from support.devices import estimesh, hil_on_port, process_on_pty
from support.tools import need, npm_package

QEMU = {
    "microbit": ["qemu-system-arm", "-M", "microbit"],
    "mps2-an386": ["qemu-system-arm", "-M", "mps2-an386"],
    "riscv-virt": ["qemu-system-riscv32", "-M", "virt", "-bios", "none"],
}


def image(build, folder, kind, *options):
    status, result = estimesh("package", build.folder, "--node", "left", "-o", folder, *options)
    assert status == 0, result
    return folder / "left" / "image" / f"tclab_left.{kind}"


def hil(build, device):
    with device as port:
        return hil_on_port(build, "left", port, "--steps", 150)[1]


@contextmanager
def qemu(board, file):
    load = ["-device", f"loader,file={file}"] if file.suffix == ".hex" else ["-kernel", file]
    command = [*QEMU[board], "-display", "none", "-monitor", "none", "-serial", "pty", *load]
    command += ["-nic", "none"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield re.search(r"/dev/\S+", process.stdout.readline())[0]
        finally:
            process.kill()


def pico(uf2):
    return ["node", Path(__file__).with_name("pico.js"), npm_package("rp2040js"), uf2]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("board", "number", "kind", "cc"),
    [
        ("microbit", "q31", "hex", None),
        ("mps2-an386", "f32", "elf", None),
        ("mps2-an386", "q15", "bin", "arm-none-eabi-gcc"),
        ("riscv-virt", "f64", "elf", None),
    ],
)
def test_in_qemu(tclab, tmp_path, board, number, kind, cc):
    need(QEMU[board][0], *filter(None, [cc]))
    file = image(tclab(number), tmp_path, kind, "--board", board, *(["--cc", cc] if cc else []))
    result = hil(tclab(number), qemu(board, file))
    assert (result["ok"], result["steps"]) == (True, 150), result
    assert result["nodes"]["left"]["self_test"] == "passed"


@pytest.mark.parametrize(("number", "cc"), [("f32", None), ("q15", "arm-none-eabi-gcc")])
def test_the_uf2_boots_in_rp2040js(tclab, tmp_path, number, cc):
    need(*filter(None, [cc]))
    options = ["--target", "cortex-m0plus", *(["--cc", cc] if cc else [])]
    uf2 = image(tclab(number), tmp_path, "uf2", *options)
    result = hil(tclab(number), process_on_pty(pico(uf2)))
    assert (result["ok"], result["steps"]) == (True, 150), result
    assert result["nodes"]["left"]["self_test"] == "passed"


def own_board(name, folder, old, new):
    shutil.copytree(FOLDER / name, folder)
    text = (folder / "board.c").read_text()
    assert old in text
    (folder / "board.c").write_text(text.replace(old, new))
    return folder


def test_the_pico_emulation_notices_a_port_that_forgets_a_clock(tclab, tmp_path):
    board = own_board("pico", tmp_path / "board", "CLK_PERI_CTRL = 1u << 11;", "")
    uf2 = image(tclab(), tmp_path / "out", "uf2", "--board", board, "--target", "cortex-m0plus")
    run = subprocess.run(pico(uf2), input="", capture_output=True, text=True, timeout=600)
    assert "clk_peri" in run.stderr


def test_a_users_board_that_rounds_towards_zero_fails_the_self_test(tclab, tmp_path):
    need("qemu-system-arm")
    flush = """
        static volatile uint32_t mode = 3u << 22; /* so the start-up code must copy variables */
        __asm__ volatile("vmsr fpscr, %0" : : "r"(mode));
        UART_BAUDDIV ="""
    board = own_board("mps2-an386", tmp_path / "my board", "UART_BAUDDIV =", flush)
    file = image(tclab("f32"), tmp_path / "out", "bin", "--board", board, "--target", "cortex-m4f")
    result = hil(tclab("f32"), qemu("mps2-an386", file))
    assert (result["ok"], result["nodes"]["left"]["self_test"]) == (False, "failed")


def test_a_greeting_that_comes_before_the_uart_is_set_up(tclab, tmp_path):
    need("qemu-system-riscv32")
    start = "estimesh_board_init(void)\n{"
    until_a_byte_waits = "while ((*(volatile uint8_t *)0x10000005u & 1u) == 0u) {}"
    board = own_board("riscv-virt", tmp_path / "late", start, start + until_a_byte_waits)
    file = image(tclab("f64"), tmp_path / "out", "elf", "--board", board, "--target", "rv32imc")
    result = hil(tclab("f64"), qemu("riscv-virt", file))
    assert result["ok"], result
