"""What changes in a folder: only files that estimesh wrote, and never a user's edit."""

import json
import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeAlias

from ...design.errors import InputError
from ..output import as_bytes, checksum
from .journal import Changes, apply, backup_name, checksum_of, inside, undo
from .lock import sole_writer
from .stand_in import behind_stand_in, spare_name

Listing: TypeAlias = Callable[[Any], Mapping[str, str]]
"""From a parsed manifest to {relative path: SHA-256}."""
_MOST_OTHER_ENTRIES = 5000
"""A folder with more of the user's own is changed in place, with no stand-in."""


def write_folder(
    folder: Path,
    files: Mapping[str, str | bytes],
    manifest: str | None = None,
    listed: Listing = lambda document: document["files"],
) -> list[str]:
    """Put `files` into a folder that may hold the user's own, and return any warnings.

    `manifest` names the JSON file among them that lists the others. Only what the manifest already
    on disk lists is ever replaced or removed, and a file edited since is kept. On any failure the
    folder is as it was. A second writer is refused.
    """
    with sole_writer(folder):
        undo(folder)
        if manifest is None:
            apply(folder, _plan(folder, files, {})[0])
            return []
        warnings = _clear_spare(folder, manifest, listed)
        ours = _listed_files(folder, manifest, listed, files)
        # The manifest comes last, so a folder that has one is whole.
        last = sorted(files, key=lambda name: name == manifest)
        changes, edits = _plan(folder, {name: files[name] for name in last}, ours)
        if changes.leaving or changes.arriving:
            try:
                with behind_stand_in(folder, 2 * len(ours) + _MOST_OTHER_ENTRIES) as place:
                    apply(place, changes)
            finally:
                warnings += _clear_spare(folder, manifest, listed)
        return warnings + edits


def _plan(
    folder: Path, files: Mapping[str, str | bytes], ours: Mapping[str, str]
) -> tuple[Changes, list[str]]:
    """The changes, and the warnings about edited files. Refuses a file that is in the way."""
    leaving: dict[str, str | None] = {}
    arriving, warnings, stale = {}, [], {}
    for name in sorted(ours.keys() - files.keys()):
        path = inside(folder, name)
        if path is not None and checksum_of(path) == ours[name]:
            leaving[name], stale[name.casefold()] = None, path
        elif path is not None and path.is_file():
            warnings.append(f"{path} is no longer generated, but was edited, so it is kept")
    for name, content in files.items():
        path = inside(folder, name)
        if path is None:
            raise InputError(f"{folder / name}: leads out of {folder}; remove the link")
        # Where letter case does not count, a stale file can be found under its new name.
        twin = stale.get(name.casefold())
        if os.path.lexists(path) and not (twin and path.samefile(twin)):
            found = checksum_of(path)
            if found == checksum(content):
                continue
            if name not in ours or path.is_dir():
                raise InputError(
                    f"{path}: is in the way, and estimesh has no record of writing it; "
                    "move it, or choose another folder"
                )
            leaving[name] = None
            if found != ours[name]:
                backup = backup_name(path)
                leaving[name] = backup.relative_to(folder).as_posix()
                warnings.append(f"{path} had been edited; that version is now {backup.name}")
        arriving[name] = as_bytes(content)
    return Changes(dict(reversed(leaving.items())), arriving), warnings


def _listed_files(
    folder: Path, manifest: str, listed: Listing, names: Iterable[str] = ()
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


def _clear_spare(folder: Path, manifest: str, listed: Listing) -> list[str]:
    """Remove a stand-in, or the folder that a kill left in its place, but no user's only copy."""
    spare = spare_name(folder)
    if not os.path.isdir(spare) or spare.is_symlink():
        return []
    undo(spare)
    ours = _listed_files(spare, manifest, listed)
    for path in sorted(spare.rglob("*"), key=lambda p: (p != spare / manifest, p), reverse=True):
        if path.is_dir() and not path.is_symlink():
            with suppress(OSError):
                path.rmdir()
        elif path.lstat().st_nlink > 1 or (
            checksum_of(path) == ours.get(path.relative_to(spare).as_posix(), "")
        ):
            path.unlink()
    if not any(spare.iterdir()):
        spare.rmdir()
        return []
    kept = spare.replace(backup_name(folder.resolve()))
    return [f"files of yours were saved while {folder} was being replaced; they are now in {kept}"]
