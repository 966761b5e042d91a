"""The compiler for this machine."""

import ctypes
import os
import shutil
import sys
import tempfile
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path

from ...design.errors import CheckError, InputError
from ..extras import require
from .commands import WINDOWS, run_tool, split_command

_LONGEST_COMMAND = 8000
"""Characters. Windows takes 32,767, and 8,191 if the compiler is a batch file."""


def host_compiler() -> list[str]:
    """$CC, else a compiler of the system's that works, else the one in the ziglang package."""
    if named := os.environ.get("CC", "").strip():
        if command := split_command(named):
            return command
        raise InputError(f"the environment variable CC names {named}, which was not found")
    found = [path for name in ("cc", "gcc", "clang") if (path := shutil.which(name))]
    for path in found:
        if not _is_apple_stub(path) and _works(path):
            return [path]
    machine = f"where {found[0]} cannot make a library" if found else "with no C compiler"
    require("ziglang", "compiler", f"building C on a machine {machine}")
    return [sys.executable, "-m", "ziglang", "cc", "-fno-sanitize=undefined"]


def _is_apple_stub(compiler: str) -> bool:
    """Without the command line tools, macOS's compilers only open a dialog that offers them."""
    if sys.platform == "darwin" and Path(compiler).parent == Path("/usr/bin"):
        try:
            tools = run_tool(["xcode-select", "--print-path"], "no tools are selected")
        except (CheckError, InputError):
            return True
        return not Path(tools.strip()).is_dir()
    return False


@cache
def _works(compiler: str) -> bool:
    """Whether it has headers and a linker, and builds for the architecture of this Python."""
    with tempfile.TemporaryDirectory(prefix="estimesh-", ignore_cleanup_errors=True) as scratch:
        source, library = Path(scratch, "probe.c"), Path(scratch, "probe.dll")
        source.write_text("#include <string.h>\nint probe(void) { return 0; }\n")
        flags = ["-shared", *([] if WINDOWS else ["-fPIC"])]
        try:
            run_tool([compiler, *flags, source, "-o", library], "the probe does not compile")
            ctypes.CDLL(str(library))
        except (CheckError, InputError, OSError):
            return False
    return True


def plain_path(folder: Path, scratch: Path) -> Path:
    """The folder, or a link to it in `scratch`: zig fails on a name that holds a backslash."""
    folder = folder.absolute()
    if not any("\\" in part for part in folder.parts[1:]):
        return folder
    link = Path(tempfile.mkdtemp(dir=scratch), folder.name.replace("\\", "_"))
    link.symlink_to(folder)
    return link


def compile_for_host(
    sources: Sequence[Path],
    output: Path,
    flags: Sequence[str],
    compiler: Sequence[str] | None = None,
) -> None:
    """Compile the sources side by side and link them. The objects go beside the output."""
    objects = [output.with_name(f"{output.stem}{i}.o") for i in range(len(sources))]
    options = _shortened(["-std=c99", *flags], output.with_suffix(".flags"))
    command = [*(compiler or host_compiler()), *options]

    def run(*arguments: str | Path) -> None:
        run_tool([*command, *arguments], "the C sources do not compile")

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        list(pool.map(lambda c, o: run("-c", c.absolute(), "-o", o), sources, objects))
    run(*_shortened(list(map(str, objects)), output.with_suffix(".objects")), "-o", output)


def _shortened(arguments: list[str], file: Path) -> list[str]:
    """The arguments, or a response file that holds them if they are too many for one command."""
    if sum(len(argument) + 3 for argument in arguments) < _LONGEST_COMMAND // 3:
        return arguments
    # Compilers agree on double quotes and forward slashes, and on no way to escape.
    words = [argument.replace(os.sep, "/") for argument in arguments]
    if any(character in word for word in words for character in '"\\\n'):
        return arguments
    file.write_bytes(os.fsencode("".join(f'"{word}"\n' for word in words)))
    return [f"@{file}"]
