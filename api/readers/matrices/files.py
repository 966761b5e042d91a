"""Matrices in files. Nothing is ever unpickled."""

import json
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from estimesh.design.errors import InputError
from estimesh.design.numerics.arrays import Matrix

from ..names import listing, quote, suggestion
from ..text import read_text
from .arrays import as_array, check_size
from .text import parse_table

MAX_TEXT = 100_000_000
_EXPORT = (
    "is a MATLAB object, which only MATLAB can read; export its matrices with "
    "[A, B, C, D] = ssdata(ss(model)); save('plant.mat', 'A', 'B', 'C', 'D')"
)


def read_matrix(folder: Path, file: str, name: str | None, key: str) -> Matrix:
    """The matrix `name` in a file. With no name: the only one there, or the one called `key`."""
    path = folder / file
    if not path.exists():
        path = folder / file.replace("\\", "/")
    reader = _READERS.get(path.suffix.lower())
    if reader is None:
        raise InputError(f"{file}: unknown kind of file; use {', '.join(_READERS)}")
    if not path.is_file():
        raise InputError(f"there is no file {path}; give its path from the problem file's folder")
    try:
        return reader(path, _Choice(name, key))
    except InputError as error:
        raise InputError(f"{file}: {str(error).removeprefix(f'{path}: ')}") from None
    except Exception as error:  # Each library has its own errors for a damaged file.
        raise InputError(
            f"{file}: cannot be read as a {path.suffix} file ({error}); save it again"
        ) from None


class _Choice:
    """Walks to the wanted matrix, one level of a dotted name such as `sys.A` at a time."""

    def __init__(self, name: str | None, key: str) -> None:
        self.rest, self.key = name, key

    def pick(self, names: list[str]) -> str:
        if self.rest is None:
            if len(names) != 1 and self.key not in names:
                raise InputError(f'holds {listing(names)}; choose one with name = "…"')
            return names[0] if len(names) == 1 else self.key
        first, _, rest = (self.rest, "", "") if self.rest in names else self.rest.partition(".")
        if first not in names:
            raise InputError(f"holds no {quote(first)}; {suggestion(first, names)}")
        self.rest = rest or None
        return first

    def finish(self, value: Any) -> Matrix:
        if self.rest is not None:
            raise InputError(f"holds a plain matrix with no {quote(self.rest)}; drop that name")
        return as_array(value)


def _read_mat(path: Path, choice: _Choice) -> Matrix:
    import h5py

    if h5py.is_hdf5(path):
        with h5py.File(path, "r") as file:
            return _read_hdf5(file, choice)
    from scipy.io import loadmat, matlab

    with path.open("rb") as stream:
        variables = {k: v for k, v in loadmat(stream).items() if not k.startswith("__")}
    opaque = [k for k, v in variables.items() if isinstance(v, matlab.MatlabOpaque)]
    if opaque and (choice.rest or choice.key).partition(".")[0] not in variables:
        raise InputError(f"the model in it {_EXPORT}")
    name = choice.pick(list(variables))
    value: Any = variables[name]
    while value.dtype.names:
        if isinstance(value, matlab.MatlabOpaque | matlab.MatlabObject):
            raise InputError(f"the model in it {_EXPORT}")
        if value.size != 1:
            raise InputError(f"{quote(name)} is an array of structs; save the one matrix by itself")
        name = choice.pick(list(value.dtype.names))
        value = value.item()[value.dtype.names.index(name)]
    return choice.finish(value)


def _read_hdf5(item: Any, choice: _Choice) -> Matrix:
    """MATLAB's v7.3 stores each matrix transposed, and a sparse one as compressed columns."""
    from scipy.sparse import csc_array

    while hasattr(item, "keys") and "MATLAB_sparse" not in item.attrs:
        item = item[choice.pick([name for name in item if not name.startswith("#")])]
        if "MATLAB_object_decode" in item.attrs:
            raise InputError(f"{quote(item.name[1:])} {_EXPORT}")
    if "MATLAB_sparse" in item.attrs:
        shape = (int(item.attrs["MATLAB_sparse"]), len(item["jc"]) - 1)
        check_size(shape)
        if "data" not in item:
            return choice.finish(np.zeros(shape))
        sparse = csc_array((item["data"][()], item["ir"][()], item["jc"][()]), shape)
        sparse.check_format(full_check=True)
        return choice.finish(sparse)
    if item.attrs.get("MATLAB_class") in (b"char", "char"):
        raise InputError(f"{quote(item.name[1:])} is text; name a matrix")
    check_size(item.shape)
    value: Any = np.zeros((0, 0)) if item.attrs.get("MATLAB_empty") else item[()].T
    return choice.finish(value["real"] + 1j * value["imag"] if value.dtype.names else value)


def _read_numpy(path: Path, choice: _Choice) -> Matrix:
    try:
        content = np.load(path, mmap_mode="r", allow_pickle=False)
        if isinstance(content, np.ndarray):
            return as_array(content)
        with content:
            return choice.finish(content[choice.pick(content.files)])
    except ValueError as error:
        if isinstance(error, InputError) or not re.search("pickle|Python objects", str(error)):
            raise
        raise InputError(
            "is not a plain array, and pickled objects are never loaded; "
            "save it with numpy.save(file, numpy.array(matrix, float))"
        ) from None


def _read_json(path: Path, choice: _Choice) -> Matrix:
    value = json.loads(read_text(path, MAX_TEXT))
    while isinstance(value, Mapping):
        value = value[choice.pick(list(value))]
    return choice.finish(value)


def _read_table(path: Path, _choice: _Choice) -> Matrix:
    return as_array(parse_table(read_text(path, MAX_TEXT)))


_READERS: dict[str, Callable[[Path, _Choice], Matrix]] = {
    ".mat": _read_mat,
    ".npy": _read_numpy,
    ".npz": _read_numpy,
    ".json": _read_json,
    ".csv": _read_table,
    ".tsv": _read_table,
    ".txt": _read_table,
}
