"""The modules give the reference's bits, and so the C's, on every path."""

import tempfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from estimesh.codegen.micropython import unrolled
from estimesh.codegen.program.numbers import FORMATS
from estimesh.harness.checks.compare import first_mismatch
from estimesh.harness.checks.scenarios import scenarios
from estimesh.harness.engines.compiled import CompiledNetwork, compiled_library
from estimesh.harness.engines.micropython import micropython_network
from estimesh.harness.engines.micropython_process import Interpreter, find_interpreters
from estimesh.harness.engines.network import raw_signals
from estimesh.harness.engines.node import DirectNode
from estimesh.harness.engines.running import open_engine
from estimesh.harness.signals import Signals, simulate_plant
from support.builds import write_build
from support.designs import example_design, quick_design, random_problem
from support.interpreters import interpreter, mismatches, run_script
from support.shapes import SHAPES


@pytest.mark.parametrize("optimize", ["speed", "size"])
@pytest.mark.parametrize("number", FORMATS)
@pytest.mark.parametrize("shape", SHAPES)
def test_every_kind_of_stage(tmp_path, monkeypatch, shape, number, optimize):
    # With the real budget, q31 of this size would be a table on the viper path.
    monkeypatch.setitem(unrolled.TERM_BUDGET, True, 10_000)
    monkeypatch.setitem(unrolled.TERM_BUDGET, False, 10_000)
    assert not mismatches(write_build(SHAPES[shape](), tmp_path, number, "micropython", optimize))


@pytest.mark.slow
@settings(derandomize=True, max_examples=12, deadline=None, database=None)
@given(
    seed=st.integers(0, 10_000),
    number=st.sampled_from(["q15", "q31", "f32"]),
    optimize=st.sampled_from(["speed", "size"]),
)
def test_random_plants_graphs_and_sizes(seed, number, optimize):
    design = quick_design(random_problem(seed))
    with tempfile.TemporaryDirectory() as folder:
        assert not mismatches(write_build(design, folder, number, "micropython", optimize))


@pytest.mark.slow
@pytest.mark.parametrize("number", ["q15", "q31", "f32"])
def test_one_network_mixes_c_and_micropython_nodes(tmp_path, number):
    design = example_design("six_state")
    c = write_build(design, tmp_path / "c", number)
    python = write_build(design, tmp_path / "python", number, "micropython")
    with compiled_library(c) as library, micropython_network(python) as interpreted:
        compiled = CompiledNetwork(c.network, library).nodes
        nodes = [DirectNode(compiled[i]) if i % 2 else interpreted.nodes[i] for i in range(4)]
        assert first_mismatch(c.network, nodes, scenarios(design, c.network, 40)) is None


@pytest.mark.parametrize(("number", "language"), [("q31", "micropython"), ("f32", "c")])
def test_the_engine_carries_on_from_chunk_to_chunk_like_the_reference(tmp_path, number, language):
    design, rng = SHAPES["once"](), np.random.default_rng(0)
    build = write_build(design, tmp_path, number, language)
    signals = simulate_plant(design.problem, 400, rng).signals
    signals.y[0][::7, 1] = signals.u[::11, 0] = np.nan
    delivered = rng.random((400, 3)) > 0.2
    with open_engine(build, "micropython") as ours, open_engine(build, "reference") as reference:
        for part in (slice(0, 1), slice(1, 1), slice(1, 400)):
            chunk = Signals(tuple(y[part] for y in signals.y), signals.u[part]), delivered[part]
            got, want = ours(*chunk), reference(*chunk)
            assert np.array_equal(got.status, want.status)
            assert np.array_equal(np.hstack(got.outputs), np.hstack(want.outputs))


def test_f64_is_refused_on_import_where_floats_are_single(tmp_path):
    program = write_build(SHAPES["bare"](), tmp_path, "f64", "micropython").network.nodes[0]
    # On an interpreter with doubles, a stand-in for `struct` rounds as a port without them does.
    script = f"""
import struct, sys
class Single:
    def unpack(self, code, data):
        return struct.unpack("f", struct.pack("f", struct.unpack(code, data)[0]))
source = open(sys.path[0] + "/{program.prefix}.py").read().replace("import struct", "")
try:
    exec(source, {{"struct": Single() if {interpreter().doubles} else struct}})
except ImportError as error:
    print(error)
"""
    assert "needs double-precision floats" in run_script(tmp_path / program.folder, script)


def test_a_long_float_run_survives_the_last_interpreters_garbage_collection(tmp_path):
    """That is the WebAssembly one. Each step leaves about 50 KB of floats behind."""
    design, found = SHAPES["once"](), find_interpreters()
    build, steps = write_build(design, tmp_path, "f32", "micropython"), 2000
    signals = simulate_plant(design.problem, steps, np.random.default_rng(0)).signals
    given, outputs = (*raw_signals(build.network, signals), np.ones((steps, 3), bool)), []
    for each in (found[0], found[-1]):
        with micropython_network(build, SmallHeap(**vars(each))) as network:
            outputs.append(np.hstack(network.run(*given)[0]))
    assert np.array_equal(*outputs) and outputs[0].std() > 0


class SmallHeap(Interpreter):
    def sized(self, sources):
        return [*self.command, "-X", "heapsize=24M"]
