"""The cores that estimesh compiles for and emulates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

from ...design.errors import InputError


@dataclass(frozen=True)
class Target:
    """One core, and how each kind of compiler is told of it."""

    name: str
    architecture: Literal["arm", "riscv"]
    zig_flags: tuple[str, ...]
    gcc_flags: tuple[str, ...]
    clang_triple: str
    """With this as its target, clang takes the same flags as GCC."""


TARGETS = {
    target.name: target
    for target in (
        Target(
            "cortex-m0plus",
            "arm",
            ("-target", "thumb-freestanding-eabi", "-mcpu=cortex_m0plus"),
            ("-mcpu=cortex-m0plus", "-mthumb", "-mfloat-abi=soft"),
            "thumbv6m-none-eabi",
        ),
        Target(
            "cortex-m4f",
            "arm",
            # Without the FPU's name, zig silently falls back on software floats.
            ("-target", "thumb-freestanding-eabihf", "-mcpu=cortex_m4+vfp4d16sp"),
            ("-mcpu=cortex-m4", "-mthumb", "-mfloat-abi=hard", "-mfpu=fpv4-sp-d16"),
            "thumbv7em-none-eabihf",
        ),
        Target(
            "rv32imc",
            "riscv",
            ("-target", "riscv32-freestanding-none", "-mcpu=generic_rv32+m+c"),
            ("-march=rv32imc", "-mabi=ilp32"),
            "riscv32-unknown-elf",
        ),
    )
}


FLOAT_ABIS = ("hard", "softfp", "soft")
"""GCC's words: the FPU with its own registers for arguments, the FPU without that, and no FPU."""


def with_float_abi(target: Target, abi: str | None) -> Target:
    """The same core under another float ABI. None leaves it with its usual one."""
    if abi is None:
        return target
    if "-mfloat-abi=hard" not in target.gcc_flags:
        if abi != "soft":
            raise InputError(f"{target.name} has no FPU, so its float ABI is soft, not {abi}")
        return target
    if abi == "hard":
        return target
    choice = f"-mfloat-abi={abi}"
    return replace(
        target,
        zig_flags=(*(flag.replace("eabihf", "eabi") for flag in target.zig_flags), choice),
        gcc_flags=tuple(flag.replace("-mfloat-abi=hard", choice) for flag in target.gcc_flags),
        clang_triple=target.clang_triple.replace("eabihf", "eabi"),
    )


def find_target(name: str) -> Target:
    """Look a target up by name."""
    if name not in TARGETS:
        raise InputError(f'unknown target "{name}"; choose one of {", ".join(TARGETS)}')
    return TARGETS[name]


def find_targets(names: Sequence[str]) -> tuple[Target, ...]:
    """Each named target once, in order. "all" stands for every one."""
    spelt = [each for name in names for each in (TARGETS if name == "all" else [name])]
    return tuple(map(find_target, dict.fromkeys(spelt)))
