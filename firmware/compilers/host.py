"""The compiler for this machine."""

import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from ...design.errors import CheckError, InputError
from ..extras import require

COMPILE_SECONDS = 600


def host_compiler() -> list[str]:
    """$CC, else the system's compiler, else the one in the ziglang package."""
    if named := shlex.split(os.environ.get("CC", ""), posix=os.name == "posix"):
        if shutil.which(named[0]) is None:
            raise InputError(f"the environment variable CC names {named[0]}, which was not found")
        return named
    for name in ("cc", "gcc", "clang"):
        if path := shutil.which(name):
            return [path]
    require("ziglang", "compiler", "building C on a machine with no C compiler")
    return [sys.executable, "-m", "ziglang", "cc", "-fno-sanitize=undefined"]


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
    command = [*(compiler or host_compiler()), "-std=c99", *flags]
    objects = [output.with_name(f"{output.stem}{i}.o") for i in range(len(sources))]

    def run(*arguments: str | Path) -> None:
        try:
            result = subprocess.run(
                [*command, *arguments],
                capture_output=True,
                text=True,
                errors="replace",
                timeout=COMPILE_SECONDS,
                check=False,
            )
        except subprocess.TimeoutExpired:
            raise CheckError(f"the compiler ran for over {COMPILE_SECONDS} s") from None
        if result.returncode:
            lines = (result.stderr or result.stdout).splitlines()
            raise CheckError("\n".join(["the C sources do not compile:", *lines[:20]]))

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        list(pool.map(lambda c, o: run("-c", c.absolute(), "-o", o), sources, objects))
    run(*objects, "-o", output)
