"""The statements that compute one value, in each number format.

Every integer on the way stays a 31-bit small integer, given the Program's limits on a row. The
same statements serve as bytecode and as viper, where integers have 32 bits or 64.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

from ..program.program import Program
from .text import INDENT, products, summed

HALF = 1 << 15
Index: TypeAlias = int | str
"""A number, or the name of a loop's variable."""


@dataclass(frozen=True)
class Row:
    """target = base + Σ coefficient × name, in local variables."""

    target: str
    base: str | None
    terms: Sequence[tuple[int | float, str]]
    shift: int
    carry: int | None
    """Its index in `counts`."""
    constant: int
    """Float: the index of its first coefficient in `_K`."""


class Arithmetic(ABC):
    """A value lives in a local variable, or at an index of the array `s`."""

    def __init__(self, viper: bool) -> None:
        self._viper = viper

    def load(self, name: str, cell: str) -> list[str]:
        return [f"{name} = {self._read(cell)}"]

    def store(self, cell: str, name: str) -> list[str]:
        return [f"s[{cell}] = {name}"]

    def copy(self, target: str, source: str) -> list[str]:
        return [f"{target} = {source}"]

    def zero(self, name: str) -> list[str]:
        return [f"{name} = 0"]

    def give(self, index: Index, name: str) -> list[str]:
        """Write one of the caller's outputs."""
        return [f"z[{index}] = {name}"]

    def saturation(self, name: str) -> list[str]:
        """An `if` that saturates the value, or nothing."""
        return []

    def is_finite(self, name: str) -> str:
        """A condition on a float. Where NaN is taken for infinity, only a comparison is right."""
        return f"_BOTTOM < {name} < _TOP"

    def outside(self, name: str, ends: Sequence[int]) -> str:
        """The condition that a count lies outside a range of `_BOUNDS`."""
        return f"{name} < {ends[0]} or {name} > {ends[1]}"

    @abstractmethod
    def take(self, name: str, vector: str, index: Index) -> list[str]:
        """Read one of the caller's values."""

    @abstractmethod
    def is_missed(self, name: str) -> str:
        """A condition on a value that was taken."""

    @abstractmethod
    def difference(self, target: str, box: str, name: str) -> list[str]:
        """A frame's value less the node's own, before saturation."""

    @abstractmethod
    def row(self, row: Row) -> list[str]:
        """One row, before saturation."""

    def _read(self, cell: str) -> str:
        # A viper pointer loads without sign.
        return f"(s[{cell}] ^ 32768) - 32768" if self._viper else f"s[{cell}]"

    def _given(self, vector: str, index: Index) -> str:
        return f"int({vector}[{index}])" if self._viper else f"{vector}[{index}]"


class Q15(Arithmetic):
    def take(self, name: str, vector: str, index: Index) -> list[str]:
        return [f"{name} = {self._given(vector, index)}"]

    def is_missed(self, name: str) -> str:
        return f"{name} == -32768"

    def difference(self, target: str, box: str, name: str) -> list[str]:
        return [f"{target} = {self._read(box)} - {name}"]

    def saturation(self, name: str) -> list[str]:
        return _saturation(name, [name])

    def row(self, row: Row) -> list[str]:
        pieces = products((int(c), name) for c, name in row.terms)
        base = f"{row.base} + " if row.base else ""
        if row.carry is None:
            pieces = products([(1 << row.shift >> 1, "")]) + pieces
            if not base:
                return [summed(row.target, pieces, "", f" >> {row.shift}")]
            return [summed(row.target, pieces, f"{base}(", f" >> {row.shift})")]
        return [
            summed("total", [f"+ counts[{row.carry}]", *pieces]),
            f"counts[{row.carry}] = total & {(1 << row.shift) - 1}",
            f"{row.target} = {base}(total >> {row.shift})",
        ]


def q31_start(coefficients: Sequence[int], shift: int) -> tuple[int, int]:
    """What a q31 sum starts from, in two halves: the rounding, and the bias of the low halves."""
    start = (1 << shift >> 1) + HALF * sum(coefficients)
    return start & 0xFFFF, start >> 16


class Q31(Arithmetic):
    """A value is 65536 × high + low + 32768, so that both halves are 16-bit signed numbers."""

    def load(self, name: str, cell: str) -> list[str]:
        return super().load(f"{name}l", cell) + super().load(f"{name}h", _next(cell))

    def store(self, cell: str, name: str) -> list[str]:
        return super().store(cell, f"{name}l") + super().store(_next(cell), f"{name}h")

    def copy(self, target: str, source: str) -> list[str]:
        return [f"{target}l = {source}l", f"{target}h = {source}h"]

    def zero(self, name: str) -> list[str]:
        return [f"{name}l = -32768", f"{name}h = 0"]

    def give(self, index: Index, name: str) -> list[str]:
        low = _doubled(index)
        return [f"z[{low}] = {name}l + 32768", f"z[{_next(low)}] = {name}h & 65535"]

    def outside(self, name: str, ends: Sequence[int]) -> str:
        return " or ".join(
            f"{name}h {sign} {high} or ({name}h == {high} and {name}l {sign} {low})"
            for sign, (low, high) in (("<", ends[:2]), (">", ends[2:]))
        )

    def take(self, name: str, vector: str, index: Index) -> list[str]:
        return [
            f"{name}l = {self._given(vector, _doubled(index))} - 32768",
            f"{name}h = ({self._given(vector, _next(_doubled(index)))} ^ 32768) - 32768",
        ]

    def is_missed(self, name: str) -> str:
        return f"{name}h == -32768 and {name}l == -32768"

    def difference(self, target: str, box: str, name: str) -> list[str]:
        low, high = f"{self._read(box)} - {name}l", f"{self._read(_next(box))} - {name}h"
        return self._joined(target, low, [high])

    def saturation(self, name: str) -> list[str]:
        return _saturation(f"{name}h", [f"{name}h", f"{name}l"])

    def row(self, row: Row) -> list[str]:
        assert row.carry is None, "only q15 keeps a carry"
        terms = [(int(c), name) for c, name in row.terms]
        low_start, high_start = q31_start([c for c, _ in terms], shift := row.shift)

        def upper(half: str) -> list[str]:
            return products((c >> 8, name + half) for c, name in terms)

        def lower(half: str, start: int) -> list[str]:
            return products([(start, ""), *((c & 255, name + half) for c, name in terms)])

        # Each sum is worth 256 of the one before. `hh` ends up as the total >> 24.
        lines = [
            summed("ll", lower("l", low_start)),
            summed("hl", [*upper("l"), "+ (ll >> 8)"]),
            summed("lh", [*lower("h", high_start), "+ (hl >> 8)"]),
            summed("hh", [*upper("h"), "+ (lh >> 8)"]),
        ]
        low = [
            _shifted(f"({name} & 255)", place - shift)
            for name, place in (("lh", 16), ("hl", 8), ("ll", 0))
            if place + 8 > shift
        ]
        high = [_shifted("hh", 8 - shift)]
        if shift >= 24:
            low, high = [_shifted("hh", 24 - shift)], []
        elif shift > 8:
            low.insert(0, _shifted(f"(hh & {(1 << shift - 8) - 1})", 24 - shift))
        elif shift < 8:
            # Beyond this the result saturates anyway, and the shift would leave 31 bits.
            most = 1024 << shift
            clamp = f"hh = {most} if hh > 0 else -{most}"
            lines.append(f"if hh > {most} or hh < -{most}:\n{INDENT}{clamp}")
        if row.base:
            low, high = [f"{row.base}l + 32768", *low], [f"{row.base}h", *high]
        return lines + self._joined(row.target, " + ".join(low), high)

    @staticmethod
    def _joined(target: str, low: str, high: Sequence[str]) -> list[str]:
        """Halves from a low part of any size and sign, and the terms of the high part."""
        return [
            f"low = {low}",
            f"{target}h = {' + '.join([*high, '(low >> 16)'])}",
            f"{target}l = (low & 65535) - 32768",
        ]


class F64(Arithmetic):
    def zero(self, name: str) -> list[str]:
        return [f"{name} = 0.0"]

    def take(self, name: str, vector: str, index: Index) -> list[str]:
        return [f"{name} = {vector}[{index}] + (0.0 - {_offset(vector, index)})"]

    def is_missed(self, name: str) -> str:
        return f"not {self.is_finite(name)}"

    def difference(self, target: str, box: str, name: str) -> list[str]:
        return [f"{target} = s[{box}] - {name}"]

    def row(self, row: Row) -> list[str]:
        base = row.base or "0.0"
        pieces = [f"+ {product}" for product in _float_products(row)]
        return [summed(row.target, pieces, f"{base} + ")]


class F32(F64):
    """Every result passes through the array('f') `r`, which rounds it on a port with doubles."""

    def take(self, name: str, vector: str, index: Index) -> list[str]:
        shifted = f"r[0] = {vector}[{index}]; r[0] += 0.0 - {_offset(vector, index)}"
        return [f"{shifted}; {name} = r[0]"]

    def difference(self, target: str, box: str, name: str) -> list[str]:
        return [f"r[0] = s[{box}] - {name}; {target} = r[0]"]

    def row(self, row: Row) -> list[str]:
        first, *rest = _float_products(row)
        return [
            f"r[0] = {first}",
            *(f"r[1] = {product}; r[0] += r[1]" for product in rest),
            f"r[0] += {row.base or '0.0'}; {row.target} = r[0]",
        ]


def arithmetic(program: Program, viper: bool) -> Arithmetic:
    """For the Program's number format."""
    kinds: dict[str, type[Q15 | Q31 | F64]] = {"q15": Q15, "q31": Q31, "f32": F32, "f64": F64}
    return kinds[program.number.name](viper)


def _saturation(tested: str, names: Sequence[str]) -> list[str]:
    lines = [
        f"if {tested} > 32767 or {tested} < -32768:",
        f"{' = '.join(names)} = 32767 if {tested} > 0 else -32768",
        "status |= SATURATED",
    ]
    return [f"\n{INDENT}".join(lines)]


def _shifted(value: str, left: int) -> str:
    return value if left == 0 else f"({value} {'<<' if left > 0 else '>>'} {abs(left)})"


def _next(cell: str) -> str:
    start, _, last = cell.rpartition(" ")
    return f"{start} {int(last) + 1}".lstrip() if last.isdigit() else f"{cell} + 1"


def _doubled(index: Index) -> str:
    return f"2 * {index}" if isinstance(index, str) else str(2 * index)


def _offset(vector: str, index: Index) -> str:
    return f"_{vector.upper()}_OFFSETS[{index}]"


def _float_products(row: Row) -> list[str]:
    return [
        name if coefficient == 1 else f"k[{row.constant + i}] * {name}"
        for i, (coefficient, name) in enumerate(row.terms)
    ]
