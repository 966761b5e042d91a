"""What a firmware project asks of the generated C."""

import re
import subprocess
from dataclasses import replace

import pytest

from estimesh.codegen.c.syntax import Dialect
from estimesh.codegen.names import identifiers, node_identifiers
from estimesh.codegen.program.numbers import FORMATS
from estimesh.design.synthesis import design_network
from estimesh.firmware.compilers.host import host_compiler, plain_path
from estimesh.harness.checks.verify import verify
from support.builds import STRICT, write_build
from support.designs import example_design, make_problem
from support.shapes import SHAPES
from support.tools import need


def run(*command, cwd=None):
    done = subprocess.run(command, capture_output=True, text=True, cwd=cwd)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def sources(build):
    return [path for program in build.network.nodes for path in build.c_sources(program)]


@pytest.mark.slow
@pytest.mark.parametrize("optimize", ["speed", "size"])
@pytest.mark.parametrize("number", FORMATS)
@pytest.mark.parametrize("compiler", ["gcc", "clang"])
def test_no_warning_no_library_and_no_global(tmp_path, compiler, number, optimize):
    need(compiler, "nm")
    for name, shape in SHAPES.items():
        build = write_build(shape(), tmp_path / name, number, optimize=optimize)
        # gcc needs its optimiser to see a value that may be unset; clang warns without.
        files = sources(build)[: None if name == "bare" else 2]
        level = "-O1" if compiler == "gcc" else "-O0"
        flags = ["-std=c99", level, "-ffreestanding", "-fno-stack-protector", "-Wshadow", *STRICT]
        run(compiler, *flags, "-c", *files, cwd=build.folder)
        for line in run("nm", *build.folder.glob("*.o")).splitlines():
            if match := re.fullmatch(r"[0-9a-f ]+ (\w) (\S+)", line):
                kind, symbol = match.groups()
                assert kind in "tr" or (kind in "TU" and symbol.startswith("test_n")), line


@pytest.mark.parametrize(("number", "word"), [("f32", "double"), ("q15", "int64_t|long|double")])
def test_a_narrow_format_uses_nothing_wider(tmp_path, number, word):
    for optimize in ("speed", "size"):
        write_build(example_design("tclab"), tmp_path, number, optimize=optimize)
        for path in (tmp_path / "left").iterdir():
            code = re.sub(r"/\*.*?\*/", "", path.read_text(), flags=re.DOTALL)
            assert not re.search(rf"\b(u?{word})\b", code), path.name


def test_two_designs_link_into_one_cpp_program_and_instances_are_independent(tmp_path):
    need("gcc", "g++")
    builds = [
        write_build(example_design("tclab"), tmp_path / "a", "q15"),
        write_build(example_design("chua"), tmp_path / "b", "f32"),
    ]
    headers = [b.folder / p.folder / f"{p.prefix}.h" for b in builds for p in b.network.nodes]
    (tmp_path / "main.cpp").write_text(
        "".join(f'#include "{header}"\n' for header in headers)
        + """
        static float last(chua_n3_t *other) {
            chua_n3_t f;
            float y = 1, noise = -50, z[3], spare[3];
            chua_n3_init(&f);
            for (int k = 0; k < 50; k++) {
                if (other) chua_n3_step(other, &noise, 0, spare);
                chua_n3_step(&f, &y, 0, z);
            }
            return z[0];
        }
        int main() {
            chua_n3_t other;
            tclab_left_t left;
            chua_n3_init(&other);
            tclab_left_init(&left);
            return !(last(0) == last(&other) && last(0) > 0.5f
                     && tclab_left_polls(&left) == TCLAB_RIGHT_ID);
        }"""
    )
    run("gcc", "-std=c99", "-c", *(path for b in builds for path in sources(b)), cwd=tmp_path)
    run("g++", "-std=c++11", *STRICT, "main.cpp", *tmp_path.glob("*.o"), cwd=tmp_path)
    run(tmp_path / "a.out")


NODE_NAMES = ["a-b", "a_b", "A", "a", "int", "1st", "Küche", "../x", "a_set", "CON", "温度", "*/"]
SIGNAL_NAMES = ["B1", "B11", "PI", '*/ #error "x" /*', "line\nbreak\\", "??/", "<script>", "=1"]


@pytest.mark.slow
def test_any_names_give_safe_distinct_code(tmp_path):
    n = len(SIGNAL_NAMES)
    plant = {"time": "discrete", "states": SIGNAL_NAMES, "state_range": 5}
    plant |= {"A": [[0.5 * (i == j) for j in range(n)] for i in range(n)], "E": [[0.1]] * n}
    nodes = [{"name": name, "listens_to": [NODE_NAMES[0]]} for name in NODE_NAMES]
    nodes[0] = {"name": NODE_NAMES[0], "C": [[1] * n], "noise_std": 0.1, "sensors": ["*/"]}
    design = design_network(make_problem(plant, nodes, name="2 fast */"))
    folder = tmp_path / "a b\\c" / "out"
    build = write_build(design, folder, "q15", optimize="size")
    assert len({path.name.lower() for path in folder.iterdir()}) == len(NODE_NAMES)
    assert [path.name for path in folder.parent.iterdir()] == ["out"]
    arduino = ["-DB1=1", "-DB11=3", "-DPI=3.14"]
    files = sources(replace(build, folder=plain_path(folder, tmp_path)))[:4]
    run(*host_compiler(), "-std=c99", *STRICT, *arduino, "-c", *files, cwd=tmp_path)
    assert verify(build).failure is None


def test_a_name_that_is_an_identifier_keeps_it():
    assert node_identifiers(["a-b", "a_b", "a_b_2", "Küche"]) == ("a_b_3", "a_b", "a_b_2", "Kuche")
    assert identifiers(["T", "t", "°"], "sensor") == ("T", "t_2", "sensor3")


@pytest.mark.parametrize("number", ["f32", "f64"])
def test_literals_round_trip_through_the_compiler(tmp_path, number):
    c, dtype = Dialect(FORMATS[number]), FORMATS[number].dtype
    values = [dtype.type(v) for v in (1e-9, 0.99999994, 1 / 3, -16777216.0, 1e-40, 3e38, 100.0)]
    (tmp_path / "main.c").write_text(
        "#include <stdio.h>\n"
        f"static const {c.signal} v[] = {{{', '.join(map(c.literal, values))}}};\n"
        'int main(void) { for (size_t i = 0; i < sizeof v; i++) printf("%02x", '
        "((const unsigned char *)v)[i]); return 0; }\n"
    )
    run(*host_compiler(), "-std=c99", *STRICT, "main.c", "-o", "main", cwd=tmp_path)
    assert run(tmp_path / "main") == b"".join(value.tobytes() for value in values).hex()


def test_the_fingerprint_follows_design_and_format_but_not_the_code(tmp_path):
    design = example_design("tclab")
    first, *rest = design.filters
    changed = replace(design, filters=(replace(first, M=first.M * 1.001), *rest))

    def fingerprint(*arguments, **options):
        return write_build(arguments[0], tmp_path, *arguments[1:], **options).network.fingerprint

    assert fingerprint(design, "q31") == fingerprint(design, "q31", optimize="size")
    assert len({fingerprint(d, number) for d in (design, changed) for number in FORMATS}) == 8
