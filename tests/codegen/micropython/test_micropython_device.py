"""The files for a board: the self-test, the precompiled package and the device side of `hil`."""

import ast
import json
import re

import numpy as np
import pytest

from estimesh.codegen.lowering.lower import lower
from estimesh.codegen.micropython.printer import print_micropython
from estimesh.codegen.program.numbers import FORMATS
from estimesh.codegen.program.reference import ReferenceNode
from estimesh.design.errors import CheckError
from estimesh.firmware.bundles.micropython import device_sources, mip_package, read_module
from estimesh.harness.checks.compare import difference
from estimesh.harness.engines.micropython_process import find_interpreters
from estimesh.harness.engines.node import DirectNode
from estimesh.harness.hil import protocol
from estimesh.harness.hil.protocol import REFUSED, REPLY, Message, Refusal, Request, SelfTest
from support.builds import write_build
from support.designs import example_design
from support.interpreters import interpreter, run_script
from support.shapes import CROWDS, FEATURES, SHAPES


def selftest(program):
    return f"import {program.prefix}_selftest as test; print(test.selftest(), test.design.VIPER)"


@pytest.mark.parametrize("number", FORMATS)
def test_the_selftest_passes_until_a_coefficient_changes(tmp_path, number):
    viper = interpreter(number).viper and FORMATS[number].fixed
    build = write_build(example_design("chua"), tmp_path, number, "micropython")
    program = build.network.nodes[1]
    folder = tmp_path / program.folder
    assert run_script(folder, selftest(program)) == f"True {viper}\n"
    module, count = re.subn(r"(\d|\]) \* d2", r"\1 * d1", read_module(build, program))
    assert count
    (folder / f"{program.prefix}.py").write_text(module)
    assert run_script(folder, selftest(program)) == f"False {viper}\n"


@pytest.mark.parametrize(
    ("shape", "number"),
    [("guarded", "f32"), ("short", "q31"), ("strided", "f64"), ("crowd", "q15"), ("wide", "q15")],
)
def test_the_selftest_passes_with_every_kind_of_frame(tmp_path, shape, number):
    viper = interpreter(number).viper and FORMATS[number].fixed
    nodes = lower((FEATURES | CROWDS)[shape](), number).nodes
    program = nodes[0] if shape in ("guarded", "short") else nodes[-2]
    for name, text in print_micropython(program, "speed").items():
        (tmp_path / name).write_text(text)
    script = selftest(program).replace("test.selftest()", "test.diagnose() == test.EXACT")
    assert run_script(tmp_path, script) == f"True {viper}\n"


def test_the_portable_package_loads_on_ports_with_and_without_viper(tmp_path):
    build = write_build(SHAPES["once"](), tmp_path / "build", "q31", "micropython")
    program = build.network.nodes[0]
    files = mip_package(build, program)
    for name, source in json.loads(files["package.json"])["urls"]:
        (tmp_path / name).write_bytes(files[source])
    for each in find_interpreters():
        script = f"import {program.prefix}_hil; {selftest(program)}"
        assert run_script(tmp_path, script, each) == f"True {each.viper}\n"


def test_a_module_that_does_not_compile_is_not_packaged(tmp_path):
    build = write_build(SHAPES["bare"](), tmp_path, "q15", "micropython")
    program = build.network.nodes[0]
    (tmp_path / program.folder / f"{program.prefix}.py").write_text("def (")
    with pytest.raises(CheckError, match=r"(?s)cannot compile test_n0\.py.*SyntaxError"):
        mip_package(build, program)


def test_the_device_on_a_uart_repeats_and_refuses_as_the_protocol_says(tmp_path):
    build = write_build(SHAPES["once"](), tmp_path, "q15", "micropython")
    program = build.network.nodes[0]
    (tmp_path / program.folder / f"{program.prefix}_selftest.py").unlink()
    for name, text in device_sources(build, program).items():
        (tmp_path / name).write_text(text)
    y, u, hello = np.array([900, -5, 70]), np.array([1, 2, 3]), Message(Request.HELLO, 65535, b"")
    step = protocol.step_request(program, [b"junk"], y, u)
    crowded = protocol.step_request(program, [b""] * 6, y, u)
    requests = [(Request.STEP, 7, step), hello, *((Request.STEP, n, step) for n in (0, 0, 1, 3, 2))]
    for kind, payload in [(9, b""), (2, b"short"), (3, step[:-1]), (3, crowded)]:
        requests += [hello, (kind, 0, payload)]
    packets = [protocol.pack(r if r is hello else Message(*r)) for r in requests]
    ignored = [b"noise", packets[1][:-2] + b"\0", protocol.pack(Message(REPLY | 1, 0, b""))]
    script = f"""
import {program.prefix}_hil as hil
class UART:
    "Now and then no byte has come, and it takes only a few bytes at a time."
    heard, sent, calls = {b"".join(ignored + packets)}, b"", 0
    def any(self):
        return min(len(self.heard), self.calls % 5)
    def read(self, count):
        self.calls += 1
        if not self.heard:
            raise EOFError
        if self.calls % 3:
            data, self.heard = self.heard[:count], self.heard[count:]
            return data
    def write(self, data):
        self.sent += data[:7]
        return len(data[:7])
try:
    hil.serve(uart := UART())
except EOFError:
    print(uart.sent)
"""
    sent = ast.literal_eval(run_script(tmp_path, script))
    replies = [protocol.unpack(packet) for packet in sent.split(b"\0") if packet]
    assert len(replies) == len(requests)
    refusals = [reply.payload[0] for reply in replies if reply.kind == REFUSED]
    order = [Refusal.NOT_GREETED, Refusal.OUT_OF_ORDER, Refusal.NOT_GREETED]
    assert refusals == order + 4 * [Refusal.MALFORMED]
    identity = protocol.read_identity(replies[1].payload)
    assert identity == protocol.Identity(1, program.fingerprint, 0, SelfTest.ABSENT)
    assert replies[2] == replies[3], "a repeated request is answered again, not carried out again"
    reference = DirectNode(ReferenceNode(program))
    for reply in replies[3:5]:
        got = protocol.read_step(program, 1, reply.payload)
        assert difference(program, reference.step([b"junk"], y, u), got) is None
