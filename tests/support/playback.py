"""Plays the scenarios on the C as any compiler and flags build it, sanitizers included."""

import subprocess
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

from estimesh.firmware.compilers.host import host_compiler
from estimesh.harness.checks.compare import located_mismatch
from estimesh.harness.checks.scenarios import scenarios
from estimesh.harness.engines.compiled import HOST_FOLDER, compile_network, has_halves, served_nodes
from support.tools import absent


def plays_back(build, flags, compiler=None, steps=100):
    """Whether the C, built with these flags, answers every call as the reference does."""
    program, network = build.folder / "playback", build.network
    compile_network(build, program, flags, [HOST_FOLDER / "serve.c"], compiler)
    with served_nodes(network, program) as nodes:
        runs = scenarios(build.design, network, steps, has_halves(build))
        return located_mismatch(network, nodes, runs) is None


def sanitizers():
    """The flags for both sanitizers. Skips the test where the compiler has no runtime for them."""
    flags = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
    if not _catch_an_overflow(tuple(flags)):
        absent("the host compiler cannot build and run a program with sanitizers")
    return flags


@cache
def _catch_an_overflow(flags):
    """zig accepts the flag for the address sanitizer, and ignores it."""
    source = b"#include <stdlib.h>\nint main(int n, char **v) { return ((char *)calloc(n, 1))[n]; }"
    with TemporaryDirectory() as folder:
        program = Path(folder) / "probe"
        command = [*host_compiler(), *flags, "-x", "c", "-", "-o", program]
        built = subprocess.run(command, input=source, capture_output=True)
        if built.returncode:
            return False
        return b"heap-buffer-overflow" in subprocess.run([program], capture_output=True).stderr
