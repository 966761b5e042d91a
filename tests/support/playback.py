"""Records the reference's calls, and plays them on the C in a program of its own."""

import struct
import subprocess
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

from estimesh.codegen.program.reference import ReferenceNode
from estimesh.firmware.compilers.host import host_compiler
from estimesh.harness.checks.scenarios import scenarios
from estimesh.harness.engines.compiled import compile_network
from estimesh.harness.engines.network import run_scenario
from estimesh.harness.engines.node import DirectNode
from support.tools import absent

CALLS = ("init", "seed", "set_step", "receive", "step", "send", "polls", "polled", "memory")


class Recorder:
    """A reference node that writes each call and its result to the tape."""

    def __init__(self, program, tape):
        self.node, self.tape = ReferenceNode(program), tape

    def __getattr__(self, call):
        def record(*arguments):
            result = getattr(self.node, call)(*arguments)
            number = arguments[0] if call == "set_step" else 0
            given = b"".join(
                bytes(memoryview(a.copy() if call != "receive" else a))
                for a in arguments
                if call != "set_step"
            )
            code, output = 0, b""
            if call == "step":
                code, output = result[1], result[0].tobytes()
            elif call == "memory":
                output = b"".join(vector.tobytes() for vector in result.values())
            elif call == "send":
                output = result
            elif result is not None:
                code = result
            node = self.node.program.schedule.node
            head = struct.pack("<4I", node, CALLS.index(call), number or len(given), len(output))
            self.tape.append((head + given, struct.pack("<i", code) + output))
            return result

        return record


def plays_back(build, flags, compiler=None, steps=100):
    """Whether the C, built with these flags, answers every call as the reference does."""
    tape = []
    nodes = [DirectNode(Recorder(program, tape)) for program in build.network.nodes]
    for scenario in scenarios(build.design, build.network, steps):
        list(run_scenario(build.network, nodes, scenario))
    program = build.folder / "playback"
    compile_network(build, program, flags, [Path(__file__).with_suffix(".c")], compiler)
    requests, replies = map(b"".join, zip(*tape, strict=True))
    done = subprocess.run([program], input=requests, capture_output=True, timeout=120)
    assert (done.returncode, done.stderr.decode()) == (0, "")
    return done.stdout == replies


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
