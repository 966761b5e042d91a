"""The module as a user's program meets it."""

import ast
import json

import numpy as np
import pytest

from estimesh.codegen.program.numbers import to_raw, to_real
from estimesh.codegen.program.reference import ReferenceNode
from estimesh.design.synthesis import design_network
from support.builds import write_build
from support.designs import example_design, make_problem
from support.interpreters import interpreter, mismatches, paths, run_script
from support.shapes import SHAPES

MACHINE = '''
"""A stand-in: every UART hears all the others, and each ADC gives its own sequence."""
class UART:
    all = []
    def __init__(self, number, baudrate, rxbuf):
        self.heard, self.sent = b"\\xfeboot noise\\0", b""
        UART.all.append(self)
    def any(self):
        return len(self.heard)
    def read(self, count):
        data, self.heard = self.heard[:count], self.heard[count:]
        return data
    def write(self, data):
        self.sent += bytes(data)
        for other in UART.all:
            other.heard += bytes(data) if other is not self else b""
        return len(data)
class ADC:
    def __init__(self, pin):
        self.count = 0
    def read_u16(self):
        self.count += 1
        return self.count * 4096 % 65536
class Timer:
    PERIODIC, all = 1, []
    def __init__(self, number):
        Timer.all.append(self)
    def init(self, mode, period, callback):
        self.period, self.callback = period, callback
'''


def imported(program, viper):
    """The start of a script in which `design` is the node's module, on that path."""
    return f"""
import sys
names = {{}} if {viper} else {{"exec": None}}
exec(open(sys.path[0] + "/{program.prefix}.py").read(), names)
design = type("Module", (), names)
assert design.VIPER == {viper}
"""


@pytest.mark.parametrize("number", ["q15", "q31", "f32"])
def test_the_examples_run_as_a_network_on_a_stand_in_for_machine(tmp_path, number):
    build = write_build(example_design("tclab"), tmp_path, number, "micropython")
    programs, steps = build.network.nodes, 45
    (tmp_path / "stand_in.py").write_text(MACHINE)
    script = f"""
import sys, stand_in as machine
sys.modules["machine"], root, mains = machine, sys.path[0], []
for folder in {[program.folder for program in programs]}:
    sys.path.append(root + "/" + folder)
    mains.append({{}})
    exec(open(sys.path[-1] + "/main.py").read(), mains[-1])
    mains[-1]["inputs"][0] = 50
    if not hasattr(mains[-1]["micropython"], "schedule"):  # Small unix builds have none.
        mains[-1]["micropython"] = type("Scheduler", (), {{"schedule": lambda f, x: f(x)}})
for _ in range({steps}):
    for timer in machine.Timer.all:
        timer.callback(timer)
        for _ in range(3):  # The interpreter runs what is scheduled as it loops.
            pass
for m in mains:
    print((m["timer"].period, m["status"], m["estimates"], m["uart"].sent.count(b"\\0")))
"""
    results = map(ast.literal_eval, run_script(tmp_path, script).splitlines())
    nodes, kind = [ReferenceNode(program) for program in programs], build.network.number
    last = {}
    nodes[0].receive(nodes[1].send())  # The first to start sends its frame for step 0 to nobody.
    for step in range(steps):
        for program, node, other in zip(programs, nodes, nodes[::-1], strict=True):
            sample = program.sensors[0].offset - 0.5 + (step + 1) % 16 / 16
            y, u = to_raw(kind, program.sensors, [sample]), to_raw(kind, program.inputs, [50, 0])
            z, status = node.step(y, u)
            last[program] = status, to_real(kind, program.outputs, z)
            if node.polled():
                other.receive(node.send())
    for (status, estimates), result in zip(last.values(), results, strict=True):
        assert result == (1000, status, pytest.approx(estimates, rel=1e-6), 1 + steps // 10)
        assert status == 0, "it has joined, so it has heard its neighbour"


@pytest.mark.parametrize("number", ["q15", "q31", "f32"])
def test_the_calls_around_the_step(tmp_path, number):
    program = write_build(SHAPES["once"](), tmp_path, number, "micropython").network.nodes[0]
    kind, reference = program.number, ReferenceNode(program)
    y = to_raw(kind, program.sensors, [1e9 if kind.fixed else 1, np.nan, -0.25])
    u = to_raw(kind, program.inputs, [1, 0.5, -2])
    for _ in range(16):
        z, _ = reference.step(y, u)
    want = [reference.memory()["innovation"], program.innovation_std, z]
    for viper in paths(number):
        script = f"""{imported(program, viper)}
node, idle = design.Node(), design.Node()
y, u, z = [design.signals(n) for n in (design.SENSORS, design.INPUTS, design.OUTPUTS)]
for i, value in enumerate([{1e9 if kind.fixed else 1}, float("nan"), -0.25]):
    design.put(y, i, design.sensor_from_real(i, value))
for i in range(3):
    design.put(u, i, {u.tolist()}[i])
design.put(y, 2, {y[2].item()})
before, after = bytearray(design.FRAME_SIZE), bytearray(design.FRAME_SIZE + 3)
idle.send(before)
for _ in range(16):
    node.step(y, u, z)
assert after[: idle.send(after)] == before, "instances share nothing"
assert [node.missed(i) for i in range(-1, 4)] == [False, False, True, False, False]
assert [node.silent(i) for i in range(4)] == [False, True, True, False] and not idle.silent(1)
assert idle.receive(after, design.FRAME_SIZE) == design.NOT_POLLED
assert idle.receive(memoryview(after)) == design.CORRUPT
for call in (
    lambda: node.step(y, u, design.signals(2)),
    lambda: node.step(design.signals(2), u, design.signals(3)),
    lambda: node.send(bytearray(design.FRAME_SIZE - 1)),
    lambda: node.receive(before, design.FRAME_SIZE + 1),
    lambda: design.crc16(before, 1000),
    lambda: node.innovation(3),
):
    idle, node = node, design.Node()
    try:
        call()
        print("a short array went unnoticed")
    except IndexError:
        node = idle
calls = node.innovation, design.innovation_std, lambda i: design.get(z, i)
print([[float(call(i)) for i in range(3)] for call in calls])
"""
        got = json.loads(run_script(tmp_path / program.folder, script))
        assert np.array(got) == pytest.approx(np.array(want), rel=1e-6)


@pytest.mark.parametrize("number", ["q15", "q31"])
def test_conversions_agree_with_the_hosts(tmp_path, number):
    program = write_build(example_design("tclab"), tmp_path, number, "micropython").network.nodes[0]
    sensor, output, kind = program.sensors[:1], program.outputs[:1], program.number
    ties = [sensor[0].offset + sensor[0].scale * k for k in (2.5, -2.5) if interpreter().doubles]
    values = [23.0, 30.25, -7.5, 1e30, -1e30, np.inf, np.nan, *ties]
    script = f"""
import {program.prefix} as design
print([design.sensor_from_real(0, float(value)) for value in {[str(v) for v in values]}])
print([design.output_to_real(0, count) for count in (0, -4096, design.MISSED)])
"""
    raw, real = map(json.loads, run_script(tmp_path / program.folder, script).splitlines())
    assert raw == to_raw(kind, sensor, np.array(values)[:, None])[:, 0].tolist()
    assert real == pytest.approx(to_real(kind, output, np.array([0, -4096, kind.lowest])), rel=1e-6)


@pytest.mark.parametrize("number", ["q15", "f32"])
def test_awkward_names_stay_text(tmp_path, number):
    names = ['"""', "'''\nimport os", "Küche \\", "class", "{{ x }} coding: utf-7", "del _VIPER"]
    plant = {"time": "discrete", "A": 0.5 * np.eye(2), "B": [[1], [0]], "E": np.eye(2)}
    plant |= {"states": names[:2], "inputs": names[5:], "state_range": 9, "input_range": 1}
    nodes = [
        {"name": names[0], "C": [[1, 0]], "noise_std": 0.1, "sensors": names[4:5]},
        {"name": names[3], "C": [[0, 1]], "noise_std": 0.1, "sensors": names[2:3]},
    ]
    nodes[1]["listens_to"] = names[:1]
    design = design_network(make_problem(plant, nodes, name="1st", sample_time=1 / 3000))
    build = write_build(design, tmp_path, number, "micropython")
    assert not mismatches(build, steps=8)
    for path in tmp_path.glob("*/*.py"):
        imports = [n for n in ast.walk(ast.parse(path.read_text())) if isinstance(n, ast.Import)]
        assert path.stem.isidentifier() and path.read_text().isascii()
        assert "os" not in [alias.name for node in imports for alias in node.names]
