"""The compile matrix: each cell gives the reference's bits, or an error that names the flag.

A cell builds a node with one compiler and set of flags, runs its self-test and its conversions, and
then steps it against the reference through the protocol of `hil`. By default the cells cover each
flag on each compiler that has it. With ESTIMESH_MATRIX=full every combination runs.
"""

import itertools
import os
import shlex
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from pathlib import Path

import pytest

from estimesh import generate
from estimesh.codegen.program.numbers import to_raw
from estimesh.codegen.templating import render_template
from estimesh.design.errors import CheckError
from estimesh.firmware.bundles.node_sources import node_sources
from estimesh.firmware.compilers.commands import run_tool
from estimesh.firmware.compilers.toolchain import find_toolchain, zig_command
from estimesh.firmware.images.boards import FOLDER, find_board
from estimesh.firmware.images.image import build_binaries
from estimesh.harness.hil.device import DeviceNode
from estimesh.harness.hil.emulated_board import EmulatedBoard
from estimesh.harness.hil.lines import ProcessLine
from estimesh.harness.hil.link import Link
from estimesh.harness.hil.session import run_hil, simulated_runs
from support.avr import Avr
from support.shapes import FEATURES
from support.tools import need, run

HERE = Path(__file__).parent
STEPS = 20
LEVELS = ("-O0", "-Og", "-O1", "-O2", "-O3", "-Os", "-Ofast", "-O2 -flto")
FRAME, PIC = "-fno-omit-frame-pointer", "-fPIC"
R9, R10 = "-ffixed-r9", "-fPIC -msingle-pic-base -mpic-register=r10"
ARM = "arm-none-eabi-gcc"
EXTRAS = {
    ("gcc", "host"): ("", FRAME, PIC, "-fshort-enums"),
    ("clang", "host"): ("", FRAME, PIC, "-fshort-enums"),
    (ARM, "m4"): ("", FRAME, PIC, R9, R10, f"{FRAME} {R9} {R10}", "-mfloat-abi=softfp"),
    (ARM, "m0"): ("", FRAME, PIC, R9, f"{FRAME} {R9} {R10}"),
    ("clang", "m4"): ("", FRAME, PIC, R9, f"{FRAME} {R9} {PIC}", "-mfloat-abi=softfp"),
    ("clang", "m0"): ("", FRAME, PIC, R9),
    ("avr-gcc", "avr"): ("", FRAME, "-fshort-enums"),
}
CELLS = [
    ("gcc", "host", "f32", f"-O2 -flto {PIC}"),
    ("gcc", "host", "f64", f"-O0 {FRAME}"),
    ("gcc", "host", "q31", "-Ofast -fshort-enums"),
    ("gcc", "host", "q15", "-Os"),
    ("gcc", "host", "f32", "-Ofast"),
    ("clang", "host", "f32", f"-Os {PIC} {FRAME}"),
    ("clang", "host", "q31", "-O0"),
    ("clang", "host", "q15", "-Ofast -flto"),
    ("clang", "host", "f64", "-Ofast"),
    (ARM, "m4", "q31", f"-O2 {R10}"),
    (ARM, "m4", "q31", f"-O0 {R9}"),
    (ARM, "m4", "q31", f"-Og {FRAME} {R9} {R10}"),
    (ARM, "m4", "q31", f"-Os -flto {FRAME} {R9}"),
    (ARM, "m4", "q15", f"-Ofast {FRAME} {R9} {R10}"),
    (ARM, "m4", "f32", f"-O3 -flto {PIC} -mfloat-abi=softfp"),
    (ARM, "m4", "f32", "-Ofast"),
    (ARM, "m0", "q31", f"-O1 {FRAME} {R9} {R10}"),
    (ARM, "m0", "q15", f"-Os {FRAME} {PIC}"),
    ("clang", "m4", "q31", f"-O2 {FRAME} {R9} {PIC}"),
    ("clang", "m4", "q15", "-Ofast -flto"),
    ("clang", "m4", "f32", f"-O0 {R9}"),
    ("clang", "m0", "q31", f"-Os {FRAME} {PIC}"),
    ("avr-gcc", "avr", "q15", "-O0"),
    ("avr-gcc", "avr", "q15", f"-Ofast {FRAME}"),
    ("avr-gcc", "avr", "q31", "-Os -flto -fshort-enums"),
    ("avr-gcc", "avr", "f32", "-Os"),
    ("avr-gcc", "avr", "f32", "-Ofast"),
]
if os.environ.get("ESTIMESH_MATRIX") == "full":
    CELLS = [
        (compiler, core, number, f"{level} {extra}".strip())
        for (compiler, core), extras in EXTRAS.items()
        for number, level, extra in itertools.product(("q15", "q31", "f32"), LEVELS, extras)
    ]


def busiest(build):
    return max(build.network.nodes, key=lambda program: len(program.neighbours))


def cell_sources(build):
    """The node's package, with cell.h as a part of its self-test."""
    program = busiest(build)
    sources, prefix, sensor = node_sources(build, program), program.prefix, program.sensors[:1]
    usual = sensor[0].offset + 3.25
    head = f"""
#include "{prefix}.h"
#define NAME(x) {prefix}_##x
#define MACRO(x) {prefix.upper()}_##x
#define FIXED {program.number.fixed:d}
#define USUAL {usual}
#define COUNTS {to_raw(program.number, sensor, [usual])[0]}
{(HERE / "cell.h").read_text()}
#define {prefix}_diagnose() (conversions_hold() ? {prefix}_diagnose() : ESTIMESH_FAULTY)
"""
    name = f"{prefix}_hil.c"
    return replace(sources, files=sources.files | {name: head.encode() + sources.files[name]})


def arm_board(sources, core, cc):
    """The image that `package --cc` would make."""
    board = find_board(None, {"m4": "mps2-an386", "m0": "microbit"}[core])
    elf = build_binaries(sources, board, find_toolchain(board.target, cc=cc)).elf
    return EmulatedBoard(board, elf)


def lld(folder):
    """The flag with which Debian's clang finds a linker that reads its LTO objects."""
    script = folder / "ld.lld"
    script.write_text(f'#!/bin/sh\nexec {shlex.quote(zig_command()[0])} ld.lld "$@"\n')
    script.chmod(0o755)
    return f"--ld-path={script}"


def start(sources, compiler, core, flags, folder, stack):
    """A Line to the node, built in that way."""
    if compiler == "clang":
        flags += f" -Qunused-arguments {lld(folder)}"
    if core in ("m4", "m0"):
        if compiler == "clang":
            need(ARM)
            cpu = "-mcpu=cortex-m0plus" if core == "m0" else "-mcpu=cortex-m4 -mfpu=fpv4-sp-d16"
            abi = "soft" if core == "m0" else "softfp" if "softfp" in flags else "hard"
            options = [*cpu.split(), "-mthumb", f"-mfloat-abi={abi}"]
            libraries = [run(ARM, *options, f"-print-file-name=lib{n}.a") for n in ("c", "gcc")]
            flags += "".join(f" -Wl,{library.strip()}" for library in libraries)
        return arm_board(sources, core, f"{compiler} {flags}")
    main = render_template("package/hil/main.c.j2", program=sources.program).encode()
    for name, content in (sources.files | {"main.c": main}).items():
        (folder / name).write_bytes(content)
    chip = ["-mmcu=atmega2560"] if core == "avr" else []
    files = [*sources.compiled, "main.c", HERE / "serial.c", f"-I{FOLDER}"]
    run_tool([compiler, *chip, *flags.split(), *files, "-o", "node"], "no program", folder)
    if core == "avr":
        return Avr(folder / "node", "atmega2560")
    return stack.enter_context(closing(ProcessLine([folder / "node"])))


def check(build, line, steps=STEPS):
    """The device's report, once it has agreed with the reference."""
    device = DeviceNode(busiest(build), Link(line, timeout=600, baud=115200))
    result = run_hil(build.network, [device], partial(simulated_runs, build, steps))
    assert (result.failure, result.steps) == (None, steps)
    [report] = result.devices.values()
    assert report.self_test == "passed"
    return report


@pytest.mark.slow
@pytest.mark.parametrize(("compiler", "core", "number", "flags"), CELLS)
def test_cell(tclab, tmp_path, compiler, core, number, flags):
    need(compiler)
    build = tclab(number)
    with ExitStack() as stack:
        arguments = cell_sources(build), compiler, core, flags, tmp_path, stack
        if "-Ofast" in flags and not build.network.number.fixed:
            with pytest.raises(CheckError, match=r"error: .*estimesh.*-Ofast"):
                start(*arguments)
        else:
            check(build, start(*arguments))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shape", "compiler", "core", "number", "flags"),
    [
        ("short", "avr-gcc", "avr", "q31", "-Os"),
        ("local", "avr-gcc", "avr", "f32", "-Os"),
        ("strided", "avr-gcc", "avr", "q15", "-Os"),
        ("short", ARM, "m4", "q15", f"-O2 {FRAME} {R9} {R10}"),
    ],
)
def test_cell_with_the_features_that_tclab_lacks(tmp_path, shape, compiler, core, number, flags):
    need(compiler)
    build = generate(FEATURES[shape](), tmp_path / "build", number=number)
    with ExitStack() as stack:
        line = start(cell_sources(build), compiler, core, flags, tmp_path, stack)
        check(build, line, steps=200)
    if core == "avr":
        copied = sum(len(s.data) for s in line.elf.segments if s.writable)
        assert copied == 16, "no constant is in RAM but the patterns of cell.h"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shape", "number"), [(None, "q15"), (None, "q31"), ("short", "f32"), (None, "f64")]
)
def test_the_picos_float_routines(tclab, tmp_path, shape, number):
    """They take NaN for infinity and flush subnormals, which the self-test reports as no fault."""
    need(ARM)
    calls = ["add", "sub", "mul", "div", "cmpeq", "cmplt", "cmple", "cmpge", "cmpgt"]
    wraps = ",".join(f"--wrap=__aeabi_{kind}{call}" for kind in "fd" for call in calls)
    build = generate(FEATURES[shape](), tmp_path, number=number) if shape else tclab(number)
    sources = cell_sources(build)
    sources.files["pico_float.c"] = (HERE / "pico_float.c").read_bytes()
    report = check(build, arm_board(sources, "m0", f"{ARM} -Wl,{wraps}"), steps=150)
    assert report.flushes == number.startswith("f")
