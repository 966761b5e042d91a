"""What estimesh's own JSON files share: a format name, a version and a stable layout."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..design.errors import InputError
from ..readers.text import read_text
from .codec import UnknownFieldError, uncollected

MAX_CHARACTERS = 1_000_000_000
_LINE = 120
_MOST_UNFOLDED = 32
_spaced = json.JSONEncoder(allow_nan=False).encode
_tight = json.JSONEncoder(allow_nan=False, separators=(",", ":")).encode


class LaterReleaseError(InputError):
    """The file is whole, but this release is too old for it."""


@uncollected()
def dump_document(kind: str, version: int, content: dict[str, Any]) -> str:
    """Strict JSON in ASCII, with one row of a matrix to a line, or one node of a large network."""
    return _layout({"format": f"estimesh {kind}", "version": version, **content}, "") + "\n"


def _layout(value: Any, indent: str) -> str:
    inner = indent + "  "
    if isinstance(value, dict):
        lines = [f"{_spaced(key)}: {_layout(item, inner)}" for key, item in value.items()]
        if indent and sum(len(line) + 2 for line in lines) <= _LINE:
            return _spaced(value)
        return f"{{\n{inner}" + f",\n{inner}".join(lines) + f"\n{indent}}}"
    if isinstance(value, list) and value and isinstance(value[0], list | dict):
        many = len(value) > _MOST_UNFOLDED and isinstance(value[0], dict)
        lines = [_tight(item) if many else _layout(item, inner) for item in value]
        return f"[\n{inner}" + f",\n{inner}".join(lines) + f"\n{indent}]"
    return _spaced(value)


@uncollected()
def load_document(path: Path, kind: str, newest: int, remedy: str) -> dict[str, Any]:
    """The content of such a file, once it is known to be of this kind and not too new."""
    text = read_text(path, MAX_CHARACTERS)
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: is damaged, or not a {kind} file ({error}); {remedy}") from None
    if not isinstance(document, dict) or document.get("format") != f"estimesh {kind}":
        raise InputError(f"{path}: is not an estimesh {kind} file; {remedy}")
    version = document.get("version")
    if type(version) is not int or version < 1:
        raise InputError(f"{path}: is damaged (its version is {version!r}); {remedy}")
    if version > newest:
        raise LaterReleaseError(
            f"{path}: version {version} is newer than this estimesh reads ({newest}); "
            "upgrade estimesh"
        )
    return document


@contextmanager
def reading(path: Path, remedy: str) -> Iterator[None]:
    """Turns whatever goes wrong while a file's content is taken apart into an InputError."""
    try:
        yield
    except UnknownFieldError as error:
        raise LaterReleaseError(
            f"{path}: was written by a newer estimesh (it has {error}); upgrade estimesh"
        ) from None
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError) as error:
        raise InputError(f"{path}: is damaged or was edited ({error}); {remedy}") from None
