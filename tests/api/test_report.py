"""What the report says of sensors, inputs, frames and faults."""

import re
from dataclasses import replace
from html import unescape

import numpy as np
import pytest

import estimesh
from estimesh.codegen.protocol.wire import FULL, SHORT, WIDE, Wire
from estimesh.design.model.network import Outage, Savings
from estimesh.harness.checks.accuracy import Accuracy
from estimesh.harness.checks.verify import Verification
from estimesh.report.drawing import draw_spans, draw_trace
from estimesh.report.page import report_html
from estimesh.report.radio import frame_layout
from support.shapes import FEATURES


def sections(design, folder):
    """The page's text by heading, with a bar after each cell."""
    build = estimesh.generate(design, folder)
    page = report_html(build, Verification((), Accuracy(0.0, 1.0, None)), [])
    found = {}
    for part in page.split("<h2>")[1:]:
        heading, body = part.split("</h2>")
        text = re.sub(r"<[^>]*>", " ", re.sub(r"</t[dh]>", " |", body))
        found[heading] = " ".join(unescape(text).split())
    return found


def test_slow_and_guarded_sensors_short_frames_and_faults(tmp_path):
    design = FEATURES["short"]()
    outages = (Outage("node", "n1", "n1", False, None, survivable=False),)
    figures = replace(design.figures, brief=False, burst_rms=0.25, outages=outages)
    found = sections(replace(design, figures=figures, savings=Savings(30, 10, 1, 0.004)), tmp_path)
    spread = figures.nodes[0].innovation_std[1]
    assert (
        f"1 step | -3 | 0.05 | {spread:.4g} | -20 | 20 | {8 * spread:.4g} | - |" in found["Sensors"]
    )
    assert re.search(
        r"n1 \| x5 \| 3 steps \| 0 \| 0.02 \| \S+ (\| - ){3}\| 15 \|", found["Sensors"]
    )
    assert "n0 | the whole plant | u1, u2, u3 | 15 | 9 |" in found["What each node knows"]
    assert "10 of 40 gains and 1 sent value. That costs 0.40%" in found["What each node knows"]
    radio = found["Polling schedule"]
    assert "2 steps (0.2 s) to travel, and acts 1 step after its poll" in radio
    assert "8 bytes. step, marks and sender 2 bytes 2 values of 16 bits 4 bytes CRC" in radio
    assert "is 0.25 with the whole radio down for 20 polls in every 400" in found["Faults"]
    assert "n1 | power | unstable, whatever the gains" in found["Faults"]


def test_settling_is_not_promised_of_nodes_that_lack_it(tmp_path):
    found = sections(FEATURES["strided"](), tmp_path)
    assert "never raise SETTLING" in found["What each node knows"]
    assert "SETTLING" not in found["Sensors"]


def test_local_states_and_inputs(tmp_path):
    found = sections(FEATURES["local"](), tmp_path)
    assert "n0 | x1, x2, x3 | u1 | none | 15 | 9 |" in found["What each node knows"]


@pytest.mark.parametrize(
    "wire", [Wire(FULL, 10, 6, 4), Wire(WIDE, 11, 1, 8), Wire(SHORT, 3, 2, 2, crc=False)]
)
def test_a_frames_fields_fill_it(wire):
    assert sum(size for _, size in frame_layout(wire)) == wire.size


def test_swings_while_settling_do_not_set_a_traces_scale():
    trace = draw_trace("x", np.arange(3.0), np.array([50, 1, 4.0]), np.array([True, False, False]))
    assert (trace.low, trace.high, trace.estimate) == (0, 4, "0.0,0.0 150.0,67.5 300.0,0.0")


def test_the_shade_covers_the_flagged_steps():
    assert (
        draw_spans(np.array([1, 0, 0, 1, 1], bool)) == "M0.0,0H60.0V90H0.0zM180.0,0H300.0V90H180.0z"
    )
    assert draw_spans(np.zeros(5, bool)) == ""
