"""Writing a problem file: new values go into the user's own text, and the rest stays as it is."""

import json
import math
import os
from collections.abc import Iterator, Mapping, MutableMapping
from pathlib import Path
from typing import Any, TypeAlias

import tomlkit
from tomlkit.items import Table

Changes: TypeAlias = dict[tuple[str | int, ...], Any]
"""New values by their place, such as ("node", 0, "noise_std")."""
WIDTH = 100


def problem_text(tables: Mapping[str, Any]) -> str:
    """A file for tables of plain values."""
    lines = [f"name = {_value(tables['name'])}"]
    for title in ("plant", "network", "node", "design"):
        several = title == "node"
        for table in tables[title] if several else [tables[title]] if title in tables else []:
            lines += ["", "[[node]]" if several else f"[{title}]"]
            lines += [f"{key} = {_value(value)}" for key, value in table.items()]
    return "\n".join(lines) + "\n"


def changed(text: str, changes: Changes) -> str:
    """The text with these values, and all of its comments."""
    document = tomlkit.parse(text if text.endswith("\n") else text + "\n")
    for (*path, key), value in changes.items():
        table: Any = document
        for part in path:
            table = table[part] if isinstance(part, int) or part in table else _add(table, part)
        if key not in table or not _overwrite(table[key], value):
            _set(table, key, tomlkit.value(_value(value)))
    return document.as_string()


def moved(text: str, source: Path, target: Path) -> str:
    """The text for the folder `target`, with its matrix files still found."""
    if source.resolve() == target.resolve():
        return text
    document = tomlkit.parse(text)
    for table in _matrix_files(document):
        name = str(table["file"])
        path = source / (name if (source / name).exists() else name.replace("\\", "/"))
        if not Path(name).is_absolute():
            try:
                table["file"] = Path(os.path.relpath(path.resolve(), target.resolve())).as_posix()
            except ValueError:  # On another drive.
                table["file"] = path.resolve().as_posix()
    return document.as_string()


def matrix_files(tables: Mapping[str, Any], folder: Path) -> list[Path]:
    """The files that a problem's tables refer to."""
    return [folder / str(table["file"]) for table in _matrix_files(tables)]


def _set(table: Any, key: str | int, value: Any) -> None:
    """A new key goes above the table's closing comments, which head the next table."""
    body = table.value.body if isinstance(table, Table) else []
    closing = []
    while body and body[-1][0] is None:
        closing.append(body.pop())
    table[key] = value
    body.extend(reversed(closing))


def _add(table: Any, key: str) -> Any:
    table[key] = tomlkit.table()
    return table[key]


def _matrix_files(part: Any) -> Iterator[MutableMapping[str, Any]]:
    if isinstance(part, MutableMapping) and "file" in part:
        yield part
    elif isinstance(part, Mapping | list):
        for inner in part.values() if isinstance(part, Mapping) else part:
            yield from _matrix_files(inner)


def _overwrite(old: Any, new: Any) -> bool:
    """Change a list entry by entry, if it has the same shape, to keep the comments within it."""
    if not (isinstance(old, list) and isinstance(new, list) and len(old) == len(new)):
        return False
    for i, entry in enumerate(new):
        if not _overwrite(old[i], entry) and old[i] != entry:
            old[i] = tomlkit.value(_value(entry))
    return True


def _value(value: Any) -> str:
    """As TOML. A matrix has a row on each line, in columns if they fit."""
    if isinstance(value, float):
        return repr(value + 0.0).removesuffix(".0") if math.isfinite(value) else str(value)
    if not isinstance(value, list):
        return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
    if len(value) < 2 or not isinstance(value[0], list):
        return f"[{', '.join(map(_value, value))}]"
    cells = [[_value(entry) for entry in row] for row in value]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    if sum(widths) + 2 * len(widths) + 3 <= WIDTH:
        cells = [[cell.rjust(w) for cell, w in zip(row, widths, strict=True)] for row in cells]
    return "\n".join(["[", *(f"  [{', '.join(row)}]," for row in cells), "]"])
