"""Frozen dataclasses as JSON data and back, exactly, led by their type annotations.

The keys are the fields' names, and every field is written. So a later release may add a field with
a default, or change a default, but never rename one. An array has one of these forms:

    [[1.0, 2.0]]                                     float64
    {"empty": [0, 3]}                                float64, with no entries
    {"dtype": "int64", "shape": [1, 2], "values": [1, 2]}
    {"dtype": …, "shape": …, "at": [7], "values": [1]}   mostly zeros; "at" counts row by row
    {"dtype": …, "shape": …, "at": …, "values": …, "sparse": true}   a SciPy CSR array

A float that is not finite is the text "inf", "-inf" or "nan".
"""

import dataclasses
import enum
import functools
import gc
import json
import math
import types
import typing
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from ..design.numerics.arrays import Matrix
from .output import checksum

_T = TypeVar("_T")
_LEAST_SPARSE = 12
"""Entries below which an array is easier to read in full."""


class UnknownFieldError(ValueError):
    """The data has a field that this release does not know."""


@contextmanager
def uncollected() -> Iterator[None]:
    """Pause the cycle collector, which would take most of the time for a large network's data."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


@uncollected()
def encode(value: Any, kind: Any) -> Any:
    """As dicts, lists, text and finite numbers."""
    return _codec(kind).encode(value)


@uncollected()
def decode(data: Any, kind: type[_T]) -> _T:
    """The value again, with every array in C order."""
    value: _T = _codec(typing.cast(Any, kind)).decode(data)
    return value


@uncollected()
def digest(data: Any) -> str:
    """A checksum, blind to spaces, key order and the spelling of numbers, which tools change."""
    return checksum(json.dumps(json.loads(json.dumps(data), parse_int=float), sort_keys=True))


class _Codec(NamedTuple):
    encode: Callable[[Any], Any]
    decode: Callable[[Any], Any]


@functools.cache
def _codec(kind: Any) -> _Codec:
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if origin in (typing.Union, types.UnionType):
        return _union(arguments)
    if origin is tuple:
        return _tuple(arguments)
    if origin is dict:
        key, item = arguments[0], _codec(arguments[1])
        return _Codec(
            lambda value: {str(k): item.encode(v) for k, v in value.items()},
            lambda data: {(int(k) if key is int else k): item.decode(v) for k, v in data.items()},
        )
    if origin is typing.Literal:
        return _Codec(lambda value: value, lambda data: arguments[arguments.index(data)])
    if kind is float:
        return _Codec(_finite, float)
    if kind in (int, bool, str):
        return _Codec(kind, kind)
    if isinstance(kind, enum.EnumType):
        return _Codec(lambda member: member.value, kind)
    if dataclasses.is_dataclass(kind):
        return _record(kind)
    if kind == Matrix:
        return _Codec(lambda value: _encode_array(np.asarray(value, np.float64)), _decode_array)
    # NDArray is an alias of its own in newer releases of NumPy.
    if kind is Any or getattr(origin, "__name__", "").lower() == "ndarray":
        return _Codec(_encode_array, _decode_array)
    raise TypeError(f"{kind} cannot be stored")


def _finite(value: float) -> float | str:
    return float(value) if math.isfinite(value) else str(float(value))


def _union(options: tuple[Any, ...]) -> _Codec:
    """None, or one kind of value. A number that may be whole or not stays what it is."""
    kinds = {option for option in options if option is not types.NoneType}
    if kinds == {int, float}:
        inner = _Codec(
            lambda value: int(value) if isinstance(value, int | np.integer) else _finite(value),
            lambda data: float(data) if isinstance(data, str) else data,
        )
    else:
        (inner,) = map(_codec, kinds)
    return _Codec(
        lambda value: None if value is None else inner.encode(value),
        lambda data: None if data is None else inner.decode(data),
    )


def _tuple(arguments: tuple[Any, ...]) -> _Codec:
    if arguments[-1] is ...:
        item = _codec(arguments[0])
        return _Codec(
            lambda value: list(map(item.encode, value)), lambda data: tuple(map(item.decode, data))
        )
    items = list(map(_codec, arguments))
    return _Codec(
        lambda value: [item.encode(v) for item, v in zip(items, value, strict=True)],
        lambda data: tuple(item.decode(v) for item, v in zip(items, data, strict=True)),
    )


def _record(kind: Any) -> _Codec:
    hints = typing.get_type_hints(kind)
    fields = {field.name: _codec(hints[field.name]) for field in dataclasses.fields(kind)}

    def from_data(data: dict[str, Any]) -> Any:
        if unknown := data.keys() - fields.keys():
            raise UnknownFieldError(f"{kind.__name__}.{min(unknown)}")
        return kind(**{name: fields[name].decode(item) for name, item in data.items()})

    return _Codec(
        lambda value: {name: item.encode(getattr(value, name)) for name, item in fields.items()},
        from_data,
    )


def _entries(array: Any) -> Any:
    if np.isfinite(array).all():
        return array.tolist()
    return np.where(np.isfinite(array), array.astype(object), array.astype(str)).tolist()


def _encode_array(array: Any) -> Any:
    if not sparse.issparse(array):
        array = np.asarray(array)
    head = {"dtype": array.dtype.name, "shape": list(array.shape)}
    if sparse.issparse(array):
        ordered = array.tocsr(copy=True)
        ordered.sum_duplicates()
        rows = np.repeat(np.arange(array.shape[0], dtype=np.int64), np.diff(ordered.indptr))
        at, used = rows * array.shape[1] + ordered.indices, ordered.data != 0
        return head | {
            "at": at[used].tolist(),
            "values": _entries(ordered.data[used]),
            "sparse": True,
        }
    if array.size >= _LEAST_SPARSE:
        at = np.flatnonzero((array != 0) | np.signbit(array))
        if 3 * len(at) <= array.size:
            return head | {"at": at.tolist(), "values": _entries(array.ravel()[at])}
    if array.dtype != np.float64:
        return head | {"values": _entries(array.ravel())}
    return _entries(array) if array.size else {"empty": head["shape"]}


def _decode_array(data: Any) -> Any:
    if not isinstance(data, dict):
        return np.array(data, np.float64)
    if "empty" in data:
        return np.zeros(data["empty"])
    values, shape = np.array(data["values"], np.dtype(data["dtype"])), tuple(data["shape"])
    if "at" not in data:
        return values.reshape(shape)
    at = np.array(data["at"], np.int64)
    if data.get("sparse"):
        starts = np.searchsorted(at, shape[1] * np.arange(shape[0] + 1, dtype=np.int64))
        return sparse.csr_array((values, at % max(1, shape[1]), starts), shape=shape)
    array = np.zeros(shape, values.dtype)
    array.flat[at] = values
    return array
