"""Tools that pip cannot install. `.ci/install-tools` brings them all."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest


def absent(reason):
    """Skip the test, or fail it where every tool is meant to be present."""
    if os.environ.get("ESTIMESH_REQUIRE_TOOLS") == "1":
        pytest.fail(f"{reason}, and ESTIMESH_REQUIRE_TOOLS is set", pytrace=False)
    pytest.skip(f"{reason}; .ci/install-tools installs it")


def need(*programs):
    """Go on only if all these programs are on the PATH."""
    for program in programs:
        if shutil.which(program) is None:
            absent(f"{program} is not installed")


def run(*command, **options):
    """What a tool prints, on both streams. It must succeed."""
    words = list(map(str, command))
    done = subprocess.run(words, capture_output=True, text=True, timeout=600, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def npm_package(name):
    """The folder of a package that `.ci/install-tools` took from npm."""
    need("node")
    tools = os.environ.get("ESTIMESH_TOOLS") or Path.home() / ".cache" / "estimesh-tools"
    folder = Path(tools) / "node_modules" / name
    if not folder.is_dir():
        absent(f"the npm package {name} is not installed")
    return folder
