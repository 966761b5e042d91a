"""Fetches CMSIS-DSP's sources through pip and compiles them, both into a cache."""

import hashlib
import os
import subprocess
import sys
import tarfile
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

from estimesh.design.errors import CheckError
from estimesh.firmware.compilers.toolchain import Toolchain

VERSION = "1.10.3"
SHA256 = "307d32298faa7c58db912851027fce35f886fec7eb1a27c4b309ce1a97f47519"
CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "estimesh-benchmarks"
SHIMS = Path(__file__).with_name("include")


def digest(*parts: object) -> str:
    """A name in the cache for whatever is made from these parts."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:20]


@cache
def sources() -> Path:
    """The unpacked source package. The first call downloads it."""
    folder = CACHE / f"cmsisdsp-{VERSION}"
    if folder.is_dir():
        return folder
    CACHE.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(dir=CACHE) as scratch:
        options = ["--quiet", "--no-deps", "--no-binary", "cmsisdsp", "--dest", scratch]
        pip = [sys.executable, "-m", "pip", "download", *options, f"cmsisdsp=={VERSION}"]
        result = subprocess.run(pip, capture_output=True, text=True, timeout=900)
        if result.returncode:
            raise CheckError(f"pip could not download CMSIS-DSP {VERSION}:\n{result.stderr}")
        package = Path(scratch, f"{folder.name}.tar.gz")
        if hashlib.sha256(package.read_bytes()).hexdigest() != SHA256:
            raise CheckError(f"{package.name} does not have the expected SHA-256")
        with tarfile.open(package) as archive:
            archive.extractall(scratch, filter="data")
        Path(scratch, folder.name).rename(folder)
    return folder


def includes() -> list[Path]:
    """Where a file that calls the library finds its headers."""
    return [SHIMS, sources() / "Include", sources() / "PrivateInclude"]


@cache
def function_object(name: str, toolchain: Toolchain) -> Path:
    """One function of the library, compiled."""
    unroll = "-Os" not in toolchain.flags
    shims = [path.read_text() for path in sorted(SHIMS.iterdir())]
    key = digest(VERSION, toolchain.version, toolchain.flags, unroll, shims)
    output = CACHE / "objects" / f"{name}-{key}.o"
    if not output.exists():
        output.parent.mkdir(parents=True, exist_ok=True)
        (source,) = sources().glob(f"Source/*/{name}.c")
        flags = ["-DARM_MATH_LOOPUNROLL"] if unroll else []
        partial = output.with_suffix(f".{os.getpid()}.o")
        toolchain.compile(source, partial, includes=includes(), flags=flags).replace(output)
    return output
