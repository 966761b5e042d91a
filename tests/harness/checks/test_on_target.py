from dataclasses import replace

import numpy as np
import pytest

import estimesh
from estimesh.codegen.program.numbers import FORMATS
from estimesh.firmware.compilers.targets import TARGETS
from estimesh.firmware.compilers.toolchain import find_toolchain
from estimesh.harness.checks.scenarios import scenarios
from estimesh.harness.checks.size import MeteredCalls, measure_node
from estimesh.harness.engines.emulated import compare_emulated, emulated_node
from estimesh.harness.engines.network import run_scenario
from estimesh.harness.engines.node import DirectNode
from support.builds import write_build
from support.designs import example_design
from support.devices import estimesh as run_command
from support.shapes import SHAPES
from support.tools import need

M4 = TARGETS["cortex-m4f"]


def mismatch(build, target, cc=None):
    runs = scenarios(build.design, build.network, 24, halves=True)
    return compare_emulated(build, find_toolchain(target, build.optimize, cc), runs)


def begin_step_with(build, statement):
    """Put a statement ahead of the first node's step."""
    program = build.network.nodes[0]
    source, p = build.c_sources(program)[0], program.prefix
    source.write_text(
        f"#define {p}_step real_step\n{source.read_text()}\n#undef {p}_step\n"
        f"uint16_t {p}_step({p}_t *f, const void *y, const void *u, void *z)\n"
        f"{{ {statement} return real_step(f, y, u, z); }}\n"
    )


@pytest.mark.parametrize("target", TARGETS.values(), ids=TARGETS)
@pytest.mark.parametrize("number", FORMATS)
def test_every_core_gives_the_references_bits(number, target, tmp_path):
    # Each format and each core meets both modes and both kinds of slot.
    row, column = list(FORMATS).index(number), list(TARGETS).index(target.name)
    optimize = "size" if (row + column) % 2 else "speed"
    design = SHAPES["held" if (row // 2 + column) % 2 else "once"]()
    assert mismatch(write_build(design, tmp_path, number, optimize=optimize), target) is None


@pytest.mark.slow
@pytest.mark.parametrize(
    ("number", "target"), [("f32", "cortex-m4f"), ("q15", "cortex-m4f"), ("q31", "cortex-m0plus")]
)
def test_gcc_gives_the_same_bits(number, target, tmp_path):
    need("arm-none-eabi-gcc")
    build = write_build(example_design("tclab"), tmp_path, number)
    assert mismatch(build, TARGETS[target], "arm-none-eabi-gcc -std=gnu11") is None


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("f->x[0] += 64;", 'first mismatch at step 0 (realistic signals), node "n0"'),
        ("((volatile char *)z)[64] = 0;", "at step 0 (realistic signals), test_n0_step crashed"),
        ("for (volatile int i = 1; i;) {}", "test_n0_step hung"),
        ("not C;", "failed to compile test_n0.c"),
    ],
)
def test_verify_finds_a_fault_that_only_one_core_has(fault, message, tmp_path):
    build = estimesh.generate(SHAPES["bare"](), tmp_path, number="q15")
    begin_step_with(build, f"\n#ifdef __riscv\n{fault}\n#endif\n")
    status, report = run_command("verify", tmp_path, "--target", "rv32imc")
    assert status == 1
    assert report["error"].startswith("C on an emulated rv32imc: ")
    assert message in report["error"]


@pytest.mark.slow
def test_verify_takes_all_targets_at_once(tmp_path):
    build = estimesh.generate(SHAPES["bare"](), tmp_path, number="q31")
    result = estimesh.verify(build, targets=["all"])
    assert result.passed
    assert [check.where.split()[-1] for check in result.checks[1:]] == list(TARGETS)


@pytest.mark.slow
def test_size_lists_every_target_and_node(tmp_path):
    estimesh.generate(SHAPES["bare"](), tmp_path)
    status, report = run_command("size", tmp_path)
    assert status == 0
    assert list(report["targets"]) == list(TARGETS)
    soft, hard = (report["targets"][t]["nodes"]["n0"] for t in ("cortex-m0plus", "cortex-m4f"))
    assert soft["instructions"] > 3 * hard["instructions"]
    status, one = run_command("size", tmp_path, "--target", "cortex-m4f", "--node", "n0")
    assert one["nodes"] == {"n0": hard}
    assert min(hard[key] for key in ("flash", "ram", "framing_flash", "self_test_flash")) > 0


@pytest.mark.parametrize("command", [["size"], ["verify", "--target", "all"]])
def test_micropython_is_not_cross_compiled(command, tmp_path):
    estimesh.generate(SHAPES["bare"](), tmp_path, language="micropython")
    status, report = run_command(*command, tmp_path)
    assert status == 2
    assert "--language c" in report["error"]


@pytest.mark.slow
def test_size_is_the_worst_step_of_a_settled_run(tmp_path):
    build = write_build(SHAPES["once"](), tmp_path, "q31")
    toolchain, programs = find_toolchain(M4), build.network.nodes
    nodes = [MeteredCalls(p, M4, emulated_node(build, p, toolchain).emulator.elf) for p in programs]
    realistic = scenarios(build.design, build.network, 40)[0]
    seeds = tuple(np.zeros(len(program.states), np.int32) for program in programs)
    seeded = replace(realistic, seeds=seeds)
    list(run_scenario(build.network, [DirectNode(node) for node in nodes], seeded))
    first, *steps = (cost.instructions for cost in nodes[0].costs["step"])
    size = measure_node(build, programs[0], toolchain)
    assert min(steps) < max(steps) <= size.instructions <= max(steps) + 12
    assert size.instructions < first <= size.instructions_with_faults


def test_size_sees_what_is_added_to_the_sources(tmp_path):
    build = write_build(SHAPES["bare"](), tmp_path, "q15")
    program, toolchain = build.network.nodes[0], find_toolchain(M4)
    before = measure_node(build, program, toolchain)
    memory = "static volatile char s[200], *volatile p = s; volatile char t[300]; *p = t[*p];"
    begin_step_with(build, memory + '__asm__ volatile(".rept 1000\\n nop\\n .endr");')
    after = measure_node(build, program, toolchain)
    assert 1000 <= after.instructions - before.instructions < 1030
    assert 2000 <= after.flash - before.flash < 2200
    assert after.ram - before.ram == 204
    assert 300 <= after.stack < 400
    assert abs(after.framing_flash - before.framing_flash) <= 8


@pytest.mark.slow
def test_a_six_state_step_takes_at_most_400_instructions(tmp_path):
    build = write_build(example_design("six_state"), tmp_path)
    for program in build.network.nodes:
        assert measure_node(build, program, find_toolchain(M4)).instructions <= 400
