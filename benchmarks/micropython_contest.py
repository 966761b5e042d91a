"""The part of micropython_speed.py that runs in MicroPython, beside a generated `case.py`."""

import time

from case import FULL, LOWEST, MODULE, PAIRS, SCRIPT, STAGES, STATES, STEP

HIGHEST = -LOWEST - 1
ROUNDS = 40


def multiply(matrix, vector, base, shifts, carries):
    result = []
    for i in range(len(matrix)):
        row, shift = matrix[i], shifts[i]
        total = carries[i] if carries else (1 << shift) >> 1
        for j in range(len(row)):
            total += row[j] * vector[j]
        if carries:
            carries[i] = total & ((1 << shift) - 1)
        value = (total >> shift) + (base[i] if base else 0)
        result.append(HIGHEST if value > HIGHEST else LOWEST if value < LOWEST else value)
    return result


class Lists:
    """The arithmetic alone: no flags, no missed samples, no clock and no frames to parse."""

    def __init__(self):
        self.vectors = {"x": [0] * STATES, None: None}

    def step(self, y, u, polled, heard):
        vectors = self.vectors
        vectors["y"], vectors["u"] = y, u
        if polled is not None:
            x = vectors["x"]
            vectors["slot"] = [heard[pick] - x[column] for pick, column in PAIRS[polled]]
        for target, base, sources, matrix, shifts, slot, identity, carries in STAGES:
            if slot is None or slot == polled:
                vector = vectors[sources[0]]
                if len(sources) > 1:
                    vector = vector + vectors[sources[1]]
                if not identity:
                    vector = multiply(matrix, vector, vectors[base], shifts, carries)
                vectors[target] = vector
        return vectors["z"]


class Generated:
    """One path of the module, with the script in its own arrays."""

    def __init__(self, viper):
        self.names = names = {} if viper else {"exec": None}
        exec(MODULE, names)
        assert names["VIPER"] == viper
        self.node, self.z = names["Node"](), names["signals"](names["OUTPUTS"])
        self.node.seed(names["signals"](STATES))
        self.script = [(self.array(y), self.array(u), frame) for y, u, _, _, frame in SCRIPT]

    def array(self, values):
        result = self.names["signals"](len(values))
        for i, value in enumerate(values):
            self.names["put"](result, i, value)
        return result

    def outputs(self):
        for y, u, frame in self.script:
            assert not frame or self.node.receive(frame) == 0
            self.node.step(y, u, self.z)
            yield [self.names["get"](self.z, i) for i in range(self.names["OUTPUTS"])]

    def steps(self, call):
        """The last frames still lie in the boxes. Marking them as new takes receive's place."""
        node, z, counts = self.node, self.z, self.node._counts
        start = time.ticks_us()
        for _ in range(10):
            counts[STEP] = 0
            for y, u, _ in self.script:
                counts[FULL] = counts[FULL + 1] = 1
                if call:
                    node.step(y, u, z)
        return time.ticks_diff(time.ticks_us(), start) / 10

    def framing(self):
        node, frame, out = self.node, self.script[0][2] or b"", bytearray(self.names["FRAME_SIZE"])
        total = 0
        for _ in range(20):
            node.init()
            node.seed(self.names["signals"](STATES))
            start = time.ticks_us()
            node.receive(frame)
            node.send(out)
            total += time.ticks_diff(time.ticks_us(), start)
        return total / 20


def list_steps(lists, call):
    start = time.ticks_us()
    for y, u, slot, heard, _ in SCRIPT:
        if call:
            lists.step(y, u, slot, heard)
    return time.ticks_diff(time.ticks_us(), start)


def main():
    lists, paths = Lists(), [Generated(False), Generated(True)]
    expected = [lists.step(*line[:4]) for line in SCRIPT]
    for path in paths:
        assert list(path.outputs()) == expected, "the outputs differ"
    runs = [lambda call: list_steps(lists, call), paths[0].steps, paths[1].steps]
    # The best of many short rounds, taken in turn, less the same loop without the call.
    rounds = [[(run(True), run(False)) for run in runs] for _ in range(ROUNDS)]
    for timings in zip(*rounds):  # noqa: B905
        print((min(t[0] for t in timings) - min(t[1] for t in timings)) / len(SCRIPT))
    for path in paths:
        print(min(path.framing() for _ in range(ROUNDS)))


main()
