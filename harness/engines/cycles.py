"""The cycles of a run, modelled from the timing tables in the cores' technical reference manuals.

Memory has no wait states, and nothing interrupts. Where a table leaves a choice:

- The Cortex-M0+ has the single-cycle multiplier. A POP of N registers and the PC takes 3 + N.
- The Cortex-M4 refills its pipeline in 2 cycles (of 1 to 3), divides in 12 (of 2 to 12) and folds
  no IT instruction. An instruction whose condition fails takes as long as if it held.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cache


@dataclass(frozen=True)
class Timing:
    """One instruction, and what makes its time depend on the one before."""

    cycles: int = 1
    loads: int | None = None
    """The register that a single load fills."""
    address: tuple[int, ...] = ()
    """The registers that give a single load or store its address."""
    computes: int | None = None
    """The register that floating-point arithmetic fills."""
    consumes: tuple[int, ...] = ()
    """The floating-point registers that it reads."""

    def after(self, last: "Timing") -> int:
        """An access overlaps with the load before it. A float result is ready one cycle late."""
        overlaps = last.loads is not None and bool(self.address) and last.loads not in self.address
        return max(1, self.cycles - overlaps) + (last.computes in self.consumes)


@dataclass(frozen=True)
class Core:
    """A timing table."""

    timing: Callable[[int, int], Timing]
    """From an instruction's two halfwords; the second is 0 in a short one."""
    refill: int
    """What a jump adds."""

    def cycles(self, run: Iterable[tuple[int, bytes]]) -> Iterator[tuple[int, int]]:
        """Each instruction's address and cycles, from its address and code. The run ends with a
        return."""
        last, place, cycles, end = Timing(), None, 0, 0
        for address, code in run:
            jumped = address != end
            if place is not None:
                yield place, cycles + self.refill * jumped
            timing = self.timing(*(int.from_bytes(h, "little") for h in (code[:2], code[2:])))
            cycles = timing.cycles if jumped else timing.after(last)
            last, place, end = timing, address, address + len(code)
        if place is not None:
            yield place, cycles + self.refill


def _listed(first: int) -> int:
    """How many registers a short PUSH, POP, LDM or STM moves; 0 for any other instruction."""
    if first & 0xF600 == 0xB400:
        return (first & 0x1FF).bit_count()
    return (first & 0xFF).bit_count() if first >> 12 == 0xC else 0


@cache
def _cortex_m0plus(first: int, second: int) -> Timing:
    if first >= 0xE800:
        return Timing(2 if second & 0xD000 == 0xD000 else 3)  # BL; else a barrier, MRS or MSR
    if 0x4800 <= first < 0xA000:
        return Timing(2)
    return Timing(1 + _listed(first))


@cache
def _cortex_m4(first: int, second: int) -> Timing:
    if first < 0xE800:
        return _short_access(first) if 0x4800 <= first < 0xA000 else Timing(1 + _listed(first))
    if first & 0xFC00 == 0xEC00:
        return _floating_point(first, second)
    if first & 0xFE40 == 0xE800:  # LDM, STM
        return Timing(1 + second.bit_count())
    if first & 0xFE40 == 0xE840:  # LDRD, STRD; else a table branch or an exclusive access
        return Timing(3 if first & 0x0120 else 2)
    if first & 0xFE00 == 0xF800:
        base = first & 15
        indexed = not first & 0x80 and second & 0x0FC0 == 0 and base != 15
        return _access(bool(first & 0x10), second >> 12, (base, second & 15)[: 1 + indexed])
    return Timing(12 if first & 0xFFD0 == 0xFB90 else 1)


def _short_access(first: int) -> Timing:
    if first < 0x5000:
        return _access(True, first >> 8 & 7, (15,))
    if first < 0x6000:
        return _access(first >= 0x5600, first & 7, (first >> 3 & 7, first >> 6 & 7))
    if first < 0x9000:
        return _access(bool(first & 0x800), first & 7, (first >> 3 & 7,))
    return _access(bool(first & 0x800), first >> 8 & 7, (13,))


def _access(load: bool, register: int, address: tuple[int, ...]) -> Timing:
    """A store with a constant offset ends while the next instruction runs."""
    return Timing(2 if load else len(address), register if load else None, address)


def _floating_point(first: int, second: int) -> Timing:
    d = (second >> 12) << 1 | first >> 6 & 1
    n, m = (first & 15) << 1 | second >> 7 & 1, (second & 15) << 1 | second >> 5 & 1
    stores = not first & 0x10
    if first & 0xFFE0 == 0xEC40:  # VMOV of two core registers
        return Timing(2)
    if first & 0xFE00 == 0xEC00:  # VLDR and VSTR; else VLDM and VSTM
        words = 1 + (second >> 8 & 1) if first & 0x0120 == 0x0100 else second & 0xFF
        return Timing(1 + words, consumes=(d,) * stores)
    if second & 0x10:  # VMOV of one core register, VMRS, VMSR
        return Timing(consumes=(n,) * (first & 0xF0 == 0x10))
    operation = first & 0xB0
    if operation in (0x20, 0x30):  # VMUL, VNMUL, VADD, VSUB
        return Timing(1, computes=d, consumes=(n, m))
    if operation == 0x80:  # VDIV
        return Timing(14, computes=d, consumes=(n, m))
    if operation != 0xB0:  # the multiply-adds, fused or not
        return Timing(3, computes=d, consumes=(n, m, d))
    if not second & 0x40:  # VMOV of a constant
        return Timing()
    if first & 15 == 1 and second & 0x80:  # VSQRT
        return Timing(14, computes=d, consumes=(m,))
    if first & 14 == 4:  # VCMP, with a register or with zero
        return Timing(consumes=(d,) if first & 1 else (d, m))
    return Timing(computes=d if first & 8 else None, consumes=(m,))  # VCVT; else VMOV, VABS, VNEG


CORES = {"cortex-m0plus": Core(_cortex_m0plus, refill=1), "cortex-m4f": Core(_cortex_m4, refill=2)}
"""By the target's name."""
