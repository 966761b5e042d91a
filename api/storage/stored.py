"""What estimesh's own JSON files share: a format name, a version and a stable layout."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..design.errors import InputError
from ..readers.text import read_text
from .codec import UnknownFieldError

MAX_CHARACTERS = 1_000_000_000
_LINE = 120


def dump_document(kind: str, version: int, content: dict[str, Any]) -> str:
    """Strict JSON in ASCII, with one row of a matrix to a line."""
    return _layout({"format": f"estimesh {kind}", "version": version, **content}, "") + "\n"


def _layout(value: Any, indent: str) -> str:
    whole = json.dumps(value, allow_nan=False)
    inner = indent + "  "
    if isinstance(value, dict) and (len(whole) > _LINE or not indent):
        lines = [f"{inner}{json.dumps(key)}: {_layout(item, inner)}" for key, item in value.items()]
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    if isinstance(value, list) and value and isinstance(value[0], list | dict):
        return "[\n" + ",\n".join(inner + _layout(item, inner) for item in value) + f"\n{indent}]"
    return whole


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
        raise InputError(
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
        raise InputError(
            f"{path}: was written by a newer estimesh (it has {error}); upgrade estimesh"
        ) from None
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError) as error:
        raise InputError(f"{path}: is damaged or was edited ({error}); {remedy}") from None
