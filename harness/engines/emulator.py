"""One emulated core with a linked program in its memory. No run can go on without end."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from ...design.errors import CheckError
from ...firmware.compilers.elf import Elf
from ...firmware.compilers.targets import Target
from ...firmware.extras import require
from .cycles import CORES

CALL_LIMIT = 50_000_000
"""Instructions after which a call counts as hung."""

_PAGE = 4096
_RETURN = 0x3000_0000
"""Calls return here. The stack and the buffers follow, each between unmapped pages."""
_STACK_SIZE = 0x10000
_STACK_TOP = _RETURN + 2 * _PAGE + _STACK_SIZE
_PAINT = b"\xa5"


@dataclass(frozen=True, eq=False)
class Cost:
    """What one call took."""

    result: int
    executed: Counter[int]
    """How often each address ran. An instruction counts even if its condition failed."""
    timed: Counter[int]
    """The modelled cycles at each address; empty on a core without a model."""
    stack: int
    """Bytes."""

    @property
    def instructions(self) -> int:
        """From the function's first to its return, with all that it calls."""
        return self.executed.total()

    @property
    def cycles(self) -> int:
        """Of those instructions; 0 on a core without a model."""
        return self.timed.total()


@dataclass(frozen=True)
class _Registers:
    pc: int
    sp: int
    link: int
    arguments: tuple[int, ...]


def _open_core(target: Target) -> tuple[Any, _Registers]:
    require("unicorn", "firmware", "emulating a core")
    import unicorn
    from unicorn import arm_const as arm
    from unicorn import riscv_const as riscv

    if target.architecture == "riscv":
        core = unicorn.Uc(unicorn.UC_ARCH_RISCV, unicorn.UC_MODE_RISCV32)
        core.ctl_set_cpu_model(riscv.UC_CPU_RISCV32_SIFIVE_E31)
        arguments = tuple(riscv.UC_RISCV_REG_A0 + i for i in range(4))
        special = (riscv.UC_RISCV_REG_PC, riscv.UC_RISCV_REG_SP, riscv.UC_RISCV_REG_RA)
        return core, _Registers(*special, arguments)
    # UC_MODE_MCLASS would override the model, and let an M0+ run the instructions of an M4.
    core = unicorn.Uc(unicorn.UC_ARCH_ARM, unicorn.UC_MODE_THUMB)
    small = target.name == "cortex-m0plus"
    core.ctl_set_cpu_model(arm.UC_CPU_ARM_CORTEX_M0 if small else arm.UC_CPU_ARM_CORTEX_M4)
    arguments = tuple(arm.UC_ARM_REG_R0 + i for i in range(4))
    return core, _Registers(arm.UC_ARM_REG_PC, arm.UC_ARM_REG_SP, arm.UC_ARM_REG_LR, arguments)


class Emulator:
    """Call the program's functions one by one, or `reset` and `run` it as a whole image.

    `memory` lists the (start, size) of any RAM beyond the program's own segments. Flash is
    read-only, and every other address is a fault, which raises CheckError.
    """

    def __init__(self, target: Target, elf: Elf, memory: Sequence[tuple[int, int]] = ()) -> None:
        self.target, self.elf = target, elf
        self._core, self._registers = _open_core(target)
        self._thumb = int(target.architecture == "arm")
        self._free = _STACK_TOP + _PAGE
        self._blocks: dict[tuple[int, int], list[tuple[int, bytes]]] = {}
        self._load([*memory, (_STACK_TOP - _STACK_SIZE, _STACK_SIZE)])

    def allocate(self, size: int) -> int:
        """The address of a new buffer, aligned to 8 bytes and followed by an unmapped page."""
        length = (size // _PAGE + 1) * _PAGE
        self._core.mem_map(self._free, length)
        self._free += length + _PAGE
        return (self._free - _PAGE - size) & ~7

    def read(self, address: int, size: int) -> bytes:
        """Bytes of memory."""
        return bytes(self._core.mem_read(address, size)) if size else b""

    def write(self, address: int, data: bytes) -> None:
        """Overwrite memory."""
        if data:
            self._core.mem_write(address, data)

    def call(self, function: str, *arguments: int, limit: int = CALL_LIMIT) -> int:
        """Call with up to four integers or addresses. Returns the result register, unsigned."""
        core, registers = self._core, self._registers
        if function not in self.elf.symbols:
            raise CheckError(f"the program for {self.target.name} has no function {function}")
        for register, value in zip(registers.arguments[: len(arguments)], arguments, strict=True):
            core.reg_write(register, value)
        core.reg_write(registers.sp, _STACK_TOP)
        core.reg_write(registers.link, _RETURN | self._thumb)
        self._execute(function, self.elf.symbols[function].address, limit)
        if core.reg_read(registers.pc) != _RETURN:
            raise CheckError(
                f"{function} hung on the emulated {self.target.name}: "
                f"it had not returned after {limit:,} instructions"
            )
        return int(core.reg_read(registers.arguments[0]))

    def measure(self, function: str, *arguments: int, limit: int = CALL_LIMIT) -> Cost:
        """Call, and count. Far slower than `call`."""
        from unicorn import UC_HOOK_BLOCK

        core, sp = self._core, self._registers.sp
        visits: list[tuple[int, int]] = []
        depths = {_STACK_TOP}

        def visit(_core: object, address: int, size: int, _data: object) -> None:
            visits.append((address, size))
            depths.add(core.reg_read(sp))

        self.write(_STACK_TOP - _STACK_SIZE, _PAINT * _STACK_SIZE)
        hook = core.hook_add(UC_HOOK_BLOCK, visit, begin=0, end=_RETURN - 1)
        self._forget_translations()
        try:
            result = self.call(function, *arguments, limit=limit)
        finally:
            core.hook_del(hook)
            self._forget_translations()
        run = [instruction for block in visits for instruction in self._instructions(*block)]
        executed, timed = Counter(address for address, _ in run), Counter[int]()
        if self.target.name in CORES:
            for address, cycles in CORES[self.target.name].cycles(run):
                timed[address] += cycles
        # A function without a branch opens and closes its frame unseen, but marks the paint.
        marked = len(self.read(_STACK_TOP - _STACK_SIZE, _STACK_SIZE).lstrip(_PAINT))
        marked += -marked % (4 if self._thumb else 16)
        return Cost(result, executed, timed, max(marked, _STACK_TOP - min(depths)))

    def map_device(
        self, start: int, size: int, read: Callable[[int], int], write: Callable[[int, int], None]
    ) -> None:
        """Put registers at whole pages from `start`. The callbacks take an offset from there."""
        self._core.mmio_map(
            start,
            size,
            lambda _core, offset, _size, _data: read(offset),
            None,
            lambda _core, offset, _size, value, _data: write(offset, value),
            None,
        )

    def reset(self, entry: int, stack: int = _STACK_TOP) -> None:
        """Make the next `run` begin at `entry`. Memory keeps its content, as on a board."""
        self._core.reg_write(self._registers.sp, stack)
        self._core.reg_write(self._registers.pc, entry | self._thumb)

    def run(self, instructions: int) -> None:
        """Go on for so many instructions, or until a device calls `pause`."""
        self._execute("the firmware", self._core.reg_read(self._registers.pc), instructions)

    def pause(self) -> None:
        """End `run` from a device's callback. That access may be repeated, so pause on a poll."""
        self._core.emu_stop()

    def _execute(self, what: str, start: int, limit: int) -> None:
        from unicorn import UcError

        try:
            self._core.emu_start(start | self._thumb, _RETURN, count=max(1, limit))
        except UcError as error:
            address = self._core.reg_read(self._registers.pc)
            raise CheckError(
                f"{what} crashed on the emulated {self.target.name}, "
                f"in {self.elf.locate(address)}: {error}"
            ) from None

    def _load(self, ram: Sequence[tuple[int, int]]) -> None:
        from unicorn import UC_PROT_ALL, UC_PROT_EXEC, UC_PROT_READ

        segments = self.elf.segments
        flash = [(s.load_address, len(s.data)) for s in segments] + [(_RETURN, _PAGE)]
        flash += [(s.address, s.size) for s in segments]
        ram = [*ram, *((s.address, s.size) for s in segments if s.writable)]
        rights = {
            page: right
            for spans, right in ((flash, UC_PROT_READ | UC_PROT_EXEC), (ram, UC_PROT_ALL))
            for start, size in spans
            for page in range(start // _PAGE, -(-(start + size) // _PAGE))
        }
        for first, right in rights.items():
            if rights.get(first - 1) != right:
                end = first + 1
                while rights.get(end) == right:
                    end += 1
                self._core.mem_map(first * _PAGE, (end - first) * _PAGE, right)
        for segment in segments:
            self.write(segment.load_address, segment.data)

    def _forget_translations(self) -> None:
        """Hooks are compiled into translated code, so it must go whenever they change."""
        for segment in self.elf.segments:
            if not segment.writable:
                self._core.ctl_remove_cache(segment.address, segment.address + segment.size)

    def _instructions(self, start: int, size: int) -> list[tuple[int, bytes]]:
        """A block's addresses and code. Both instruction sets mix two and four bytes."""
        if (start, size) not in self._blocks:
            code, instructions, at = self.read(start, size), [], 0
            while at < size:
                wide = code[at + 1] >= 0xE8 if self._thumb else code[at] & 3 == 3
                instructions.append((start + at, code[at : at + (4 if wide else 2)]))
                at += len(instructions[-1][1])
            self._blocks[start, size] = instructions
        return self._blocks[start, size]
