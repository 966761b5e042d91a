"""MATLAB's .mat files, v4 to v7.3. A variable's size is checked before it is unpacked."""

import io
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import h5py
import numpy as np
from scipy.io import loadmat, matlab
from scipy.sparse import csc_array

from estimesh.design.errors import InputError

from ..names import quote
from .arrays import AnyMatrix, check_size, check_sparse_size
from .choice import Choice

MAX_UNPACKED = 150_000_000
"""Bytes of one variable. A struct says no more about its fields before it is unpacked."""
_HEADER = 128
_COMPRESSED = 15
_SPARSE, _OPAQUE = 5, 17
_EXPORT = (
    "is a MATLAB object, which only MATLAB can read; export its matrices with "
    "[A, B, C, D] = ssdata(ss(model)); save('plant.mat', 'A', 'B', 'C', 'D')"
)


class _Variable(NamedTuple):
    """What the first bytes of a v5 variable say."""

    name: str
    kind: int
    shape: tuple[int, ...]
    non_zeros: int
    unpacked: int
    start: int
    length: int


def read_mat(path: Path, choice: Choice) -> AnyMatrix:
    """The chosen matrix of a binary .mat file."""
    if h5py.is_hdf5(path):
        with h5py.File(path, "r") as file:
            return _read_hdf5(file, choice)
    with path.open("rb") as stream:
        if matlab.matfile_version(stream)[0] == 0:  # v4, which is never compressed
            variables = loadmat(stream)
            return choice.finish(variables[choice.pick(list(variables))])
        name, value = _unpack(stream, choice)
    while value.dtype.names:
        if isinstance(value, matlab.MatlabOpaque | matlab.MatlabObject):
            raise InputError(f"the model in it {_EXPORT}")
        if value.size != 1:
            raise InputError(f"{quote(name)} is an array of structs; save the one matrix by itself")
        name = choice.pick(list(value.dtype.names))
        value = value.item()[value.dtype.names.index(name)]
    return choice.finish(value)


def _unpack(stream: BinaryIO, choice: Choice) -> tuple[str, Any]:
    """The chosen variable of a v5 file. SciPy is shown no other."""
    stream.seek(0)
    header = stream.read(_HEADER)
    every = list(_variables(stream, "<" if header.endswith(b"IM") else ">"))
    plain = {each.name: each for each in every if each.name and each.kind != _OPAQUE}
    wanted = (choice.rest or choice.key).partition(".")[0]
    if wanted not in plain and any(each.kind == _OPAQUE for each in every):
        raise InputError(f"the model in it {_EXPORT}")
    variable = plain[choice.pick(list(plain))]
    if variable.kind == _SPARSE:
        check_sparse_size(variable.shape, variable.non_zeros)
    else:
        check_size(variable.shape)
    if variable.unpacked > MAX_UNPACKED:
        raise InputError(
            f"{quote(variable.name)} unpacks to {variable.unpacked // 10**6:,} MB; "
            f"the limit is {MAX_UNPACKED // 10**6} MB, so save the one matrix by itself"
        )
    stream.seek(variable.start)
    return variable.name, loadmat(io.BytesIO(header + stream.read(variable.length)))[variable.name]


def _variables(stream: BinaryIO, order: str) -> Iterator[_Variable]:
    start = stream.tell()
    while tag := stream.read(8):
        kind, length = struct.unpack(f"{order}II", tag)
        head = stream.read(min(length, 4096))
        head = zlib.decompressobj().decompress(head, 1024) if kind == _COMPRESSED else tag + head
        _, unpacked, _, _, flags, non_zeros = struct.unpack_from(f"{order}6I", head)
        name, shape = b"", ()
        if flags & 0xFF != _OPAQUE:
            sizes, rest = _element(head[24:], order)
            name, shape = (
                _element(rest, order)[0],
                struct.unpack(f"{order}{len(sizes) // 4}i", sizes),
            )
        yield _Variable(
            name.decode("latin-1"), flags & 0xFF, shape, non_zeros, unpacked, start, 8 + length
        )
        start = stream.seek(start + 8 + length)


def _element(data: bytes, order: str) -> tuple[bytes, bytes]:
    """The first element's bytes, and what follows it. Up to four bytes fit in the tag."""
    kind, length = struct.unpack_from(f"{order}II", data)
    if kind >> 16:
        return data[4 : 4 + (kind >> 16)], data[8:]
    return data[8 : 8 + length], data[8 + length + -length % 8 :]


def _read_hdf5(item: Any, choice: Choice) -> AnyMatrix:
    """MATLAB's v7.3 stores each matrix transposed, and a sparse one as compressed columns."""
    while hasattr(item, "keys") and "MATLAB_sparse" not in item.attrs:
        item = item[choice.pick([name for name in item if not name.startswith("#")])]
        if "MATLAB_object_decode" in item.attrs:
            raise InputError(f"{quote(item.name[1:])} {_EXPORT}")
    if "MATLAB_sparse" in item.attrs:
        shape = (int(item.attrs["MATLAB_sparse"]), len(item["jc"]) - 1)
        check_sparse_size(shape, len(item.get("data", ())))
        if "data" not in item:
            return choice.finish(csc_array(shape))
        return choice.finish(csc_array((item["data"][()], item["ir"][()], item["jc"][()]), shape))
    if item.attrs.get("MATLAB_class") in (b"char", "char"):
        raise InputError(f"{quote(item.name[1:])} is text; name a matrix")
    check_size(item.shape[::-1])
    value: Any = np.zeros((0, 0)) if item.attrs.get("MATLAB_empty") else item[()].T
    return choice.finish(value["real"] + 1j * value["imag"] if value.dtype.names else value)
