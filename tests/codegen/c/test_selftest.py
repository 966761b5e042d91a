"""The known-answer test passes on a faithful build, and fails on each kind of unfaithful one."""

import subprocess

import pytest

from estimesh.codegen.c.printer import print_c
from estimesh.codegen.lowering.lower import lower
from estimesh.design.synthesis import design_network
from estimesh.firmware.compilers.host import compile_for_host
from support.builds import STRICT
from support.designs import example_design, make_problem, quick_design, random_problem
from support.mutants import caught_by_selftest, mutants
from support.tools import need

NUMBERS = ["f32", "f64", "q31", "q15"]


def node(number, example="tclab"):
    return lower(example_design(example), number).nodes[0]


def passes(*arguments, **options):
    return verdict(*arguments, **options) != "faulty"


def verdict(program, files, folder, *, flags=(), link=()):
    need("gcc")
    name = program.prefix
    main = f'#include "{name}.h"\n'
    main += f"int main(void) {{ return 10 + 10 * {name}_selftest() + {name}_diagnose(); }}\n"
    for file, text in {**files, "main.c": main}.items():
        (folder / file).write_text(text)
    sources = ["main.c", f"{name}.c", f"{name}_selftest.c"]
    subprocess.run(["gcc", "-std=c99", *flags, "-c", *sources], cwd=folder, check=True)
    objects = [source.replace(".c", ".o") for source in sources]
    subprocess.run(["gcc", *objects, *flags, *link, "-o", "selftest"], cwd=folder, check=True)
    status = subprocess.run([folder / "selftest"], timeout=60).returncode
    return {10: "faulty", 21: "exact", 22: "flushes"}[status]


@pytest.mark.parametrize(("seed", "number"), list(enumerate(NUMBERS * 2)))
def test_passes_on_any_node(seed, number, tmp_path):
    design = quick_design(random_problem(seed, nodes=4 if seed < 6 else 1))
    program = lower(design, number).nodes[-1]
    files = print_c(program, "speed" if seed < 4 else "size")
    flags = [*STRICT, "-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
    assert verdict(program, files, tmp_path, flags=flags) == "exact"


@pytest.mark.parametrize("number", ["f32", "f64"])
@pytest.mark.parametrize("plant", ["tclab", "slow"])
def test_catches_fused_multiply_add(number, plant, tmp_path):
    if plant == "tclab":
        program = node(number)
    else:
        slow = {"time": "discrete", "A": [[0.999, 1e-4], [0, 0.9995]], "E": [[0.1], [0.1]]}
        problem = make_problem(slow, [{"C": [[1, 0]], "noise_std": 0.3}])
        program = lower(design_network(problem, brief=True), number).nodes[0]
    files, header = print_c(program, "speed"), f"estimesh_{number}.h"
    assert passes(program, files, tmp_path)
    fused = f"return __builtin_fma{'f' * (number == 'f32')}(c, v, sum);"
    plain = "return estimesh_add(sum, estimesh_product(c, v));"
    assert plain in files[header]
    files[header] = files[header].replace(plain, fused)
    assert not passes(program, files, tmp_path, link=["-lm"])


@pytest.mark.parametrize("number", ["f32", "f64"])
def test_tells_flush_to_zero_from_a_fault(number, tmp_path):
    """Linking with -ffast-math sets the FPU's mode for the whole program, unseen by any header."""
    program = node(number)
    files, source = print_c(program, "speed"), f"{program.prefix}.c"
    assert verdict(program, files, tmp_path, link=["-ffast-math"]) == "flushes"
    files[source] = print_c(list(mutants(program, 0.0))[-1], "speed")[source]
    assert verdict(program, files, tmp_path, link=["-ffast-math"]) == "faulty"


@pytest.mark.parametrize("number", NUMBERS)
def test_catches_a_wrong_coefficient_in_the_c(number, tmp_path):
    program = node(number)
    files, source = print_c(program, "speed"), f"{program.prefix}.c"
    files[source] = print_c(list(mutants(program, 0.0))[-1], "speed")[source]
    assert not passes(program, files, tmp_path)


@pytest.mark.parametrize("number", ["f32", "q31", "q15"])
def test_every_coefficient_counts(number):
    caught = caught_by_selftest(node(number), 1e-3)
    assert len(caught) > 20
    assert all(caught)


def test_can_be_compiled_out(tclab, tmp_path):
    build = tclab()
    program = build.node("left")
    for flags, present in (([], True), (["-DESTIMESH_NO_SELFTEST"], False)):
        library = tmp_path / f"{present}.so"
        compile_for_host(build.c_sources(program), library, [*STRICT, "-shared", "-fPIC", *flags])
        assert (b"tclab_left_selftest\0" in library.read_bytes()) == present
