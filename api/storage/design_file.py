"""design.json: a whole Design, exactly. A checksum ties the stored figures to the stored gains."""

import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..design.model.network import Design
from .codec import decode, digest, encode
from .folders.journal import recover
from .output import write_file
from .stored import dump_document, load_document, reading

VERSION = 2
DESIGN = "design.json"
_REMEDY = "make it again with: estimesh design PROBLEM"


class StoredDesign(NamedTuple):
    """A design as it is read from its file: equal in value, and in one layout in memory."""

    design: Design
    sha256: str


def store_design(design: Design) -> tuple[StoredDesign, str]:
    """The design as it will be read back, and the file's text. One design gives one text."""
    content = encode(design, Design)
    stored = StoredDesign(decode(content, Design), digest(content))
    return stored, dump_document("design", VERSION, {"sha256": stored.sha256, "design": content})


def save_design(design: Design, path: str | os.PathLike[str]) -> None:
    """Write a design file, from which code can be generated without designing again."""
    write_file(Path(path), store_design(design)[1])


def load_design(path: str | os.PathLike[str]) -> Design:
    """Read a design file, or the one in a build folder."""
    path = Path(path)
    return read_design(path / DESIGN if path.is_dir() else path).design


def read_design(path: Path) -> StoredDesign:
    """The design in a file of any version, with that file's checksum."""
    recover(path.parent)
    document = load_document(path, "design", VERSION, _REMEDY)
    with reading(path, _REMEDY):
        content = document["design"]
        if document["sha256"] != digest(content):
            raise ValueError("its checksum does not match")
        if document["version"] == 1:
            content = _from_version_1(content)
        return StoredDesign(decode(content, Design), document["sha256"])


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
