"""Any order of calls, on any traffic, gives the reference's results after every call."""

from dataclasses import replace

import numpy as np
import pytest

from estimesh.codegen.lowering import carries
from estimesh.codegen.lowering.lower import lower
from estimesh.codegen.micropython.printer import print_module
from estimesh.codegen.program.program import Status
from estimesh.codegen.protocol import frames
from estimesh.codegen.protocol.frames import Receipt
from estimesh.harness.engines.micropython import MicroPythonNode, open_driver
from estimesh.harness.engines.micropython_calls import MicroPythonCalls
from estimesh.harness.engines.micropython_process import find_interpreters
from support.interpreters import interpreter, paths
from support.lockstep import Pair, Walk, plain
from support.shapes import CROWDS, FEATURES, SHAPES


def rare_events(pair):
    """What a walk seldom meets: a stranger's frame, and values at the edges with no radio."""
    program, number = pair.program, pair.program.number
    top = number.highest if number.fixed else np.finfo(number.dtype).max
    for sender in program.schedule.neighbours:
        for design in (replace(program, fingerprint=1), program):
            values = np.array([32767 if program.wire.short else top])
            pair.call("receive", frames.encode(design, sender, 0, values))
    for turn, signs in enumerate(np.random.default_rng(0).choice([1, -1], (30, 12))):
        x, y, u = (
            (top * np.resize(signs, len(signals))).astype(number.dtype)
            for signals in (program.states, program.sensors, program.inputs)
        )
        pair.call("seed", x // (1 + turn % 3))
        for call in [("step", y, u)] if turn % 2 else [("correct", y, u), ("predict", u)]:
            pair.call(*call)
        pair.call("memory")
        pair.call("send")


def walk(programs, optimize, spells=4, using=None, seed=0):
    """The names of the flags and receipts that came up. In fixed point the heap is locked."""
    number, scripts = programs[0].number, [(program, []) for program in programs]
    seen = Walk(scripts, seed).run(spells)
    for program, script in scripts:
        rare_events(Pair(program, script, seen))
    modules = [print_module(program, optimize) for program in programs]
    with open_driver(number, using or interpreter(number.name), modules) as process:
        for (program, script), module in zip(scripts, modules, strict=True):
            for viper in [False] if using else paths(number.name):
                node = MicroPythonNode(program, process)
                node.load(module, viper)
                for start in range(0, len(script), 500):
                    part = script[start : start + 500]
                    answers = MicroPythonCalls(node).batch([call for call, _ in part])
                    for (call, wanted), got in zip(part, answers, strict=True):
                        assert plain(got) == wanted, (program.name, viper, start, call)
    return set(seen)


@pytest.mark.parametrize(
    ("shape", "number", "optimize"),
    [
        ("guarded", "q15", "speed"),
        ("guarded", "q31", "size"),
        ("guarded", "f32", "speed"),
        ("short", "q15", "size"),
        ("short", "q31", "speed"),
        ("short", "f32", "size"),
        ("local", "q15", "speed"),
        ("local", "f64", "size"),
        ("strided", "q31", "size"),
    ],
)
def test_every_feature(monkeypatch, shape, number, optimize):
    monkeypatch.setattr(carries, "_BUDGET", 0)
    network = lower(FEATURES[shape](), number)
    seen = walk(network.nodes, optimize)
    if shape == "guarded":
        rare = {"NON_FINITE", "RESET"} if network.number.fixed else {"SATURATED"}
        assert {each.name for each in (*Status, *Receipt)} - rare <= seen
        assert "CLEAN" in seen


@pytest.mark.parametrize("shape", CROWDS)
def test_wide_node_ids(shape):
    assert "ACCEPTED" in walk(lower(CROWDS[shape](), "q15").nodes[-2:], "speed", 2)


def test_the_float_guard_of_released_designs():
    programs = [replace(each, summed_guard=True) for each in lower(SHAPES["held"](), "f32").nodes]
    assert "RESET" in walk(programs[:2], "size", 3)


@pytest.mark.parametrize("shape", ["guarded", "short"])
def test_no_call_needs_more_than_31_bits(shape):
    programs = lower(FEATURES[shape](), "q31").nodes[:2]
    assert "STALE" in walk(programs, "speed", using=find_interpreters()[-1])
