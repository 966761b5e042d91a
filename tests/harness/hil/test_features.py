"""`estimesh hil` on nodes with slow sensors, gates, local inputs, short frames and latency."""

import numpy as np
import pytest

from estimesh import Status, generate
from estimesh.harness.hil import protocol
from estimesh.harness.hil.device import DeviceNode
from estimesh.harness.hil.protocol import Request
from support.devices import estimesh
from support.shapes import FEATURES


@pytest.fixture
def traffic(monkeypatch):
    """Each step that a device takes: the kind of request, its frames, and the reply's status."""
    steps, advance = [], DeviceNode._advance

    def watched(self, kind, frames, *signals):
        reply = advance(self, kind, frames, *signals)
        steps.append((kind, frames, reply.status))
        return reply

    monkeypatch.setattr(DeviceNode, "_advance", watched)
    return steps


@pytest.mark.parametrize(
    ("shape", "node", "number", "language"),
    [
        ("short", "n0", "q15", "c"),
        ("local", "n1", "f32", "c"),
        ("short", "n0", "q31", "micropython"),
        ("local", "n1", "q15", "micropython"),
    ],
)
def test_a_run_reaches_both_halves_and_the_ninth_flag(
    tmp_path, traffic, shape, node, number, language
):
    build = generate(FEATURES[shape](), tmp_path, number=number, language=language)
    status, result = estimesh("hil", build.folder, "--node", node, "--steps", 400, "--timeout", 600)
    assert (status, result["steps"], result["nodes"][node]["self_test"]) == (0, 400, "passed")
    kinds, _, flags = zip(*traffic, strict=True)
    assert set(kinds) == {Request.STEP, Request.HALVES}
    for flag in (Status.SETTLING, Status.SAMPLE_REJECTED):
        assert 0 < np.count_nonzero(np.array(flags) & flag) < 400, flag


def test_delayed_frames_never_pile_up_beyond_a_devices_room(tmp_path, traffic):
    """One neighbour has a clock of its own, and so sends on every step."""
    build = generate(FEATURES["strided"](), tmp_path, number="q15", language="micropython")
    status, result = estimesh("hil", build.folder, "--node", "n1", "--timeout", 600)
    assert (status, result["steps"]) == (0, 1000), result
    assert max(len(frames) for _, frames, _ in traffic) == 5


def test_logs_are_joined_by_time_and_a_node_is_given_its_own_input(tmp_path, monkeypatch):
    build = generate(FEATURES["local"](), tmp_path / "build", language="micropython")
    inputs, sensors, given = tmp_path / "inputs.csv", tmp_path / "sensors.csv", []
    inputs.write_text("time,u1,u2,u3\n" + "".join(f"{k / 10},1,{k / 16},-2\n" for k in range(20)))
    rows = "".join(f"{k / 10},10,20,-30\n" for k in range(20) if k != 7)
    sensors.write_text("time,x1,x3,x5\n" + rows)
    request = protocol.step_request
    monkeypatch.setattr(protocol, "step_request", lambda *a: given.append(a[2:]) or request(*a))
    logs = ["--log", inputs, "--log", sensors, "--by-time"]
    status, result = estimesh("hil", build.folder, "--node", "n1", *logs, "--timeout", 600)
    assert (status, result["steps"]) == (0, 20), result
    assert [u.tolist() for _, u in given] == [[k / 16] for k in range(20)]
    assert [k for k, (y, _) in enumerate(given) if np.isnan(y[0])] == [7]
