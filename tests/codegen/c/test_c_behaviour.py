"""The compiled node's promises, checked without the reference interpreter."""

import subprocess
from contextlib import ExitStack

import numpy as np
import pytest

from estimesh.codegen.program.numbers import to_raw, to_real
from estimesh.codegen.program.program import Status
from estimesh.codegen.protocol.frames import Receipt
from estimesh.firmware.compilers.host import compile_for_host
from estimesh.harness.engines.compiled import CompiledNetwork, compiled_library
from support.builds import write_build
from support.designs import example_design, ungated
from support.shapes import SHAPES


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    libraries = {}
    with ExitStack() as stack:

        def load(design, number):
            if (design, number) not in libraries:
                build = write_build(design, tmp_path_factory.mktemp("c"), number, optimize="size")
                libraries[design, number] = (
                    build.network,
                    stack.enter_context(compiled_library(build)),
                )
            network = CompiledNetwork(*libraries[design, number])
            return network.network.nodes, network.nodes

        yield load


def step(program, node, y, u):
    number = program.number
    z, status = node.step(to_raw(number, program.sensors, y), to_raw(number, program.inputs, u))
    return to_real(number, program.outputs, z), Status(status)


@pytest.mark.parametrize("number", ["f32", "q15"])
@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_a_bad_sample_is_skipped_and_the_other_sensors_are_used(compiled, number, bad):
    (program, *_), (node, *_) = compiled(SHAPES["once"](), number)
    y = np.array([signal.offset for signal in program.sensors]) + np.array([0.5, bad, -0.25])
    z, status = step(program, node, y, [1, 0, -2])
    assert Status.SAMPLE_MISSED in status and Status.RESET not in status
    scales = [signal.scale for signal in program.sensors]
    assert node.memory()["innovation"] * scales == pytest.approx([0.5, 0, -0.25], abs=0.02)
    assert np.isfinite(z).all() and node.memory()["x"].any()


@pytest.mark.parametrize("number", ["f32", "q15"])
def test_a_missed_input_holds_its_last_value(compiled, number):
    outputs = []
    for second in ([40, 70], [np.nan, 70]):
        (program, _), (node, _) = compiled(example_design("tclab"), number)
        step(program, node, [23], [40, 0])
        assert (Status.INPUT_HELD in step(program, node, [23], second)[1]) == np.isnan(second[0])
        outputs.append(step(program, node, [23], [0, 0])[0].tolist())
    assert outputs[0] == outputs[1]


def test_a_missed_poll_clears_a_held_slot(compiled):
    (_, program, _), (sender, node, _) = compiled(SHAPES["held"](), "f32")
    sender.seed(np.full(9, 3.0))
    assert node.receive(sender.send()) == Receipt.ACCEPTED
    for kept, missed in ((True, False), (True, False), (False, True)):
        status = step(program, node, [0], [0, 0, 0])[1]
        assert (node.memory()["slot0"].any(), Status.POLL_MISSED in status) == (kept, missed)


def test_a_runaway_state_is_reset_and_never_reaches_a_neighbour(compiled):
    (program, _), (node, other) = compiled(ungated(example_design("tclab")), "f32")
    node.seed(np.full(6, 1e35))
    assert other.receive(node.send()) == Receipt.NON_FINITE
    node.seed(np.full(6, 3e38))
    z, status = step(program, node, [-3e38], [0, 0])
    assert Status.RESET in status
    assert z.tolist() == [23, 23, 23, 23, 0, 0] and not node.memory()["x"].any()


@pytest.mark.parametrize("number", ["q15", "q31"])
@pytest.mark.parametrize("sign", [1, -1])
def test_fixed_point_saturates_and_never_wraps(compiled, number, sign):
    (program, _), (node, _) = compiled(ungated(example_design("tclab")), number)
    top = sign * program.number.highest
    node.seed(np.full(6, top))
    for _ in range(20):
        z, status = node.step(np.array([program.number.lowest]), np.array([top, top]))
        assert (sign * z.astype(float) > 0.9 * program.number.highest).all()
    node.seed(np.array([top, 0, 0, 0, top, 0]))
    z, status = node.step(np.array([top]), np.array([top, top]))
    assert status & Status.SATURATED and z[0] == (top if sign > 0 else top - 1)


def test_polls_go_to_the_first_neighbour_and_then_backwards(compiled):
    programs, nodes = compiled(example_design("chua"), "f32")
    seen = {}
    for k in range(31):
        if any(node.polls() >= 0 or node.polled() for node in nodes):
            seen[k] = [(node.polls(), node.polled()) for node in nodes]
        for program, node in zip(programs, nodes, strict=True):
            step(program, node, [0], [])
    even, odd = [(1, True), (0, True), (-1, False)], [(1, False), (2, True), (-1, True)]
    assert seen == {0: even, 10: odd, 20: even, 30: odd}
    nodes[1].set_step(1010)
    assert nodes[1].polls() == 2


@pytest.mark.parametrize("number", ["f32", "q31", "q15"])
def test_the_header_converts_units_and_shows_each_sensor(tmp_path, number):
    design = ungated(example_design("tclab"))
    build = write_build(design, tmp_path, number)
    (tmp_path / "main.c").write_text(
        """
        #include <math.h>
        #include <stdio.h>
        #include "left/tclab_left.h"
        #define REAL(count) (tclab_left_output_to_real(TCLAB_LEFT_OUTPUT_TEMP1, count))
        #ifdef TCLAB_LEFT_MISSED
        #define SCALE TCLAB_LEFT_SCALE_SENSOR_TEMPERATURE_1
        #else
        #define SCALE 1
        #endif
        int main(void) {
            tclab_left_t f;
            tclab_left_signal_t x[6], y, u[2], z[6];
            for (size_t i = 0; i < 6; i++) x[i] = tclab_left_state_from_real(i, i < 4 ? 40 : 0);
            for (size_t i = 0; i < 2; i++) u[i] = tclab_left_input_from_real(i, 0);
            tclab_left_init(&f);
            tclab_left_seed(&f, x);
            y = tclab_left_sensor_from_real(0, NAN);
            tclab_left_step(&f, &y, u, z);
            printf("%d %f ", tclab_left_missed(&f, 0), REAL(z[2]));
            tclab_left_seed(&f, x);
            y = tclab_left_sensor_from_real(0, 41.5f);
            tclab_left_step(&f, &y, u, z);
            printf("%d %f %f ", tclab_left_missed(&f, 0), SCALE * tclab_left_innovation(&f, 0),
                   SCALE * tclab_left_innovation_std(0));
            for (int k = 2; k < 31; k++) {
                if (k == 30) printf("%d ", tclab_left_silent(&f, TCLAB_LEFT_NEIGHBOUR_RIGHT));
                tclab_left_step(&f, &y, u, z);
            }
            printf("%d %d", tclab_left_silent(&f, TCLAB_LEFT_NEIGHBOUR_RIGHT),
                   tclab_left_sensor_from_real(0, 1e30f) > 30000);
        }"""
    )
    files = [tmp_path / "main.c", *build.c_sources(build.network.nodes[0])]
    compile_for_host(files, tmp_path / "main", [])
    printed = subprocess.run([tmp_path / "main"], capture_output=True, check=True).stdout.split()
    spread = design.figures.nodes[0].innovation_std[0]
    assert list(map(float, printed)) == pytest.approx([1, 40, 0, 1.5, spread, 0, 1, 1], abs=0.01)
