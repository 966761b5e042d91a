"""Changes to a folder as a list of moves, written down first so that they can be undone.

Every old file leaves before the first new one arrives, so the two never stand side by side.
"""

import itertools
import json
import os
import shutil
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path, PureWindowsPath

from ...design.errors import InputError
from ..output import checksum
from .lock import sole_writer

SCRATCH = ".estimesh-update"
_JOURNAL = f"{SCRATCH}/journal.json"


@dataclass(frozen=True)
class Changes:
    """By paths relative to the folder, in the order in which they are made."""

    leaving: dict[str, str | None] = field(default_factory=dict)
    """Each with its backup's name, or None if it is deleted."""
    arriving: dict[str, bytes] = field(default_factory=dict)


def inside(folder: Path, name: str) -> Path | None:
    """Where a listed file is, or None if its name or a link leads out of the folder."""
    portable = PureWindowsPath(name)
    if portable.anchor or ".." in portable.parts or not portable.parts or "\0" in name:
        return None
    path = folder / name
    return path if path.parent.resolve().is_relative_to(folder.resolve()) else None


def checksum_of(path: Path) -> str | None:
    """None for anything but a plain file."""
    return checksum(path.read_bytes()) if path.is_file() and not path.is_symlink() else None


def backup_name(path: Path) -> Path:
    """A name beside the path that is still free."""
    names = (path.with_name(f"{path.name}.bak{number or ''}") for number in itertools.count())
    return next(name for name in names if not os.path.lexists(name))


def apply(folder: Path, changes: Changes) -> None:
    """Make all of the changes or, on any failure, none. After a kill, `recover` undoes them."""
    moves: list[tuple[str, str, str | None]] = [
        (name, backup or f"{SCRATCH}/old{number}", None)
        for number, (name, backup) in enumerate(changes.leaving.items())
    ]
    try:
        (folder / SCRATCH).mkdir()
        for number, (name, content) in enumerate(changes.arriving.items()):
            (folder / SCRATCH / f"new{number}").write_bytes(content)
            moves.append((f"{SCRATCH}/new{number}", name, checksum(content)))
        draft = folder / SCRATCH / "draft"
        draft.write_text(json.dumps(moves), encoding="ascii")
        draft.replace(folder / _JOURNAL)
        for source, target, _ in moves:
            _move(folder / source, folder / target)
        _prune(folder, changes.leaving)
        (folder / _JOURNAL).unlink()
    finally:
        undo(folder)


def recover(folder: Path) -> None:
    """To be called before a folder is read: puts back what a killed writer had moved."""
    if os.path.isfile(folder / _JOURNAL):
        with sole_writer(folder):
            undo(folder)


def undo(folder: Path) -> None:
    """Take back an unfinished list of moves. This may itself be cut short, and called again."""
    moves = _unfinished(folder)
    for source, target, written in reversed(moves):
        origin, path = inside(folder, source), inside(folder, target)
        if origin and path and os.path.lexists(path) and not os.path.lexists(origin):
            if written not in (None, checksum_of(path)):
                path.replace(backup_name(path))  # It was edited after the kill.
                origin.touch()
            else:
                _move(path, origin)
    _prune(folder, (target for _, target, written in moves if written))
    if os.path.isdir(folder / SCRATCH):
        (folder / _JOURNAL).unlink(missing_ok=True)
        shutil.rmtree(folder / SCRATCH)


def _unfinished(folder: Path) -> list[tuple[str, str, str | None]]:
    if not os.path.isfile(folder / _JOURNAL):
        return []
    try:
        return [(str(a), str(b), c) for a, b, c in json.loads((folder / _JOURNAL).read_bytes())]
    except (ValueError, TypeError):
        raise InputError(
            f"{folder / _JOURNAL}: is damaged; remove {folder / SCRATCH}, and build again"
        ) from None


def _move(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    source.replace(target)


def _prune(folder: Path, names: Iterable[str]) -> None:
    """Remove the folders of these files, where they are empty."""
    parents = {parent for name in names for parent in Path(name).parents[:-1]}
    for parent in sorted(parents, reverse=True):
        if path := inside(folder, str(parent)):
            with suppress(OSError):
                path.rmdir()
