"""Real MicroPython interpreters for tests. ESTIMESH_MICROPYTHON puts another in their place."""

import subprocess
from pathlib import Path

import pytest

from estimesh.harness.checks.scenarios import scenarios
from estimesh.harness.engines.micropython import compare_micropython
from estimesh.harness.engines.micropython_process import find_interpreters


def interpreter(number="f32"):
    """The fastest one. Skips f64 where it has no doubles."""
    found = find_interpreters()[0]
    if number == "f64" and not found.doubles:
        pytest.skip(f"{found.name} has no double precision")
    return found


def paths(number):
    """Whether viper is on, for each path that this interpreter can take."""
    return [False, True] if number.startswith("q") and interpreter().viper else [False]


def mismatches(build, steps=40):
    """What each path gets wrong in the scenarios of `verify`."""
    number = build.network.number.name
    runs = scenarios(build.design, build.network, steps)
    found = [compare_micropython(build, runs, interpreter(number), v) for v in paths(number)]
    return [str(mismatch) for mismatch in found if mismatch]


def run_script(folder, script, using=None):
    """What a script prints when it runs beside the files in a folder."""
    path = Path(folder, "script.py")
    path.write_text(script, encoding="utf-8")
    command = [*(using or interpreter()).sized([]), str(path)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout
