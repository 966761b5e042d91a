"""The four number formats, and how engineering values map onto them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...design.errors import InputError
from ...design.numerics.arrays import Matrix

Raw: TypeAlias = NDArray[Any]
"""Signals as a node holds them, in its format's dtype."""


@dataclass(frozen=True)
class NumberFormat:
    """The type of every signal in a build."""

    name: str
    bits: int
    fixed: bool

    @property
    def dtype(self) -> np.dtype[Any]:
        """Little-endian, as on the wire."""
        return np.dtype(f"<{'i' if self.fixed else 'f'}{self.bits // 8}")

    @property
    def highest(self) -> int:
        """Fixed point: where results saturate upwards."""
        return (1 << (self.bits - 1)) - 1

    @property
    def lowest(self) -> int:
        """Fixed point: where results saturate downwards. Passed in, it marks a missed value."""
        return -(1 << (self.bits - 1))

    @property
    def frame_limit(self) -> float:
        """Float: a frame's values stay below this, so that no difference with one overflows."""
        return 2.0 ** (100 if self.bits == 32 else 960)


FORMATS = {
    number.name: number
    for number in (
        NumberFormat("f32", 32, fixed=False),
        NumberFormat("f64", 64, fixed=False),
        NumberFormat("q31", 32, fixed=True),
        NumberFormat("q15", 16, fixed=True),
    )
}


def number_format(name: str) -> NumberFormat:
    """Look a format up by name."""
    if name not in FORMATS:
        raise InputError(f"unknown number format {name!r}; choose one of {', '.join(FORMATS)}")
    return FORMATS[name]


@dataclass(frozen=True)
class Signal:
    """In fixed point, value = offset + scale × raw. A float signal is the value itself."""

    name: str
    offset: float
    """The operating point."""
    scale: float = 1.0
    """A power of two."""


def _offsets_and_scales(signals: Sequence[Signal]) -> tuple[Matrix, Matrix]:
    return np.array([s.offset for s in signals]), np.array([s.scale for s in signals])


def to_raw(number: NumberFormat, signals: Sequence[Signal], values: ArrayLike) -> Raw:
    """Engineering values, one column per signal, as a node takes them. Non-finite is missed."""
    real = np.asarray(values, dtype=np.float64)
    with np.errstate(over="ignore", invalid="ignore"):
        if not number.fixed:
            return real.astype(number.dtype)
        offsets, scales = _offsets_and_scales(signals)
        counts = np.clip((real - offsets) / scales, -number.highest, number.highest)
        nearest = np.trunc(counts + np.copysign(0.5, counts))
        return np.where(np.isfinite(real), nearest, number.lowest).astype(number.dtype)


def to_real(number: NumberFormat, signals: Sequence[Signal], raw: Raw) -> Matrix:
    """A node's signals, one column each, in engineering units."""
    if not number.fixed:
        return raw.astype(np.float64)
    offsets, scales = _offsets_and_scales(signals)
    real: Matrix = offsets + scales * raw
    return real
