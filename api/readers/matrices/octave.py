"""The text that Octave's `save` writes: each variable under a few `# key: value` lines."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from estimesh.design.errors import InputError

from ..names import quote
from .arrays import check_size, check_sparse_size

_START = re.compile(r"^[#%] name: (.*)\n(?=[#%] type: )", re.MULTILINE)
_KEY = re.compile(r"^[#%] ?(?:(\w+): *(.*\S))?.*\n?", re.MULTILINE)


@dataclass(frozen=True)
class Variable:
    """One variable, still as text."""

    name: str
    keys: dict[str, str]
    body: str

    @property
    def kind(self) -> str:
        """Its type, without what makes no difference to its layout."""
        return re.sub(r"\b(global|float|bool|u?int\d+) |^double_", "", self.keys["type"])

    def layout(self) -> tuple[tuple[int, ...], list[str]]:
        """Its shape, and the words that follow that."""
        words, count = self.body.split(), int(self.keys.get("ndims", 0))
        sizes = words[:count] or [self.keys.get("rows", "1"), self.keys.get("columns", "1")]
        return tuple(map(int, sizes)), words[count:]

    def value(self) -> Any:
        """Its numbers."""
        if self.kind not in _READERS:
            raise InputError(
                f"{quote(self.name)} is an Octave {self.keys['type']}; save it as a real matrix, "
                "from ssdata for a model"
            )
        shape, words = self.layout()
        numbers = np.array([math.nan if word == "NA" else float(word) for word in words])
        if self.kind == "sparse matrix":
            check_sparse_size(shape, len(numbers) // 3)
        else:
            check_size(shape)
        return _READERS[self.kind](self, shape, numbers)


def is_octave(text: str) -> bool:
    """Whether the text has a variable in this format."""
    return _START.search(text) is not None


def parse_octave(text: str) -> dict[str, Any]:
    """The Variables by name. A struct is a dictionary of its fields."""
    _, *parts = _START.split(text)
    variables = (
        Variable(name.strip(), dict(_KEY.findall(block)), _KEY.sub("", block))
        for name, block in zip(parts[::2], parts[1::2], strict=True)
    )
    return {variable.name: _with_members(variable, variables) for variable in variables}


def _with_members(variable: Variable, following: Iterator[Variable]) -> Any:
    """The members of a struct, a cell or an object follow it as variables of their own."""
    count = 0
    if variable.kind == "cell":
        count = math.prod(variable.layout()[0])
    elif variable.kind in ("scalar struct", "struct", "class"):
        count = int(variable.keys["length"])
    members = {
        member.name: _with_members(member, following)
        for _, member in zip(range(count), following, strict=False)
    }
    return members if variable.kind == "scalar struct" else variable


def _dense(variable: Variable, shape: tuple[int, ...], numbers: Any) -> Any:
    return numbers.reshape(shape, order="F" if "ndims" in variable.keys else "C")


def _diagonal(_: Variable, shape: tuple[int, ...], numbers: Any) -> Any:
    return sparse.diags_array(numbers.reshape(min(shape)), shape=shape).toarray()


def _sparse(variable: Variable, shape: tuple[int, ...], numbers: Any) -> Any:
    rows, columns, values = numbers.reshape(int(variable.keys["nnz"]), 3).T
    return sparse.coo_array((values, (rows.astype(int) - 1, columns.astype(int) - 1)), shape)


def _range(_: Variable, _shape: tuple[int, ...], numbers: Any) -> Any:
    base, limit, increment = numbers[:3]
    count = max(0, math.floor((limit - base) / increment + 1e-9) + 1)
    check_size((1, count))
    return base + increment * np.arange(count)[None]


_READERS = {
    **dict.fromkeys(("scalar", "bool", "matrix", "null_matrix"), _dense),
    "diagonal matrix": _diagonal,
    "sparse matrix": _sparse,
    "range": _range,
}
