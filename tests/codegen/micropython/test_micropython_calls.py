"""Any order of calls, on any traffic, gives the reference's results after every call."""

from collections import Counter
from dataclasses import replace
from itertools import cycle

import numpy as np
import pytest

from estimesh.codegen.lowering.lower import lower
from estimesh.codegen.micropython.printer import print_module
from estimesh.codegen.program.numbers import to_raw
from estimesh.codegen.program.program import Status
from estimesh.codegen.program.reference import ReferenceNode
from estimesh.codegen.protocol import frames
from estimesh.codegen.protocol.frames import Frame, Receipt
from estimesh.harness.engines.micropython import MicroPythonNode, open_driver
from estimesh.harness.engines.micropython_calls import MicroPythonCalls
from estimesh.harness.engines.micropython_process import find_interpreters
from estimesh.harness.engines.network import extremes
from support.interpreters import interpreter, paths
from support.shapes import CROWDS, FEATURES, SHAPES


class Weather:
    """Calm spells, in which a node settles, between spells of each kind of trouble."""

    def __init__(self, network, program, rng):
        self.program, self.rng, self.edges = program, rng, extremes(network)
        self.clock, self.drift, self.spell = 0, Counter(), "calm"

    def calls(self, steps):
        rng, schedule = self.rng, self.program.schedule
        troubles = cycle(rng.permutation(["gaps", "jump", "wild", "radio", "clocks", "halves"]))
        for step in range(steps):
            if step % 20 == 0:
                self.spell = next(troubles) if step % 60 else "calm"
                yield from self._restart()
            for sender in schedule.neighbours:
                yield from (("receive", frame) for frame in self._frames(sender))
            y, u = self._samples(), self._signals(self.program.inputs)
            orders = ["s", "cp", "cp", "c", "p", "ccp", "cs"]
            for call in rng.choice(orders if self.spell == "halves" else orders[:2]):
                yield {"s": ("step", y, u), "c": ("correct", y, u), "p": ("predict", u)}[call]
            self.clock = (self.clock + 1) % schedule.wrap

    def _restart(self):
        rng, schedule = self.rng, self.program.schedule
        if rng.random() < 0.3:
            yield ("init",)
            self.clock *= int(rng.random() < 0.5)
        if rng.random() < 0.2 or self.spell == "wild":
            yield "seed", self._signals(self.program.states)
        if rng.random() < 0.4:
            poll = schedule.poll_every * int(rng.integers(4))
            self.clock = int(rng.choice([self.clock, poll, poll - 2, -9])) % schedule.wrap
            self.drift.clear()
            yield "set_step", self.clock

    def _signals(self, signals, spread=0.02):
        real = [signal.offset + spread * self.rng.normal() for signal in signals]
        raw = to_raw(self.program.number, signals, real)
        if self.spell == "wild":
            edges = self.rng.choice([*self.edges, *self.edges[:2]], len(raw))
            raw = np.where(self.rng.random(len(raw)) < 0.6, edges, raw)
        return raw

    def _samples(self):
        program, rng = self.program, self.rng
        raw = self._signals(program.sensors, 3 if self.spell == "jump" else 0.02)
        for i, source in enumerate(program.sampling):
            if self.spell == "wild" and source.valid and rng.random() < 0.3:
                end = np.clip(rng.choice(source.valid), self.edges[1], self.edges[0])
                raw[i] = end if program.number.fixed else np.nextafter(raw.dtype.type(end), 0)
            if self.clock % source.period or (self.spell == "gaps" and rng.random() < 0.9):
                raw[i] = to_raw(program.number, program.sensors[:1], [np.nan])[0]
        return raw

    def _frames(self, sender):
        program, rng, schedule = self.program, self.rng, self.program.schedule
        rough = self.spell in ("radio", "clocks")
        if self.spell == "clocks" and rng.random() < 0.1:
            self.drift[sender] = int(rng.choice([0, 1, -1, -2, -5, 40, -self.clock, -300]))
        lead = int(rng.integers(-schedule.latency, schedule.latency + 2)) if rough else 0
        stamp = (self.clock + self.drift[sender] + lead * (rng.random() < 0.3)) % schedule.wrap
        if self.spell == "gaps" or (stamp % schedule.poll_every and rng.random() < 0.8):
            return
        values = rng.integers(-40, 40, program.wire.values) * (1 if program.number.fixed else 0.1)
        if self.spell == "wild":
            edges = [32767, -32768] if program.wire.short else self.edges
            values = rng.choice(edges, len(values))
        marks = rng.integers(4) * (rough and rng.random() < 0.3), rng.random() < 0.2 * rough
        frame = frames.pack(program, Frame(sender, stamp, values, int(marks[0]), bool(marks[1])))
        if self.spell == "radio" and rng.random() < 0.5:
            body = bytearray(frame[: len(frame) - 2 * program.wire.crc])
            body[rng.integers(program.wire.head)] ^= 1 << rng.integers(8)
            damaged = [frame, frame[:-1], frame + b"\0", frames.seal(program, bytes(body))]
            damaged += [frames.seal(program, frame), rng.bytes(len(frame))]
            yield damaged[rng.integers(len(damaged))]
        yield frame


def comparable(result):
    if isinstance(result, dict):
        return {name: values.tobytes() for name, values in result.items()}
    return (result[0].tobytes(), result[1]) if isinstance(result, tuple) else result


def compare(network, programs, optimize, steps, using=None, seed=0):
    """The names of the flags and receipts that came up."""
    number, seen = network.number, set()
    modules = [print_module(program, optimize) for program in programs]
    vipers = [False] if using else paths(number.name)
    with open_driver(number, using or interpreter(number.name), modules) as process:
        for program, module in zip(programs, modules, strict=True):
            rng, script = np.random.default_rng([seed, program.schedule.node]), []
            looks = [("send",), ("polls",), ("polled",), ("memory",)]
            looks += [("missed", i) for i in range(len(program.sensors))]
            for call in Weather(network, program, rng).calls(steps):
                script += [call] if call[0] == "receive" else [call, *looks]
            reference = ReferenceNode(program)
            wanted = [comparable(getattr(reference, name)(*rest)) for name, *rest in script]
            for viper in vipers:
                node = MicroPythonNode(program, process)
                node.load(module, viper)
                for turn, got in enumerate(map(comparable, MicroPythonCalls(node).batch(script))):
                    assert got == wanted[turn], (program.name, viper, turn, script[turn])
            for (name, *_), result in zip(script, wanted, strict=True):
                seen |= {result.name} if name == "receive" else set()
                seen |= {flag.name for flag in result[1]} if name in ("step", "correct") else set()
    return seen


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
        ("strided", "f64", "speed"),
    ],
)
def test_every_feature(shape, number, optimize):
    network = lower(FEATURES[shape](), number)
    programs = tuple(replace(program, summed_guard=False) for program in network.nodes)
    seen = compare(network, programs, optimize, 200)
    if shape == "guarded":
        other = {"NON_FINITE", "RESET"} if network.number.fixed else {"SATURATED"}
        assert {each.name for each in (*Status, *Receipt)} - other <= seen


@pytest.mark.parametrize("shape", CROWDS)
def test_wide_node_ids(shape):
    network = lower(CROWDS[shape](), "q15")
    assert "ACCEPTED" in compare(network, network.nodes[-2:], "speed", 60)


def test_the_float_guard_of_released_designs():
    network = lower(SHAPES["held"](), "f32")
    assert "RESET" in compare(network, [replace(network.nodes[0], summed_guard=True)], "size", 200)


@pytest.mark.parametrize("shape", ["guarded", "short"])
def test_no_call_needs_more_than_31_bits(shape):
    small = find_interpreters()[-1]
    network = lower(FEATURES[shape](), "q31")
    assert "STALE" in compare(network, network.nodes[:1], "speed", 250, small)
