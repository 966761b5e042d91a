import re
import subprocess
import sys
from fnmatch import fnmatch
from pathlib import Path

import pytest

from support.builds import write_build
from support.shapes import FEATURES, SHAPES

PAGE = Path(__file__).parents[3] / "docs" / "misra.md"
DEVIATIONS = {
    (f"misra-c2012-{rule}", name)
    for rule, where in re.findall(r"^\| (\d+\.\d+) \| \w+ \| (.*?) \|", PAGE.read_text(), re.M)
    for name in re.findall(r"`(.*?)`", where)
}
# Between them: every format, both modes in float and in fixed point, and every shape of node.
CASES = [
    ("f32", "speed", "held", 0),
    ("f64", "size", "bare", 0),
    ("q31", "size", "once", 0),
    ("q15", "speed", "once", 1),
    ("q15", "speed", "short", 0),
    ("f32", "size", "local", 1),
    ("q15", "size", "bare", 1),
]

APPLICATION = """\
#include "{p}.h"
#include "estimesh_cobs.h"

int main(void)
{{
    {p}_t f;
    {p}_signal_t v[16] = {{0}};
    uint8_t b[99] = {{0}};
    {p}_init(&f);
    {p}_seed(&f, v);
    {p}_set_step(&f, 0u);
    return {p}_step(&f, v, v, v) + {p}_receive(&f, b, 0u) + {p}_send(&f, b) +
           {p}_correct(&f, v, v, v) + {p}_predict(&f, v) +
           {p}_polls(&f) + {p}_polled(&f) + {p}_silent(&f, 0) + {p}_missed(&f, 0u) +
           {p}_innovation(&f, 0u) + {p}_innovation_std(0u) + {p}_selftest();
}}
"""


def findings(build, node):
    """Each (check, file), with the node's prefix written as in the table."""
    program = build.network.nodes[node]
    folder, prefix = build.folder / program.folder, program.prefix
    (folder / "application.c").write_text(APPLICATION.format(p=prefix))
    command = [sys.executable, "-m", "cppcheck", "--quiet", "--template={id} {file}", "--std=c99"]
    command += ["--addon=misra", f"--addon-python={sys.executable}", "--platform=arm32-wchar_t4"]
    command += ["--enable=warning,style,portability", "--suppress=*:application.c"]
    command += ["-DESTIMESH_PORTABLE", "-DFLT_RADIX=2", "-DFLT_MANT_DIG=24", "-DDBL_MANT_DIG=53"]
    sources = [path.name for path in folder.glob("*.c")]
    done = subprocess.run(
        [*command, *sources], cwd=folder, capture_output=True, text=True, timeout=300
    )
    assert (done.returncode, done.stdout) == (0, "")
    return {
        tuple(line.replace(prefix, "<node>").split(" ", 1)) for line in done.stderr.splitlines()
    }


def excuses(finding):
    check, file = finding
    return {(rule, name) for rule, name in DEVIATIONS if rule == check and fnmatch(file, name)}


@pytest.mark.slow
def test_every_finding_is_a_listed_deviation_and_every_deviation_occurs(tmp_path):
    found = set()
    for case, (number, optimize, shape, node) in enumerate(CASES):
        design = (SHAPES | FEATURES)[shape]()
        build = write_build(design, tmp_path / str(case), number, optimize=optimize)
        found |= findings(build, node)
    assert sorted(finding for finding in found if not excuses(finding)) == []
    assert set().union(*map(excuses, found)) == DEVIATIONS


def test_the_check_sees_into_the_generated_code(tmp_path):
    build = write_build(SHAPES["bare"](), tmp_path, "q15")
    source = build.c_sources(build.network.nodes[0])[0]
    source.write_text(source.read_text().replace("    clear(f);", "    if (f) clear(f);", 1))
    assert ("misra-c2012-15.6", "<node>.c") in findings(build, 0)
