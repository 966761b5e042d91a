"""The header's conversions, on any value, index and flags."""

import subprocess

import pytest

from estimesh.firmware.compilers.elf import read_elf
from estimesh.firmware.compilers.targets import TARGETS
from estimesh.firmware.compilers.toolchain import find_toolchain
from support.builds import STRICT
from support.tools import need

PROGRAM = """
#include <stdio.h>
#include <stdlib.h>
#include "tclab_left.h"
int main(int count, char **words) {
    for (int i = 1; i < count; i += 2) {
        const size_t place = strtoul(words[i], NULL, 10);
        const float value = strtof(words[i + 1], NULL);
        const tclab_left_signal_t counts = tclab_left_state_from_float(place, value);
        printf("%ld %ld %.9g %.9g\\n", (long)counts, (long)tclab_left_state_from_real(place, value),
               (double)tclab_left_output_to_float(place, counts),
               (double)tclab_left_output_to_real(place, counts));
    }
}
"""


@pytest.mark.parametrize("number", ["q31", "q15"])
@pytest.mark.parametrize(
    "compiler", ["gcc -Ofast", "clang -Ofast", "gcc -fsanitize=address,undefined"]
)
def test_nan_and_an_index_out_of_range_are_missed(tclab, tmp_path, compiler, number):
    need(compiler.split()[0])
    program = tclab(number).node("left")
    (tmp_path / "main.c").write_text(PROGRAM)
    flags = [*STRICT, "-Wno-double-promotion", "-I", tclab(number).folder / "left"]
    subprocess.run([*compiler.split(), *flags, "main.c"], cwd=tmp_path, check=True)

    def convert(place, value):
        done = subprocess.run([tmp_path / "a.out", str(place), value], capture_output=True)
        assert (done.returncode, done.stderr) == (0, b"")
        return done.stdout.decode().split()

    missed, top = str(program.number.lowest), program.number.highest
    for value in ("nan", "-nan", "inf", "-inf"):
        assert convert(0, value)[:2] == [missed] * 2
    for place in (6, 2**31):
        assert convert(place, "40") == [missed, missed, "nan", "nan"]
    assert convert(0, "3e38")[:2] == [str(top)] * 2
    assert convert(0, "-3e38")[:2] == [str(-top)] * 2
    counts, exact, *values = map(float, convert(2, "40.3"))
    assert counts == exact == pytest.approx(17.3 / program.states[2].scale, rel=1e-6, abs=0.5)
    expected = 23 + counts * program.outputs[2].scale
    assert values == pytest.approx([expected] * 2, rel=1e-6)


def test_the_float_conversions_of_q31_link_no_double(tclab, tmp_path):
    tools, folder = find_toolchain(TARGETS["cortex-m4f"]), tclab("q31").folder / "left"

    def doubles(kind):
        (tmp_path / "main.c").write_text(
            '#include "tclab_left.h"\nfloat round_trip(size_t i, float v) '
            f"{{ return tclab_left_output_to_{kind}(i, tclab_left_state_from_{kind}(i, v)); }}"
        )
        main = tools.compile(tmp_path / "main.c", tmp_path / "main.o", includes=[folder])
        elf = read_elf(tools.link([main], tmp_path / "main.elf", entry="round_trip"))
        return [name for name in elf.symbols if name.startswith("__aeabi_d")]

    assert doubles("real") and not doubles("float")
