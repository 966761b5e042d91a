"""Rows at the Program's limits allocate nothing, and large plants fit the compilers."""

import subprocess
import sys
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from estimesh.codegen.lowering.lower import lower
from estimesh.codegen.lowering.rounding import accumulator_share
from estimesh.codegen.micropython.printer import module_file, print_module, viper_only
from estimesh.codegen.program.numbers import Signal
from estimesh.codegen.program.program import MOST_TERMS, ROW_BITS, Block, Stage
from estimesh.codegen.program.reference import ReferenceNode
from estimesh.design.errors import CheckError
from estimesh.design.synthesis import design_network
from estimesh.firmware.bundles.micropython import precompile
from estimesh.harness.checks.compare import difference
from estimesh.harness.engines.micropython import MicroPythonNode, open_driver
from estimesh.harness.engines.micropython_process import find_interpreters
from estimesh.harness.engines.node import DirectNode
from support.builds import write_build
from support.designs import make_problem
from support.interpreters import mismatches, run_script
from support.shapes import FEATURES, SHAPES

ARCHITECTURES = ["armv6m", "armv7emsp", "xtensa", "xtensawin", "rv32imc"]


def limit_row(number, shift, terms, signs):
    """The largest coefficients that the limits allow. In q31 their low bytes are all but full."""
    if number.bits == 16:
        row = np.full(terms, ((2**30 - 1 - 2**shift) >> 15) // terms) * signs
    else:
        row = np.full(terms, ((2**ROW_BITS - 1) // terms - 255) // 256 * 256) * signs + 255
    assert 0.95 < accumulator_share(row, shift, number) < 1
    return row


def at_the_limits(number, shifts, terms):
    """A node with a row per shift, once without a base and once added to the state."""
    program = lower(SHAPES["bare"](), number).nodes[0]
    patterns = [np.ones(terms, int), -np.ones(terms, int), (-1) ** np.arange(terms)]
    rows = [limit_row(program.number, s, terms, patterns[i % 3]) for i, s in enumerate(shifts)]
    blocks = (Block("u", np.array(rows)),)
    stages = (
        Stage("measure", "innovation = y", "innovation", "y", (), (0,)),
        Stage("correct", "corrected = x", "corrected", "x", (), (0,) * len(shifts)),
        Stage("output", "z = G u", "z", None, blocks, tuple(shifts)),
        Stage("predict", "x = x + G u", "x", "x", blocks, tuple(shifts), carry=number == "q15"),
    )
    signals = tuple(Signal(f"s{i}", 0.0) for i in range(max(terms, len(shifts))))
    per_row = signals[: len(shifts)]
    return replace(program, inputs=signals[:terms], states=per_row, outputs=per_row, stages=stages)


def extreme_inputs(number, terms):
    """Both ends of the range and of each half, in the rows' own patterns, then every size."""
    top, rng = number.highest, np.random.default_rng(0)
    edges = [top, -top, 0, -1] + ([top - 65535, 65535 - top, 65535] if number.bits == 32 else [])
    for edge in edges:
        yield np.full(terms, edge)
        yield edge * (-1) ** np.arange(terms)
    for bits in range(number.bits):
        yield rng.integers(-top, top, terms) >> bits


@pytest.mark.parametrize("number", ["q15", "q31"])
def test_rows_at_the_limits_are_exact_and_allocate_nothing(number):
    """The harness locks the heap around receive, step and send. One interpreter has 31-bit small
    integers, and the other viper."""
    shifts = list(range(29 if number == "q15" else 32))
    programs = [at_the_limits(number, shifts[i : i + 8], 3) for i in range(0, 32, 8)]
    programs += [at_the_limits(number, shifts[i::3], 1) for i in range(3)]
    programs += [at_the_limits(number, [0, 9, 28], MOST_TERMS), at_the_limits(number, [20], 60)]
    modules = [(p, print_module(p, optimize)) for p in programs for optimize in ("speed", "size")]
    for interpreter in find_interpreters():
        with open_driver(programs[0].number, interpreter, [m for _, m in modules]) as process:
            for program, module in modules:
                nodes = DirectNode(ReferenceNode(program)), MicroPythonNode(program, process)
                nodes[1].load(module, interpreter.viper)
                for u in extreme_inputs(program.number, len(program.inputs)):
                    seed = np.resize(u, len(program.states))
                    replies = [(n.start(None, seed), n.step([], u[:1], u))[1] for n in nodes]
                    assert difference(program, *replies) is None


def test_the_locked_heap_does_catch_an_integer_of_more_than_31_bits():
    small = find_interpreters()[-1]
    if "31-bit" not in small.name:
        pytest.skip("this test is for the WebAssembly interpreter")
    program = at_the_limits("q15", [10], 1)
    module = print_module(program, "speed").replace(
        "\n    return status\n", "\n    return u0 << 16 & 0\n", 1
    )
    with open_driver(program.number, small, [module]) as process:
        node = MicroPythonNode(program, process)
        node.load(module, False)
        node.step([], [0], [2**14 - 1])
        with pytest.raises(CheckError, match=r"MemoryError.*heap is locked in line \d+"):
            node.step([], [0], [2**14])


@cache
def dense(states):
    """Two nodes that poll each other, around a plant with no zero in it."""
    rng = np.random.default_rng(states)
    A = rng.normal(size=(states, states))
    A *= 0.8 / np.abs(np.linalg.eigvals(A)).max()
    plant = {"time": "discrete", "A": A, "E": 0.1 * np.eye(states), "state_range": 4}
    C = rng.normal(size=(2, 1, states))
    nodes = [{"C": C[i], "noise_std": 0.1, "listens_to": [1 - i]} for i in range(2)]
    return design_network(make_problem(plant, nodes), brief=True)


@pytest.mark.parametrize("number", ["q15", "q31", "f32"])
def test_a_large_plant_gives_the_same_bits(tmp_path, number):
    assert not mismatches(write_build(dense(32), tmp_path, number, "micropython"), steps=12)


@pytest.mark.parametrize(
    ("number", "states"), [("q15", 16), ("q31", 7), ("q15", 32), ("q31", 32)], ids=str
)
def test_viper_compiles_for_every_core(tmp_path, number, states):
    """The smaller plants are about the largest whose viper is straight-line code."""
    program = lower(dense(states), number).nodes[0]
    module = print_module(program, "speed")
    assert ("x0" in viper_only(module).partition("@micropython.viper")[2]) == (states < 32)
    compiles_for_every_core(tmp_path, program, module)


@pytest.mark.parametrize(
    ("shape", "number", "optimize"), [("guarded", "q31", "size"), ("short", "q31", "speed")]
)
def test_viper_with_every_feature_compiles_for_every_core(tmp_path, shape, number, optimize):
    program = lower(FEATURES[shape](), number).nodes[0]
    compiles_for_every_core(tmp_path, program, print_module(program, optimize))


def compiles_for_every_core(tmp_path, program, module):
    for architecture in ARCHITECTURES:
        assert precompile(module_file(program), module, architecture)[2] >> 2, "holds native code"
    # In older releases, a jump in viper reaches only 2 KB on these cores.
    source = tmp_path / "node.py"
    source.write_text(viper_only(module))
    old = [sys.executable, "-m", "mpy_cross", "--compat", "1.20"]
    for architecture in ("armv6m", "xtensawin"):
        command = [*old, "-X", "heapsize=16M", f"-march={architecture}", source]
        done = subprocess.run(command, capture_output=True, text=True)
        assert (done.returncode, done.stdout + done.stderr) == (0, "")


def test_optimizing_for_size_gives_a_smaller_file(tmp_path):
    program = lower(SHAPES["once"](), "q31").nodes[0]
    fast, small = (precompile("m.py", print_module(program, o), None) for o in ("speed", "size"))
    assert len(small) < 0.8 * len(fast)
    (tmp_path / "m.mpy").write_bytes(small)
    assert run_script(tmp_path, "import m; print(m.STATES)") == "9\n"
