"""design.json: a whole Design, exactly.

The keys are the fields of the dataclasses, so a field may be added (with a default) but never
renamed. A checksum ties the stored figures to the stored gains.
"""

import dataclasses
import functools
import json
import math
import os
import types
import typing
from pathlib import Path
from typing import Any

import numpy as np

from ..design.errors import InputError
from ..design.model.network import Design
from .output import checksum, write_file
from .stored import dump_document, load_document

VERSION = 2
_REMEDY = "make it again with: estimesh design PROBLEM"


def design_text(design: Design) -> str:
    """The file's content. The same design always gives the same bytes."""
    content = _encode(design, Design)
    return dump_document("design", VERSION, {"sha256": _digest(content), "design": content})


def save_design(design: Design, path: str | os.PathLike[str]) -> None:
    """Write a design file, from which code can be generated without designing again."""
    write_file(Path(path), design_text(design))


def load_design(path: str | os.PathLike[str]) -> Design:
    """Read a design file, or the one in a build folder."""
    path = Path(path)
    path = path / "design.json" if path.is_dir() else path
    document = load_document(path, "design", VERSION, _REMEDY)
    try:
        if document["sha256"] != _digest(document["design"]):
            raise ValueError("its checksum does not match")
        content = document["design"]
        design: Design = _decode(
            _from_version_1(content) if document["version"] == 1 else content, Design
        )
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{path}: is damaged or was edited ({error}); {_REMEDY}") from None
    return design


def as_stored(design: Design) -> Design:
    """The design as it is read back: equal in value, and in one layout in memory."""
    stored: Design = _decode(_encode(design, Design), Design)
    return stored


def _from_version_1(content: dict[str, Any]) -> dict[str, Any]:
    """Its nodes know every input, sample on every step, and send their whole state."""
    inputs = len(content["problem"]["plant"]["inputs"])
    for node, own in zip(content["problem"]["nodes"], content["filters"], strict=True):
        sensors, outputs, n = len(node["sensors"]), len(node["outputs"]), len(own["states"])
        node |= {
            "offset": [0.0] * sensors,
            "Hu": {"empty": [outputs, inputs]},
            "output_offset": [0.0] * outputs,
            "sample_every": [1] * sensors,
            "inputs": range(inputs),
        }
        keeps = range(n if own["observer"] else 0)
        own |= {"Du": node["Du"], "Hu": node["Hu"], "T": np.eye(n), "keeps": keeps}
        for link in own["links"]:
            link |= {"T": np.eye(n), "picks": range(n)}
    return content | {"rules": 1}


def _digest(content: Any) -> str:
    """Blind to spaces, key order and the spelling of numbers, which JSON tools change."""
    return checksum(json.dumps(json.loads(json.dumps(content), parse_int=float), sort_keys=True))


@functools.cache
def _fields(kind: Any) -> dict[str, Any]:
    hints = typing.get_type_hints(kind)
    return {field.name: hints[field.name] for field in dataclasses.fields(kind)}


def _without_none(kind: Any) -> Any:
    if typing.get_origin(kind) in (typing.Union, types.UnionType):
        kind, *_ = (option for option in typing.get_args(kind) if option is not types.NoneType)
    return kind


def _encode(value: Any, kind: Any) -> Any:
    if value is None:
        return None
    kind = _without_none(kind)
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if dataclasses.is_dataclass(value):
        return {name: _encode(getattr(value, name), hint) for name, hint in _fields(kind).items()}
    if origin is tuple:
        return [_encode(item, arguments[0]) for item in value]
    if origin is dict:
        return {key: _encode(item, arguments[1]) for key, item in value.items()}
    if kind is float:
        return float(value) if math.isfinite(value) else str(float(value))
    if kind in (int, bool, str):
        return kind(value)
    if origin is typing.Literal:
        return value
    array = np.asarray(value, dtype=np.float64)
    if array.size == 0:
        return {"empty": list(array.shape)}
    if np.isfinite(array).all():
        return array.tolist()
    return np.where(np.isfinite(array), array.astype(object), array.astype(str)).tolist()


def _decode(value: Any, kind: Any) -> Any:
    if value is None:
        return None
    kind = _without_none(kind)
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if isinstance(kind, type) and dataclasses.is_dataclass(kind):
        return kind(**{name: _decode(item, _fields(kind)[name]) for name, item in value.items()})
    if origin is tuple:
        return tuple(_decode(item, arguments[0]) for item in value)
    if origin is dict:
        return {key: _decode(item, arguments[1]) for key, item in value.items()}
    if kind in (float, int, bool, str):
        return kind(value)
    if origin is typing.Literal:
        return value
    return np.zeros(value["empty"]) if isinstance(value, dict) else np.array(value, np.float64)
