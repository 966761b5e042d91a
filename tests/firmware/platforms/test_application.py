"""What every sample does in a step, once a user has put a sensor and a controller into it."""

import re
from pathlib import Path

import numpy as np
import pytest

from estimesh import Status, generate
from estimesh.codegen.program.numbers import to_raw
from estimesh.codegen.program.reference import ReferenceNode
from estimesh.codegen.protocol.frames import cobs_encode
from support.devices import estimesh
from support.shapes import FEATURES
from support.tools import need, run

STAND_INS = Path(__file__).with_name("stand_ins")
STEPS = 30
OURS = """
#include <stdio.h>
static int now;
static float drive;
static float sampled(size_t sensor)
{
    printf("read %d %d\\n", now, (int)sensor);
    return 0.0f;
}
"""
MAIN = f"""
int main(void)
{{
    if (!start()) return 1;
    for (now = 0; now < {STEPS}; now++) step();
    return 0;
}}
"""


def edited(text):
    """The sensors read their operating points. Once settled, the controller raises every input."""
    text = re.sub(
        r"return (\(float\)\w+_OFFSET_SENSOR_\w+);", r"return \1 + sampled(sensor);", text
    )
    text = re.sub(r"return (\(float\)\w+_OFFSET_INPUT_\w+);", r"return \1 + drive;", text)
    text = text[: text.index("/* Each step is due")]
    text = text.replace("(void)first;", "(void)first; drive += 0.0625f;")
    sent = r'printf("sent"); while (length--) printf(" %02x", *packet++); puts("");'
    return OURS + text.replace("uart_write_blocking(RADIO, packet, length);", sent) + MAIN


def expected_lines(program):
    node, drive = ReferenceNode(program), 0.0

    def inputs():
        return to_raw(program.number, program.inputs, [u.offset + drive for u in program.inputs])

    for step in range(STEPS):
        due = [step % source.period == 0 for source in program.sampling]
        yield from (f"read {step} {sensor}" for sensor in np.flatnonzero(due))
        y = np.where(due, [sensor.offset for sensor in program.sensors], np.nan)
        _, status = node.correct(to_raw(program.number, program.sensors, y), inputs())
        drive += 0.0625 * (not status & Status.SETTLING)
        node.predict(inputs())
        if node.polled():
            yield f"sent {cobs_encode(node.send()).hex(' ')}"
    assert 0 < drive < 0.0625 * STEPS


@pytest.mark.parametrize(("shape", "node"), [("guarded", "n0"), ("local", "n0")])
def test_slow_sensors_are_read_when_due_and_control_waits_until_settled(tmp_path, shape, node):
    need("gcc")
    build = generate(FEATURES[shape](), tmp_path / "build", number="q31")
    options = ["--node", node, "--bundle", "cmake", "-o", tmp_path / "package"]
    assert estimesh("package", build.folder, *options)[0] == 0
    bundle = tmp_path / "package" / node / "cmake"
    text = (bundle / "examples/pico/main.c").read_text()
    (tmp_path / "main.c").write_text(edited(re.sub(r'#include ".*"', '#include "pico.h"', text)))
    flags = ["-Wall", "-Wno-unused-function", "-Werror", f"-I{bundle / 'src'}", f"-I{STAND_INS}"]
    files = [tmp_path / "main.c", *bundle.glob("src/*.c")]
    run("gcc", *flags, *files, "-o", tmp_path / "sample")
    assert run(tmp_path / "sample").splitlines() == list(expected_lines(build.node(node)))
