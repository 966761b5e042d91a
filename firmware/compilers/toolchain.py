"""Cross-compiles, archives and links, with ziglang or with the user's own compiler."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from importlib.util import find_spec
from pathlib import Path

from ...codegen.build import Optimize
from ...design.errors import CheckError, InputError
from ..extras import require
from .commands import WINDOWS, run_tool, split_command
from .host import plain_path
from .targets import Target

_LEVELS = {"speed": "-O2", "size": "-Os"}
_FLAGS = (
    "-std=c99",
    "-ffreestanding",
    "-ffp-contract=off",
    "-ffunction-sections",
    "-fdata-sections",
    "-fomit-frame-pointer",
    "-fno-unwind-tables",
    "-fno-asynchronous-unwind-tables",
    "-g0",
)


@dataclass(frozen=True)
class Toolchain:
    """A compiler set up for one target. What it makes holds no path and no date."""

    target: Target
    command: tuple[str, ...]
    flags: tuple[str, ...]
    """Of every compilation and link."""
    version: str
    """The compiler's own name for itself."""
    zig: bool

    def compile(
        self,
        source: Path,
        output: Path,
        *,
        includes: Sequence[Path] = (),
        flags: Sequence[str] = (),
    ) -> Path:
        """Make the object file `output` from one C or assembly file."""
        folders = [f"-I{plain_path(folder, output.parent)}" for folder in includes]
        files = ["-c", f"./{source.name}", "-o", str(output.resolve())]
        self._run(f"compile {source.name}", [*folders, *flags, *files], source.parent)
        return output

    def link(
        self,
        objects: Sequence[Path],
        output: Path,
        *,
        entry: str,
        script: Path | None = None,
        keep: Sequence[str] = (),
        strip: bool = False,
        flags: Sequence[str] = (),
    ) -> Path:
        """Make an ELF file of what `entry`, the symbols in `keep` and the script can reach.

        There is no start-up code but the caller's. Without `strip` the file keeps its symbols, and
        with them the paths in the compiler's own support library.
        """
        arguments = ["-Wl,--gc-sections", f"-Wl,--entry={entry}", *flags]
        arguments += [f"-Wl,-u,{symbol}" for symbol in keep]
        arguments += ["-T", str(script.resolve())] if script else []
        arguments += ["-s" if strip else "-g"]  # With -Os, zig strips unless told not to.
        arguments += [*(str(path.resolve()) for path in objects), *self._libraries()]
        self._run(f"link {output.name}", [*arguments, "-o", str(output.resolve())], output.parent)
        return output

    def archive(self, objects: Sequence[Path], output: Path) -> Path:
        """Make the static library `output`."""
        tool = [*self.command[:-1], "ar"] if self.zig else [self._ask("-print-prog-name=ar")]
        output.unlink(missing_ok=True)
        files = [str(path.resolve()) for path in (output, *objects)]
        run_tool([*tool, "rcsD", *files], f"cannot archive {output.name} for {self.target.name}")
        return output

    @cached_property
    def macros(self) -> frozenset[str]:
        """The names that the compiler defines with these flags."""
        lines = self._run("start", ["-dM", "-E", "-x", "c", os.devnull]).splitlines()
        return frozenset(line.split()[1] for line in lines if line.startswith("#define "))

    @property
    def float_abi(self) -> str:
        """How floats are passed, as the compiler itself reports it: the user's flags count."""
        if self.macros & {"__ARM_PCS_VFP", "__riscv_float_abi_single", "__riscv_float_abi_double"}:
            return "hard"
        has_fpu = self.macros & {"__ARM_FP", "__riscv_flen"} and "__SOFTFP__" not in self.macros
        return "softfp" if has_fpu else "soft"

    def _libraries(self) -> list[str]:
        if self.zig:
            return []
        # A compiler may call memcpy or memset unasked, so the C library is used where there is one.
        found = map(self._ask, ("-print-file-name=libc.a", "-print-libgcc-file-name"))
        return ["-nostdlib", *(path for path in found if os.path.isfile(path))]

    def _ask(self, question: str) -> str:
        return self._run(f"answer {question}", [question]).strip()

    def _run(self, job: str, arguments: Sequence[str], folder: Path | None = None) -> str:
        failure = f"{Path(self.command[0]).name} failed to {job} for {self.target.name}"
        return run_tool([*self.command, *self.flags, *arguments], failure, folder)


@cache
def find_toolchain(
    target: Target, optimize: Optimize = "speed", cc: str | None = None
) -> Toolchain:
    """ziglang, or the command line `cc`. The flags in `cc` come last, so they override ours."""
    command, own_flags = (zig_command(), []) if cc is None else _split(cc)
    zig = command[-1] == "cc" and len(command) > 1 and "zig" in Path(command[-2]).name
    try:
        banner = run_tool([*command, "--version"], f"{command[0]} failed to give its version")
    except CheckError as error:
        raise InputError(str(error)) from None
    version = banner.partition("\n")[0].strip()
    if zig:
        core = (*target.zig_flags, "-fno-sanitize=undefined")
    elif "clang" in version:
        core = (f"--target={target.clang_triple}", *target.gcc_flags)
    else:
        # Under -flto, an object without machine code would serve only that very compiler.
        fat = any(flag.startswith("-flto") for flag in own_flags)
        core = (*target.gcc_flags, *["-ffat-lto-objects"] * fat)
    flags = (*core, _LEVELS[optimize], *_FLAGS, *own_flags)
    toolchain = Toolchain(target, tuple(command), flags, version, zig)
    if cc is not None:
        _check_fit(toolchain, cc)
    return toolchain


def zig_command() -> list[str]:
    """The C compiler of the ziglang package, without the cost of starting Python for it."""
    require("ziglang", "firmware", "cross-compiling")
    spec = find_spec("ziglang")
    assert spec and spec.origin
    return [str(Path(spec.origin).with_name("zig.exe" if WINDOWS else "zig")), "cc"]


def _split(cc: str) -> tuple[list[str], list[str]]:
    """The program with any words that belong to it, as in `ccache gcc`, and then its flags."""
    words = split_command(cc)
    if words is None:
        raise InputError(
            f"cannot find the compiler {cc!r}; give its full path, or leave --cc out to use ziglang"
        )
    flagged = (i for i, word in enumerate(words) if word.startswith("-") and word != "-m")
    end = next(flagged, len(words))
    return words[:end], words[end:]


def _check_fit(toolchain: Toolchain, cc: str) -> None:
    """Refuse a compiler for another machine before it is blamed on the sources."""
    target = toolchain.target
    try:
        macros = toolchain.macros
    except CheckError as error:
        reason = str(error).partition("\n")[2]
    else:
        if ("__thumb__" if target.architecture == "arm" else "__riscv") in macros:
            return
        reason = "it builds for another architecture"
    raise InputError(f"the compiler {cc!r} cannot build for {target.name}:\n{reason}")
