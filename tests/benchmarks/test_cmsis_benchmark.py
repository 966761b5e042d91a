"""The benchmark's own soundness. Its figures are not tested."""

from dataclasses import replace
from pathlib import Path

import pytest

from estimesh.design.errors import CheckError
from estimesh.firmware.compilers.targets import TARGETS
from estimesh.firmware.compilers.toolchain import find_toolchain
from estimesh.harness.checks.size import measure_node
from support.builds import write_build
from support.designs import example_design
from support.shapes import SHAPES
from support.tools import absent

M4 = TARGETS["cortex-m4f"]


@pytest.fixture
def contest(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2])
    from benchmarks.cmsis import contest, library

    try:
        library.sources()
    except CheckError:
        absent("CMSIS-DSP cannot be downloaded")
    return contest


def run(contest, build):
    return contest.run_contest(build, build.network.nodes[0], M4, "speed", build.folder)


@pytest.mark.parametrize(("shape", "number"), [("once", "f32"), ("held", "q31")])
def test_the_baseline_computes_the_same_step_with_every_kind_of_gain(
    contest, shape, number, tmp_path
):
    build = write_build(SHAPES[shape](), tmp_path, number)
    result = run(contest, build)
    assert 0 < result.disagreement < 1e-4
    size = measure_node(build, build.network.nodes[0], find_toolchain(M4))
    assert result.ours.step.instructions == size.instructions


@pytest.mark.parametrize(
    ("number", "gain"), [("f32", "M"), ("q31", "K"), ("q15", "M"), ("q15", "K")]
)
def test_a_baseline_that_leaves_out_a_product_is_caught(contest, number, gain, tmp_path):
    build = write_build(example_design("tclab"), tmp_path, number)
    first, *others = build.design.filters
    links = tuple(replace(link, K=0 * link.K) for link in first.links)
    wrong = replace(first, M=0 * first.M) if gain == "M" else replace(first, links=links)
    with pytest.raises(CheckError, match="differ by"):
        run(contest, replace(build, design=replace(build.design, filters=(wrong, *others))))
