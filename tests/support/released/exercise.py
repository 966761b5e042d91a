"""A run with faults, through the generated interface alone. MicroPython runs this file too.

A node is an object with the generated calls and `sizes`: its sensors, inputs and states. Signals go
in as shares of full scale, with None for a missed one.
"""

STEPS = 160


class Dice:
    """The same numbers on every interpreter."""

    def __init__(self):
        self.state = 1

    def below(self, limit):
        self.state = (self.state * 1103515245 + 12345) % 2**31
        return (self.state >> 8) % limit

    def signals(self, count, size):
        drawn = [(self.below(2001) - 1000) / 1024 * size for _ in range(count)]
        return [None if self.below(12) == 0 else share for share in drawn]


def exercise(nodes):
    """One line per node and step, with all that can be seen of it."""
    dice, lines, earlier = Dice(), [], [node.send() for node in nodes]
    for step in range(STEPS):
        if step == 61:
            nodes[0].init()
        if step == 100:
            nodes[-1].seed(dice.signals(nodes[-1].sizes[2], 0.125))
        if step == 130:
            nodes[1].set_step(7)
        frames = [node.send() for node in nodes]
        size = 1 if 110 <= step < 120 else 0.0625
        for index, node in enumerate(nodes):
            plan = [node.polls(), int(node.polled())]
            heard = [] if 25 <= step < 52 else _air(dice, frames, earlier, index)
            receipts = [node.receive(frame) for frame in heard]
            y, u = (dice.signals(count, size) for count in node.sizes[:2])
            status, z = node.step(y, u)
            seen = [step, index, plan, receipts, status, list(z), list(frames[index])]
            lines.append(" ".join(str(part) for part in seen))
        earlier = frames
    return lines


def _air(dice, frames, earlier, listener):
    """Every other node's frame: whole, or lost, late, doubled, cut or with a bit flipped."""
    heard = []
    for sender, frame in enumerate(frames):
        flipped = bytearray(frame)
        flipped[dice.below(len(frame))] ^= 1 << dice.below(8)
        faults = [[], [earlier[sender]], [frame, frame], [frame[:-3]], [bytes(flipped)]]
        fault = dice.below(20)
        if sender != listener:
            heard += faults[fault] if fault < len(faults) else [frame]
    return heard


def raw(number, share):
    """A share of full scale as a signal. In floating point, full scale is 16."""
    if number[0] == "f":
        return float("nan") if share is None else 16 * share
    full = 1 << int(number[1:])
    return -full if share is None else int(share * 16384) * (full // 16384)


class ModuleNode:
    """A node of a generated MicroPython module."""

    def __init__(self, module, number):
        self.module, self.number, self.node = module, number, module.Node()
        self.sizes = (module.SENSORS, module.INPUTS, module.STATES)

    def __getattr__(self, call):
        return getattr(self.node, call)

    def _signals(self, shares):
        values = self.module.signals(len(shares))
        for index, share in enumerate(shares):
            self.module.put(values, index, raw(self.number, share))
        return values

    def seed(self, x):
        self.node.seed(self._signals(x))

    def step(self, y, u):
        z = self.module.signals(self.module.OUTPUTS)
        return self.node.step(self._signals(y), self._signals(u), z), bytes(z)

    def send(self):
        frame = bytearray(self.module.FRAME_SIZE)
        self.node.send(frame)
        return bytes(frame)
