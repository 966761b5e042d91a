"""A random walk through every call of a network's nodes, each beside its reference.

Calm spells, in which all comes on its beat, let the nodes settle onto their short paths. Between
them samples and frames go missing or wild, clocks jump, nodes restart, and halves are left out.
"""

import random
from collections import Counter
from dataclasses import replace

import numpy as np

from estimesh.codegen.program.numbers import to_raw
from estimesh.codegen.program.program import Status
from estimesh.codegen.program.reference import ReferenceNode
from estimesh.codegen.protocol import frames
from estimesh.codegen.protocol.frames import Receipt


class Pair:
    """Makes each call on both, and asserts that they answer alike.

    A list in place of `calls` collects each call and the reference's answer, to be played later.
    """

    def __init__(self, program, calls, seen):
        self.program, self.reference, self._calls = program, ReferenceNode(program), calls
        self._seen, self._log = seen, []
        self.call("init")

    def call(self, name, *arguments):
        self._log = [*self._log[-30:], (name, arguments)]
        wanted = plain(getattr(self.reference, name)(*arguments))
        if isinstance(self._calls, list):
            self._calls.append(((name, *arguments), wanted))
        else:
            got = plain(getattr(self._calls, name)(*arguments))
            assert got == wanted, (self.program.name, got, wanted, self._log)
        if name == "receive":
            self._seen[Receipt(wanted).name] += 1
        elif name in ("step", "correct", "predict"):
            status = Status(wanted if name == "predict" else wanted[1])
            self._seen.update([flag.name for flag in status] or ["CLEAN"])
        return wanted

    def check_sensors(self):
        if isinstance(self._calls, list) or hasattr(self._calls, "missed"):
            for sensor in range(len(self.program.sensors)):
                self.call("missed", sensor)


def plain(answer):
    if isinstance(answer, tuple):
        return tuple(map(plain, answer))
    if isinstance(answer, dict):
        return {name: plain(vector) for name, vector in answer.items()}
    return answer.tobytes() if isinstance(answer, np.ndarray) else answer


class Walk:
    """`nodes` pairs each Program with its calls. Frames of nodes that are left out are forged."""

    def __init__(self, nodes, seed=0):
        self.seen = Counter()
        self._random, self._air = random.Random(seed), []
        self._pairs = {p.schedule.node: Pair(p, calls, self.seen) for p, calls in nodes}
        self._wild = self._now = 0

    def run(self, spells, steps=60):
        """Returns how often each receipt and each flag came."""
        for spell in range(spells):
            self._wild = (0, 0.03, 0.3, 0, 0.1)[spell % 5]
            if spell % 5 == 3:
                self._gather()
            for _ in range(steps):
                self._period()
        return self.seen

    def _chance(self, share=1.0):
        return self._random.random() < share * self._wild

    def _gather(self):
        schedule = next(iter(self._pairs.values())).program.schedule
        step = schedule.wrap - self._random.choice([2, 20, schedule.poll_every + 9])
        self._air = []
        for pair in self._pairs.values():
            pair.call("set_step", step % schedule.wrap)
            pair.call("seed", self._near(pair.program, pair.program.states, 0))
            self._transmit(pair)

    def _period(self):
        self._now += 1
        pairs = list(self._pairs.values())
        if self._chance(3):
            self._random.shuffle(pairs)
        for pair in pairs:
            due = [item for item in self._air if item[0] <= self._now and item[1] is pair]
            self._air = [item for item in self._air if not any(item is one for one in due)]
            for *_, frame in due:
                pair.call("receive", frame)
            self._upset(pair)
            self._step(pair)
            pair.call("polls")
            pair.call("memory")
            pair.check_sensors()
            self._transmit(pair)

    def _transmit(self, sender):
        frame, schedule = sender.call("send"), sender.program.schedule
        if not (sender.call("polled") or schedule.own_clock or self._chance()):
            return
        for pair in self._pairs.values():
            if schedule.node in pair.program.schedule.neighbours or self._chance(0.3):
                for _ in range(1 - self._chance() + self._chance(0.3)):
                    delay = self._random.randint(1, schedule.latency) if self._now % 3 else 1
                    delay += self._random.randint(-1, 3) * self._chance()
                    spoilt = self._spoil(sender.program, frame) if self._chance() else frame
                    self._air.append((self._now + delay, pair, spoilt))

    def _spoil(self, program, data):
        rng, frame, wrap = self._random, frames.unpack(program, data), program.schedule.wrap
        kind, body = rng.randrange(8), bytearray(data[: len(data) - 2 * program.wire.crc])
        if kind == 0:
            return (data + rng.randbytes(3))[: rng.randrange(len(data) + 3)]
        if kind < 3:
            body[rng.randrange(len(body))] ^= 1 << rng.randrange(8)
            return (
                bytes(body) + data[len(body) :] if kind == 1 else frames.seal(program, bytes(body))
            )
        if kind == 3:
            return frames.seal(program, bytes(body[: rng.randrange(len(body))]))
        if kind == 4:
            values = rng.choices([0, 0x7F, 0x80, 0xFF, 0x71], k=frame.values.nbytes)
            frame = replace(frame, values=np.frombuffer(bytes(values), frame.values.dtype))
        elif kind == 5:
            frame = replace(frame, mark=rng.randrange(4), young=rng.random() < 0.3)
        elif frame.step is not None:
            frame = replace(frame, step=(frame.step + rng.choice([-2, -1, 1, 2, 40])) % wrap)
        return frames.pack(program, frame)

    def _upset(self, pair):
        program, rng = pair.program, self._random
        if self._chance(0.03):
            pair.call("init")
        if self._chance(0.03):
            pair.call("seed", self._near(program, program.states, 1))
        if self._chance(0.05):
            step = frames.unpack(program, pair.call("send")).step or 0
            step += rng.choice([0, 0, -1, 1, -3, 5, 100, rng.randrange(2**32)])
            pair.call("set_step", step % 2**32)

    def _step(self, pair):
        program = pair.program
        y = self._near(program, program.sensors, program.innovation_std / 3)
        for i, source in enumerate(program.sampling):
            if bool(self._now % source.period) != self._chance(0.5):
                y[i] = self._edges(program)[0]
        u = self._near(program, program.inputs, 0)
        kind = self._random.randrange(6 if self._chance(0.5) else 3)
        if kind < 2:
            pair.call("step", y, u)
        if kind in (2, 3, 4):
            pair.call("correct", y, u)
            pair.call("send")
        if kind in (2, 3, 5):
            pair.call("predict", self._near(program, program.inputs, 0))

    def _near(self, program, signals, spread):
        """Around the operating point; `spread` is as the node holds it."""
        rng = self._random
        noise = spread * np.array([signal.scale * rng.uniform(-1, 1) for signal in signals])
        noise += [rng.gauss(0, 3) * self._chance(0.5) + rng.gauss(0, 1e-3) for _ in signals]
        raw = to_raw(program.number, signals, [signal.offset for signal in signals] + noise)
        for i in range(len(raw)):
            if self._chance(0.2):
                raw[i] = rng.choice(self._edges(program))
        return raw

    @staticmethod
    def _edges(program):
        number = program.number
        if number.fixed:
            return [number.lowest, number.highest, -number.highest, 0]
        most = np.finfo(number.dtype).max
        return [np.nan, np.inf, most, -most, most / 3, -0.0]
