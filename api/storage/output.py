"""Writing a file whole or not at all."""

import hashlib
import os
import secrets
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, cast

from ..design.errors import InputError


def as_bytes(content: str | bytes) -> bytes:
    """A file's content. Text is UTF-8, with the same line ends on every system."""
    return content.encode() if isinstance(content, str) else content


def checksum(content: str | bytes) -> str:
    """The SHA-256 of a file's content."""
    return hashlib.sha256(as_bytes(content)).hexdigest()


def is_standard_output(path: Path | None) -> bool:
    """Whether the name means standard output."""
    return str(path) in ("-", "/dev/stdout")


def check_writable(path: Path, *, folder: bool = False, inputs: tuple[Path, ...] = ()) -> None:
    """Refuse, before any long work, an output that cannot be written or is one of the inputs."""
    if is_standard_output(path) and not folder:
        return
    if path.exists():
        if path.is_dir() != folder:
            kind = "a file, but a folder" if folder else "a folder, but a file name"
            raise InputError(f"{path}: is {kind} is needed for the output")
        if any(source.exists() and path.samefile(source) for source in inputs):
            raise InputError(f"{path}: the output would replace an input; choose another name")
    nearest = next(p for p in (path, *path.absolute().parents) if p.exists())
    if nearest != path and not nearest.is_dir():
        raise InputError(f"{path}: cannot be made, because {nearest} is a file")
    if not os.access(nearest, os.W_OK):
        raise InputError(f"{path}: cannot be written, because {nearest} is read-only")


@contextmanager
def writing(path: Path) -> Iterator[IO[bytes]]:
    """A stream that replaces the file only if the block ends well. Pipes are written directly."""
    check_writable(path)
    if is_standard_output(path) and sys.__stdout__:
        yield cast(IO[bytes], sys.__stdout__.buffer)
        sys.__stdout__.flush()
        return
    if path.exists() and not path.is_file():
        with path.open("wb") as stream:
            yield stream
        return
    path = path.resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".estimesh-{secrets.token_hex(6)}")
    try:
        with draft.open("xb") as stream:
            yield stream
        if path.exists():
            shutil.copymode(path, draft)
        draft.replace(path)
    except OSError as error:
        if error.filename in (None, str(draft)):
            error.filename = str(path)
        raise
    finally:
        draft.unlink(missing_ok=True)


def write_file(path: Path, content: str | bytes) -> None:
    """Replace one file."""
    with writing(path) as stream:
        stream.write(as_bytes(content))
