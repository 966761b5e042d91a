"""Compares a compiled library in a process of its own, since edited C can crash or hang."""

import mmap
import pickle
import signal
import struct
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path

from ...codegen.program.program import NetworkProgram
from ...design.errors import CheckError
from ..engines.compiled import CompiledNetwork
from ..engines.network import Scenario
from ..engines.node import DirectNode
from .compare import Mismatch, first_mismatch

HANG_SECONDS = 10
"""One step that takes this long is a hang."""
_START_SECONDS = 120
_PLACE = struct.Struct("<ii")
"""The scenario and step under way, shared through a file. Scenario -1: still starting."""


def compare_isolated(
    network: NetworkProgram, library: Path, scenarios: Sequence[Scenario]
) -> Mismatch | None:
    """`first_mismatch` for a library in a private folder. A crash or a hang is a CheckError."""
    job, result, place = (library.with_name(name) for name in ("job", "result", "place"))
    job.write_bytes(pickle.dumps((network, scenarios)))
    place.write_bytes(_PLACE.pack(-1, -1))
    log = library.with_name("log")
    with log.open("wb") as stream:
        command = [sys.executable, "-P", "-m", __name__, str(library)]
        child = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=stream, stderr=stream)
    try:
        outcome = _watch(child, place)
    finally:
        child.kill()
        child.wait()
    if result.exists():
        found: Mismatch | CheckError | None = pickle.loads(result.read_bytes())
        if isinstance(found, CheckError):
            raise found
        return found
    scenario, step = _PLACE.unpack(place.read_bytes())
    when = f"at step {step} ({scenarios[scenario].name})" if step >= 0 else "as it started"
    said = log.read_text(errors="replace").strip().splitlines()[-1:]
    raise CheckError(": ".join([f"the compiled code {outcome} {when}", *said]))


def _watch(child: "subprocess.Popen[bytes]", place: Path) -> str:
    """Wait for the end, or for a step that does not end. Says which it was."""
    seen, since = b"", time.monotonic()
    while True:
        try:
            status = child.wait(0.2)
        except subprocess.TimeoutExpired:
            if (now := place.read_bytes()) != seen:
                seen, since = now, time.monotonic()
            started = _PLACE.unpack(now)[0] >= 0
            if time.monotonic() - since > (HANG_SECONDS if started else _START_SECONDS):
                return "hung"
        else:
            return f"crashed ({signal.strsignal(-status) if status < 0 else f'exit {status}'})"


def _main(library: Path) -> None:
    # Both files were written by estimesh itself, in a private temporary folder.
    network, scenarios = pickle.loads(library.with_name("job").read_bytes())
    with library.with_name("place").open("r+b") as file, mmap.mmap(file.fileno(), 0) as place:

        def on_step(scenario: Scenario, step: int) -> None:
            _PLACE.pack_into(place, 0, scenarios.index(scenario), step)

        found: Mismatch | CheckError | None
        on_step(scenarios[0], -1)
        try:
            compiled = CompiledNetwork(network, library)
            nodes = [DirectNode(node) for node in compiled.nodes]
            found = first_mismatch(network, nodes, scenarios, on_step)
        except CheckError as error:
            found = error
    library.with_name("result").write_bytes(pickle.dumps(found))


if __name__ == "__main__":
    _main(Path(sys.argv[1]))
