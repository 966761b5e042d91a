"""The benchmark's own soundness: its rivals run the same filter. Its figures are not tested."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from estimesh.codegen.lowering.lower import lower
from estimesh.codegen.program.numbers import to_real
from estimesh.design.errors import CheckError
from estimesh.firmware.compilers.targets import TARGETS
from estimesh.firmware.compilers.toolchain import find_toolchain
from estimesh.harness.engines.float64 import Float64Network
from estimesh.harness.signals import simulate_plant
from support.shapes import SHAPES
from support.tools import absent


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "number"), [("staged", "q15"), ("multiplied", "f32"), ("CMSIS-DSP", "q31")]
)
def test_a_rival_follows_the_float64_simulation_with_every_kind_of_gain(kind, number, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2])
    from benchmarks.cycles import cmsis, contest, library, plain

    design = SHAPES["once"]()
    design = replace(design, filters=tuple(replace(f, recovery=None) for f in design.filters))
    programs, problem = lower(design, number).nodes, design.problem
    if kind in plain.FORMS:
        steps = [plain.plain_step(design, program, kind) for program in programs]
    else:
        try:
            library.sources()
        except CheckError:
            absent("CMSIS-DSP cannot be downloaded")
        steps = [cmsis.cmsis_step(design, program) for program in programs]
    rival = contest.rivals(kind, steps, find_toolchain(TARGETS["cortex-m4f"]))
    run = simulate_plant(problem, 30, np.random.default_rng(0))
    z = list(contest.outputs(rival.nodes, problem, run))
    exact = Float64Network(design).run(run.signals, np.ones((30, len(programs)), bool))
    for i, program in enumerate(programs):
        real = to_real(program.number, program.outputs, np.array([row[i] for row in z]))
        tolerance = 15 * program.outputs[0].scale if number == "q15" else 1e-3
        assert real == pytest.approx(exact[i], abs=tolerance)
        assert np.ptp(exact[i], axis=0).max() > 5 * tolerance
