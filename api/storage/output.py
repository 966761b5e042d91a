"""Writing files and folders whole or not at all."""

import hashlib
import itertools
import json
import os
import secrets
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path, PureWindowsPath
from typing import IO, Any, cast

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


def inside(folder: Path, name: str) -> Path | None:
    """Where a listed file is, or None if its name or a link leads out of the folder."""
    portable = PureWindowsPath(name)
    if portable.anchor or ".." in portable.parts or not portable.parts or "\0" in name:
        return None
    path = folder / name
    return path if path.parent.resolve().is_relative_to(folder.resolve()) else None


def write_folder(
    folder: Path,
    files: Mapping[str, str | bytes],
    manifest: str | None = None,
    listed: Callable[[Any], Mapping[str, str]] = lambda document: document["files"],
) -> list[str]:
    """Put `files` into a folder that may hold the user's own, and return any warnings.

    `manifest` names the JSON file among them that lists the others; `listed` takes its parsed
    content to {relative path: SHA-256}. Only what the manifest already on disk lists is ever
    replaced or removed, and a file edited since is kept. On any failure the folder is as it was.
    """
    check_writable(folder, folder=True)
    ours = _previous(folder, manifest, listed, files) if manifest else {}
    with ExitStack() as undo:
        _make_folders(folder, undo)
        scratch = Path(tempfile.mkdtemp(prefix=".estimesh-", dir=folder))
        undo.callback(shutil.rmtree, scratch, ignore_errors=True)
        # The manifest goes last: until then, the old one describes what may be replaced.
        names = sorted(files, key=lambda name: name == manifest)
        for number, name in enumerate(names):
            (scratch / f"new{number}").write_bytes(as_bytes(files[name]))
        spare = (scratch / f"old{number}" for number in itertools.count())
        warnings = []
        emptied: set[Path] = set()
        for name in sorted(ours.keys() - files.keys()):
            path = inside(folder, name)
            if path is None or not path.is_file():
                continue
            if _checksum_of(path) == ours[name]:
                _move(path, next(spare), undo)
                emptied.update(folder / parent for parent in Path(name).parents[:-1])
            else:
                warnings.append(f"{path} is no longer generated, but was edited, so it is kept")
        for number, name in enumerate(names):
            path = inside(folder, name)
            if path is None:
                raise InputError(f"{folder / name}: leads out of {folder}; remove the link")
            if os.path.lexists(path):
                found = _checksum_of(path)
                if found == checksum(files[name]):
                    continue
                if name not in ours or path.is_dir():
                    raise InputError(
                        f"{path}: is in the way, and estimesh has no record of writing it; "
                        "move it, or choose another folder"
                    )
                aside = next(spare) if found == ours[name] else _backup_name(path)
                _move(path, aside, undo)
                if found != ours[name]:
                    warnings.append(f"{path} had been edited; that version is now {aside.name}")
            _make_folders(path.parent, undo)
            _move(scratch / f"new{number}", path, undo)
        undo.pop_all()
    shutil.rmtree(scratch)
    for path in sorted(emptied, reverse=True):
        with suppress(OSError):
            path.rmdir()
    return warnings


def _previous(
    folder: Path, manifest: str, listed: Callable[[Any], Mapping[str, str]], names: Iterable[str]
) -> dict[str, str]:
    """Our files as last written. If the manifest is damaged, all of `names` count as edited."""
    path = folder / manifest
    if not path.is_file():
        return {}
    content = path.read_bytes()
    try:
        document = json.loads(content)
    except (ValueError, RecursionError):
        return dict.fromkeys(names, "")
    try:
        return {**listed(document), manifest: checksum(content)}
    except (LookupError, TypeError, AttributeError):
        return {}


def _checksum_of(path: Path) -> str | None:
    return checksum(path.read_bytes()) if path.is_file() and not path.is_symlink() else None


def _backup_name(path: Path) -> Path:
    names = (path.with_name(f"{path.name}.bak{number or ''}") for number in itertools.count())
    return next(name for name in names if not os.path.lexists(name))


def _move(source: Path, target: Path, undo: ExitStack) -> None:
    # Registered first, so that an interrupt straight after the move is undone too.
    undo.callback(lambda: os.path.lexists(target) and target.replace(source))
    source.replace(target)


def _make_folders(folder: Path, undo: ExitStack) -> None:
    for path in (*reversed(folder.parents), folder):
        if not path.is_dir():
            path.mkdir()
            undo.callback(path.rmdir)
