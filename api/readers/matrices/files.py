"""Matrices in files. Nothing is ever unpickled."""

import json
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from estimesh.design.errors import InputError

from ..text import read_text
from .arrays import AnyMatrix, as_array
from .choice import Choice
from .numpy_files import read_numpy
from .octave import is_octave, parse_octave
from .text import parse_table

MAX_TEXT = 100_000_000


def read_matrix(
    folder: Path,
    file: str,
    name: str | None,
    key: str,
    rows: Sequence[str] | None = None,
    columns: Sequence[str] | None = None,
) -> AnyMatrix:
    """The matrix `name` in a file. With no name: the only one there, or the one called `key`.

    A table that is labelled with the names of the `rows` or `columns` is put in their order.
    A sparse matrix stays sparse.
    """
    path = folder / file
    if not path.exists():
        path = folder / file.replace("\\", "/")
    reader = _READERS.get(path.suffix.lower())
    if reader is None:
        raise InputError(f"{file}: unknown kind of file; use {', '.join(_READERS)}")
    if not path.is_file():
        raise InputError(f"there is no file {path}; give its path from the problem file's folder")
    try:
        return reader(path, Choice(name, key, rows, columns))
    except InputError as error:
        raise InputError(f"{file}: {str(error).removeprefix(f'{path}: ')}") from None
    except Exception as error:  # Each library has its own errors for a damaged file.
        raise InputError(
            f"{file}: cannot be read as a {path.suffix} file ({error}); save it again"
        ) from None


def _read_mat(path: Path, choice: Choice) -> AnyMatrix:
    from .matlab import read_mat

    with path.open("rb") as stream:
        head = stream.read(1024)
    if head.startswith((b"Octave-1-", b"\x1f\x8b")):
        raise InputError("is in Octave's binary or zipped format; save it with save -v7")
    # Octave, and MATLAB's save -ascii, write text under this suffix too.
    return (read_mat if b"\0" in head or head.startswith(b"MATLAB") else _read_text)(path, choice)


def _read_json(path: Path, choice: Choice) -> AnyMatrix:
    return choice.finish(_walk(json.loads(read_text(path, MAX_TEXT)), choice))


def _read_text(path: Path, choice: Choice) -> AnyMatrix:
    text = read_text(path, MAX_TEXT)
    if is_octave(text):
        return choice.finish(_walk(parse_octave(text), choice).value())
    return as_array(parse_table(text, choice))


def _walk(value: Any, choice: Choice) -> Any:
    while isinstance(value, Mapping):
        value = value[choice.pick(list(value))]
    return value


_READERS: dict[str, Callable[[Path, Choice], AnyMatrix]] = {
    ".mat": _read_mat,
    ".npy": read_numpy,
    ".npz": read_numpy,
    ".json": _read_json,
    ".csv": _read_text,
    ".tsv": _read_text,
    ".txt": _read_text,
}
