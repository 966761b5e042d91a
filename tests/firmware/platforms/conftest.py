from dataclasses import dataclass
from functools import cache

import numpy as np
import pytest

from estimesh import generate
from estimesh.codegen.build import Build
from estimesh.codegen.program.reference import ReferenceNode
from estimesh.codegen.protocol import frames
from estimesh.design.synthesis import design_network
from support.designs import make_problem


@dataclass(frozen=True)
class Joining:
    """The sample application of node n0 sends a frame at each step, and hears one from n1."""

    build: Build
    heard: bytes
    expected: list[bytes]
    """Its frames from then on."""

    def check(self, data, seconds):
        """All that the sample sent in so many seconds of steps."""
        sent = [frames.cobs_decode(packet) for packet in data.split(b"\0")[:-1] if packet]
        assert len(sent) == pytest.approx(seconds / self.build.design.problem.sample_time, abs=1)
        assert sent[sent.index(self.expected[0]) :][: len(self.expected)] == self.expected


@pytest.fixture(scope="package")
def joining(tmp_path_factory):
    """By language and period. The default period is no whole number of any clock's ticks."""

    @cache
    def make(language="c", sample_time=1 / 300):
        return _joining(tmp_path_factory.mktemp("joining"), language, sample_time)

    return make


def _joining(folder, language, sample_time):
    """Its signals have the names of Arduino macros."""
    plant = {"time": "discrete", "A": [[0.99]], "B": [[0.01]], "E": [[0.1]], "states": ["PI"]}
    plant |= {"inputs": ["B1"], "state_range": 8.0, "input_range": 1.0, "operating_point": 20.0}
    sensor = {"C": [[1.0]], "noise_std": 0.3}
    nodes = [{**sensor, "sensors": ["B11"], "listens_to": [1]}, {**sensor, "listens_to": [0]}]
    design = design_network(make_problem(plant, nodes, sample_time=sample_time), brief=True)
    build = generate(design, folder, number="q15", language=language)
    sample, neighbour = map(ReferenceNode, build.network.nodes)
    neighbour.set_step(1_000_000)
    neighbour.seed(np.array([9000]))
    heard, zero = neighbour.send(), np.zeros(1)

    def frames_after(steps):
        """When the frame comes after so many steps."""
        sample.init()
        for _ in range(steps):
            sample.step(zero, zero)
        sample.receive(heard)
        return [(sample.step(zero, zero), sample.send())[1] for _ in range(10)]

    expected = frames_after(150)
    assert expected == frames_after(100), "the moment of its arrival does not matter"
    assert expected[0] != heard
    return Joining(build, frames.cobs_encode(heard), expected)
