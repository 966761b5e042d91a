"""Any order of calls gets the reference's answers, on the short paths and off them."""

from dataclasses import replace

import pytest

from estimesh.codegen.build import Build
from estimesh.codegen.lowering.lower import lower
from estimesh.codegen.sources import write_sources
from estimesh.firmware.compilers.targets import TARGETS
from estimesh.firmware.compilers.toolchain import find_toolchain
from estimesh.harness.engines.compiled import CompiledNetwork, compile_network
from estimesh.harness.engines.emulated import emulated_node
from support.builds import STRICT, break_runtime
from support.lockstep import Walk
from support.shapes import CROWDS, FEATURES, SHAPES


def write(folder, shape, number, optimize, **changes):
    """The last three nodes."""
    design = (SHAPES | FEATURES | CROWDS)[shape]()
    network = lower(design, number)
    nodes = tuple(replace(program, **changes) for program in network.nodes[-3:])
    return write_sources(Build(folder, design, replace(network, nodes=nodes), "c", optimize))


def walk_on_host(build):
    library, network = build.folder / "network.so", build.network
    compile_network(build, library, ["-std=c99", "-shared", "-fPIC", *STRICT], selftest=True)
    compiled = CompiledNetwork(network, library)
    seen = Walk(zip(network.nodes, compiled.nodes, strict=True)).run(5)
    assert all(compiled.library.host_node(i).selftest() for i in range(len(network.nodes)))
    return seen


@pytest.mark.parametrize(
    ("shape", "number", "optimize", "flags"),
    [
        ("guarded", "f32", "speed", "SETTLING SAMPLE_REJECTED NON_FINITE OTHER_DESIGN"),
        ("short", "q15", "speed", "SETTLING SAMPLE_REJECTED STALE DUPLICATE"),
        ("short", "f32", "size", "SATURATED RESET"),
        ("local", "q31", "size", "SETTLING SAMPLE_REJECTED INPUT_HELD"),
        ("strided", "f64", "speed", "SAMPLE_MISSED NOT_POLLED"),
        ("crowd", "q15", "speed", "CORRUPT TRUNCATED"),
    ],
)
def test_every_feature_on_the_host(tmp_path, shape, number, optimize, flags):
    seen = walk_on_host(write(tmp_path, shape, number, optimize))
    assert {"CLEAN", "ACCEPTED", "POLL_MISSED", *flags.split()} <= set(seen)


def test_the_released_guard_still_sums(tmp_path):
    assert walk_on_host(write(tmp_path, "short", "f32", "speed", summed_guard=True))["RESET"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("core", "number"),
    [
        ("cortex-m4f", "q15"),
        ("cortex-m4f", "q31"),
        ("cortex-m0plus", "q15"),
        ("cortex-m0plus", "f32"),
    ],
)
def test_the_paths_of_single_cores(tmp_path, core, number):
    build, toolchain = write(tmp_path, "short", number, "speed"), find_toolchain(TARGETS[core])
    nodes = [(p, emulated_node(build, p, toolchain)) for p in build.network.nodes]
    assert Walk(nodes).run(4, steps=40)["CLEAN"] > 100


def test_the_walk_takes_the_short_path_of_receive(tmp_path):
    build = write(tmp_path, "short", "q15", "speed")
    break_runtime(tmp_path, "estimesh_inbox.h", "peer->taken = step;", "f->inbox[box][0]++;")
    with pytest.raises(AssertionError):
        walk_on_host(build)
