"""The source bundles, built by their own tools, and run on a core whose int has 16 bits."""

import json
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
import serial

from estimesh import generate
from estimesh.codegen.program.reference import ReferenceNode
from estimesh.codegen.protocol import frames
from estimesh.design.synthesis import design_network
from support.designs import make_problem
from support.devices import estimesh, process_on_pty
from support.tools import absent, need

APPLICATION = """
cmake_minimum_required(VERSION 3.13)
project(application CXX)
add_subdirectory("../out put/left/cmake" left)
add_subdirectory("../out put/right/cmake" right)
add_executable(application main.cpp)
target_link_libraries(application PRIVATE estimesh::tclab_left estimesh::tclab_right)
"""
MAIN = """
#include "tclab_left.h"
#include "tclab_right_hil.h"
int main() {
    static tclab_right_hil_t hil;
#ifdef ESTIMESH_NO_SELFTEST
    return 40 + tclab_right_hil_push(&hil, 0);
#else
    return 40 + tclab_right_hil_push(&hil, 0) + tclab_left_selftest() + tclab_right_selftest();
#endif
}
"""


def run(*command):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stdout + done.stderr


def test_two_cmake_libraries_in_one_application(tclab, tmp_path):
    need("cmake", "make", "g++")
    assert estimesh("package", tclab("f32").folder, "-o", tmp_path / "out put")[0] == 0
    source, built = tmp_path / "application", tmp_path / "built"
    source.mkdir()
    (source / "CMakeLists.txt").write_text(APPLICATION)
    (source / "main.cpp").write_text(MAIN)
    for option, status in (("ON", 42), ("OFF", 40)):
        run("cmake", "-S", source, "-B", built, f"-DESTIMESH_SELFTEST={option}")
        run("cmake", "--build", built)
        assert subprocess.run([built / "application"]).returncode == status


@pytest.fixture(scope="module")
def on_an_uno(tmp_path_factory):
    """Builds a packaged example sketch, and returns the command that runs it in simavr."""
    need("arduino-builder", "avr-gcc", "gcc")
    for path in ("/usr/include/simavr", "/usr/share/arduino/hardware/arduino/avr"):
        if not Path(path).is_dir():
            absent(f"{path} is missing")
    folder = tmp_path_factory.mktemp("uno")
    simulator = folder / "atmega328p"
    run("gcc", Path(__file__).with_name("atmega328p.c"), "-lsimavr", "-o", simulator)
    (folder / "cores").mkdir()

    def build_sketch(build, node, sketch):
        scratch, program = tmp_path_factory.mktemp("sketch"), build.node(node)
        assert estimesh("package", build.folder, "-o", scratch / "package")[0] == 0
        libraries = scratch / "package" / program.folder / "arduino"
        library = libraries / program.prefix
        assert json.loads((library / "library.json").read_text())["name"] == program.prefix
        (scratch / "built").mkdir()
        run(
            *("arduino-builder", "-compile", "-fqbn", "arduino:avr:uno", "-libraries", libraries),
            *(
                "-hardware",
                "/usr/share/arduino/hardware",
                "-hardware",
                "/usr/share/arduino-builder",
            ),
            *(
                "-tools",
                "/usr/bin",
                "-build-path",
                scratch / "built",
                "-build-cache",
                folder / "cores",
            ),
            # Debian's Arduino core does not compile without this.
            *("-prefs", "compiler.cpp.extra_flags=-DDECIMAL_DIG=__DECIMAL_DIG__"),
            library / "examples" / sketch / f"{sketch}.ino",
        )
        return [simulator, scratch / "built" / f"{sketch}.ino.elf"]

    return build_sketch


@pytest.mark.parametrize("number", ["q15", "q31"])
def test_fixed_point_on_an_atmega328p_gives_the_hosts_bits(tclab, on_an_uno, number):
    build = tclab(number)
    with process_on_pty(on_an_uno(build, "left", "HardwareInTheLoop")) as port:
        _, result = estimesh("hil", build.folder, "--node", "left", "--port", port, "--steps", 150)
    assert (result["ok"], result["steps"]) == (True, 150), result
    assert result["nodes"]["left"]["self_test"] == "passed"


def test_the_example_sketch_joins_a_network(on_an_uno, tmp_path):
    """Its signals have the names of Arduino macros. It hears one frame, and then sends its own."""
    plant = {"time": "discrete", "A": [[0.99]], "B": [[0.01]], "E": [[0.1]], "states": ["PI"]}
    plant |= {"inputs": ["B1"], "state_range": 8.0, "input_range": 1.0, "operating_point": 20.0}
    sensor = {"C": [[1.0]], "noise_std": 0.3}
    nodes = [{**sensor, "sensors": ["B11"], "listens_to": [1]}, {**sensor, "listens_to": [0]}]
    design = design_network(make_problem(plant, nodes, sample_time=0.005), brief=True)
    build = generate(design, tmp_path / "build", number="q15")
    sketch, listener = build.network.nodes
    heard = frames.encode(listener, 1, 1_000_000, np.array([9000]))
    reference, zero = ReferenceNode(sketch), np.zeros(1)
    reference.receive(heard)
    expected = []
    for _ in range(10):
        reference.step(zero, zero)
        expected.append(reference.send())
    assert expected[0][frames.HEADER.size : -2] != bytes(2)

    with process_on_pty(on_an_uno(build, "n0", "Filter")) as port, serial.Serial(port) as line:
        line.timeout, deadline, sent = 30, time.monotonic() + 60, []
        line.read_until(b"\0")
        line.write(frames.cobs_encode(heard))
        while expected[-1] not in sent and time.monotonic() < deadline:
            sent.append(frames.cobs_decode(line.read_until(b"\0")))
    assert sent[-10:] == expected
