"""NumPy's .npy and .npz, and SciPy's sparse .npz. Sizes are checked before unpacking."""

import zipfile
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy
from scipy import sparse

from estimesh.design.errors import InputError

from .arrays import AnyMatrix, as_array, check_size, check_sparse_size
from .choice import Choice

_PICKLED = (
    "is not a plain array, and pickled objects are never loaded; save it with "
    "numpy.save(file, numpy.array(matrix, float)), or scipy.sparse.save_npz"
)
_WIDEST = 32
"""Bytes of the widest number."""


def read_numpy(path: Path, choice: Choice) -> AnyMatrix:
    """The chosen matrix of either kind of file, whatever its suffix."""
    with path.open("rb") as stream:
        if stream.read(2) != b"PK":
            stream.seek(0)
            check_size(_shape(stream))
            return as_array(np.load(path, allow_pickle=False))
    with np.load(path, allow_pickle=False) as content:
        if not {"format", "shape", "data"} <= set(content.files):
            name = choice.pick(content.files)
            check_size(_member_shape(content.zip, name))
            return choice.finish(content[name])
        sizes = {name: int(np.prod(_member_shape(content.zip, name))) for name in content.files}
        check_size((sizes["shape"],))
        check_sparse_size(tuple(content["shape"].tolist()), sizes["data"])
        # The two indices of each entry may share an array.
        check_size((max(sizes.values()) // 2,))
    choice.rest = None
    return choice.finish(sparse.load_npz(path))


def _member_shape(archive: zipfile.ZipFile, name: str) -> tuple[int, ...]:
    with archive.open(name if name in archive.namelist() else f"{name}.npy") as stream:
        return _shape(stream)


def _shape(stream: IO[bytes]) -> tuple[int, ...]:
    """From the header alone."""
    try:
        major, _ = npy.read_magic(stream)
    except ValueError:
        raise InputError(_PICKLED) from None
    read = npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0
    shape, _, dtype = read(stream)
    if dtype.hasobject:
        raise InputError(_PICKLED)
    if dtype.itemsize > _WIDEST:
        raise InputError("must hold numbers, not text or records")
    return shape
