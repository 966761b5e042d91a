"""The host's compiler on Windows and macOS, as far as they can be modelled or built for here."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from estimesh.design.errors import InputError
from estimesh.firmware.compilers import commands, host
from estimesh.firmware.compilers.targets import TARGETS
from estimesh.firmware.compilers.toolchain import find_toolchain, zig_command
from estimesh.harness.engines.compiled import HOST_FOLDER, compile_network
from support.builds import write_build
from support.shapes import SHAPES
from support.tools import need

ZIGLANG = [sys.executable, "-m", "ziglang"]


def script(path, body):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/sh\n{body}\n")
    path.chmod(0o755)
    return path


@pytest.fixture
def search_path(tmp_path, monkeypatch):
    """A folder that is the whole PATH."""
    monkeypatch.delenv("CC", raising=False)
    monkeypatch.setenv("PATH", str(tmp_path))
    return tmp_path


def test_the_windows_library_exports_every_function_that_python_calls(tmp_path):
    need("objdump")
    build = write_build(SHAPES["bare"](), tmp_path / "my build", "q15")
    library = tmp_path / "network.dll"
    # Linked as Microsoft's linker does, which exports nothing unasked. MinGW's C library is left
    # out, since zig takes minutes to build it.
    zig, link = zig_command()[0], "lld-link /dll /noentry /nodefaultlib /force:unresolved"
    compiler = script(
        tmp_path / "cc",
        f"""case " $* " in *" -c "*) exec '{zig}' cc -target x86_64-windows-gnu "$@";; esac
        cd '{tmp_path}' && exec '{zig}' {link} /out:{library.name} *.o""",
    )
    compile_network(build, library, ["-O2"], [HOST_FOLDER / "faults.c"], [str(compiler)])
    listing = subprocess.check_output(["objdump", "-p", library], text=True)
    exported = re.findall(r"^\t\[ *\d+\] .*?(\w+)$", listing.partition("Name Pointer] T")[2], re.M)
    headers = "".join(path.read_text() for path in HOST_FOLDER.glob("*.h"))
    for_python = "".join(re.split(r"/\* cdef \w+ \*/", headers)[1::2])
    declared = re.findall(r"^\w[\w *]*?(\w+)\(", for_python, re.M)
    assert "host_node" in declared
    assert set(declared) <= set(exported)


@pytest.mark.parametrize(
    "stub",
    [
        "echo 'xcode-select: note: No developer tools were found' >&2; exit 1",
        'for last; do :; done; echo "a library for another architecture" > "$last"',
    ],
    ids=["no tools", "another architecture"],
)
def test_a_compiler_that_does_not_work_is_passed_over(stub, search_path):
    script(search_path / "cc", stub)
    assert host.host_compiler()[:3] == ZIGLANG
    gcc = shutil.which("gcc", path=os.defpath)
    if gcc:
        working = script(search_path / "clang", f'PATH={os.defpath} exec {gcc} "$@"')
        assert host.host_compiler() == [str(working)]


def test_apples_stub_is_not_even_started(search_path, monkeypatch):
    """Starting it would open a dialog."""
    monkeypatch.setattr(sys, "platform", "darwin")
    monkeypatch.setattr(shutil, "which", lambda name: f"/usr/bin/{name}")
    started = []
    monkeypatch.setattr(host, "_works", lambda path: started.append(path) or True)
    for answer in ("exit 2", "echo /Library/Developer/Deleted"):
        script(search_path / "xcode-select", answer)
        assert (host.host_compiler()[:3], started) == (ZIGLANG, [])
    script(search_path / "xcode-select", f"echo '{search_path}'")
    assert host.host_compiler() == ["/usr/bin/cc"]


@pytest.mark.parametrize("windows", [False, True])
@pytest.mark.parametrize("quote", ["", '"'])
def test_a_path_with_spaces_stays_whole(tmp_path, monkeypatch, windows, quote):
    monkeypatch.setattr(commands, "WINDOWS", windows)
    folder = r"Program Files (x86)\Arm's tools" if windows else "Arm GNU #13"
    program = script(tmp_path / folder / "gcc", "")
    script(tmp_path / folder.split()[0], "")
    flag = r"C:\My Files\include" if windows else "/my files"
    monkeypatch.setenv("CC", f'{quote}{program}{quote} -O3 -I"{flag}"')
    assert host.host_compiler() == [str(program), "-O3", f"-I{flag}"]
    monkeypatch.setenv("CC", f"{quote}{tmp_path / 'No such' / 'gcc'}{quote} -O3")
    with pytest.raises(InputError, match="No such/gcc"):
        host.host_compiler()


def test_a_cross_compiler_in_a_folder_with_spaces(tmp_path):
    need("arm-none-eabi-gcc")
    program = script(tmp_path / "Arm GNU Toolchain" / "gcc", 'exec arm-none-eabi-gcc "$@"')
    toolchain = find_toolchain(TARGETS["cortex-m4f"], cc=f"{program} -O3")
    assert (toolchain.command, toolchain.flags[-1]) == ((str(program),), "-O3")


@pytest.mark.slow
@pytest.mark.parametrize("compiler", [["gcc"], zig_command()], ids=["gcc", "zig"])
def test_no_command_is_too_long_for_windows(tmp_path, compiler):
    """A large network has an include folder and objects for each node."""
    need(compiler[0])
    limit = 'test "$(echo "$*" | wc -c)" -lt 8191 && exec "$@"'
    folders = [tmp_path / f"my nodes/node {number}" for number in range(300)]
    folders[-1].mkdir(parents=True)
    (folders[-1] / "last.h").write_text("#define ANSWER 42\n")
    (source := tmp_path / "main.c").write_text('#include "last.h"\nint main() { return ANSWER; }')
    wrapped = [str(script(tmp_path / "limit", limit)), *compiler]
    flags = ["-O2", *(f"-I{folder}" for folder in folders)]
    host.compile_for_host([source], program := Path(tmp_path, "my program"), flags, wrapped)
    assert subprocess.run([program]).returncode == 42
