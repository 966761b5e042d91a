"""The modelled cycles, against the manuals' own examples and against rp2040js."""

import json
import subprocess
from pathlib import Path

import pytest

from estimesh.firmware.compilers.elf import read_elf
from estimesh.firmware.compilers.objects import compile_node
from estimesh.firmware.compilers.targets import TARGETS
from estimesh.firmware.compilers.toolchain import find_toolchain
from estimesh.harness.engines.emulator import Emulator
from support.builds import write_build
from support.shapes import SHAPES
from support.tools import npm_package

M0, M4 = TARGETS["cortex-m0plus"], TARGETS["cortex-m4f"]

# r0 points at zeros, and r1 is 0.
ON_THE_M4 = {
    "adds r1, #1; mul r1, r1, r1; smlal r2, r3, r1, r1; smlad r2, r1, r1, r2": 4,
    "udiv r2, r0, r0": 12,
    "ldr r2, [r0]": 2,
    "ldr r2, [r0]; ldr r3, [r0, #4]": 3,
    "ldr r2, [r0, r1]; ldr.w r3, [r0]; ldrsh r12, [r0, #4]": 4,
    "ldr r2, [r0]; ldr r3, [r0, r2]": 4,
    "ldr r2, [r0, r1]; str r2, [r0, #20]": 3,
    "ldr r2, [r0, r1]; str r3, [r0, r1]": 3,
    "strb r2, [r0, #1]; str.w r12, [r0, #4]": 2,
    "str.w r12, [r0, r1]": 2,
    "ldrd r2, r3, [r0]; strd r2, r3, [r0]": 6,
    "ldm r0, {r1, r2, r3, r12}": 5,
    "push {r4, r5}; pop {r4, r5}": 6,
    "cmp r1, #0; bne 1f; nop; 1:": 3,
    "cmp r1, #0; beq 1f; nop; 1:": 4,
    "vldr s0, [r0]; vstr s1, [r0]; vldr d1, [r0]": 7,
    "vldmia r0!, {s0-s4}; vpush {d8}; vpop {d8}": 12,
    "vmul.f32 s0, s1, s2; vadd.f32 s3, s3, s4": 2,
    "vmul.f32 s1, s0, s2; vadd.f32 s3, s3, s1": 3,
    "vsub.f32 s17, s0, s2; vstr s17, [r0]": 4,
    "vcvt.s32.f32 s3, s0; vmov r2, s3": 3,
    "vmla.f32 s0, s1, s2; vfma.f32 s3, s1, s2": 6,
    "vdiv.f32 s0, s1, s2; vsqrt.f32 s3, s1": 28,
    "vmov.f32 s0, #1.0; vneg.f32 s1, s0; vcmp.f32 s1, #0; vmrs APSR_nzcv, fpscr": 4,
    "vmov r2, r3, d0": 2,
}


def test_the_m4_takes_what_its_manual_lists(tmp_path):
    names = {f"case{i}": code for i, code in enumerate(ON_THE_M4)}
    text = [f".global {name}; .thumb_func; {name}: {code}; bx lr" for name, code in names.items()]
    (tmp_path / "cases.S").write_text("\n".join([".syntax unified", *text, ""]))
    tools = find_toolchain(M4)
    objects = [tools.compile(tmp_path / "cases.S", tmp_path / "cases.o")]
    core = Emulator(M4, read_elf(tools.link(objects, tmp_path / "cases.elf", entry="case0")))
    leaving = 3
    assert {
        code: core.measure(name, core.allocate(64), 0).cycles - leaving
        for name, code in names.items()
    } == ON_THE_M4


@pytest.mark.parametrize("number", ["f32", "q31"])
def test_the_m0plus_takes_as_long_as_in_rp2040js(number, tmp_path):
    """The self-test makes every call of a node, and in f32 it runs the software floats."""
    build = write_build(SHAPES["bare"](), tmp_path, number)
    program, tools = build.network.nodes[1], find_toolchain(M0)
    script, entry = tmp_path / "flash.ld", f"{program.prefix}_selftest"
    sections = ".text 0x10000000 : { *(.text* .rodata*) } /DISCARD/ : { *(.ARM.ex*) }"
    script.write_text(f"SECTIONS {{ {sections} }}")
    files = compile_node(build, program, tools, tmp_path).files
    elf = read_elf(tools.link(files, tmp_path / "node.elf", entry=entry, script=script))
    job = {
        "memory": [(s.address, s.data.hex()) for s in elf.segments],
        "calls": [[elf.symbols[entry].address]],
    }
    command = ["node", Path(__file__).with_name("cycles.js"), npm_package("rp2040js")]
    done = subprocess.run(
        command, input=json.dumps(job), capture_output=True, text=True, timeout=60, check=True
    )
    core = Emulator(M0, elf)
    cost = core.measure(entry)
    # The manual gives each register of a PUSH a cycle. rp2040js leaves out that of LR.
    pushes = sum(n for at, n in cost.executed.items() if core.read(at, 2)[1] == 0xB5)
    assert cost.cycles - pushes == int(done.stdout) > 1.2 * cost.instructions > 10_000
