"""One table of a problem file, read key by key so that every mistake is found in one go."""

import math
import sys
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pydantic import ValidationError
from pydantic_core import ErrorDetails
from scipy import sparse

from estimesh.design.errors import InputError
from estimesh.design.numerics.arrays import Matrix, Operator, Vector

from ..matrices.arrays import as_array, as_matrix, describe_shape
from ..matrices.files import read_matrix
from ..names import quote, suggestion
from .schema import TABLES, Keys, MatrixFile, ProblemKeys


class Count(NamedTuple):
    """A required size and where it comes from. None when an earlier mistake hides it."""

    size: int | None
    reason: str
    """With {} for the size: "the plant has {} states"."""
    names: Sequence[str] | None = None
    """Of what is counted. They put a labelled table in order."""

    def __str__(self) -> str:
        text = self.reason.format(self.size)
        return text.removesuffix("s") if self.size == 1 else text


ANY = Count(None, "")
MOST_SHOWN = 30
_LARGEST = sys.float_info.max


class Table:
    """A table's values, checked by pydantic. A reader gives None for an absent or faulty key."""

    def __init__(
        self, keys: type[Keys], data: object, where: str, folder: Path, mistakes: list[str]
    ) -> None:
        self.where, self.folder, self.mistakes = where, folder, mistakes
        self.keys = keys
        self.values = dict(data) if isinstance(data, Mapping) else {}
        self.faulty: set[str] = set()
        if not isinstance(data, Mapping):
            self.faulty.update(keys.model_fields)  # The table above has reported it.
            return
        try:
            keys.model_validate(self.values)
        except ValidationError as error:
            # Unknown keys first: a misspelt key is not also reported as missing.
            for detail in sorted(error.errors(), key=lambda d: d["type"] != "extra_forbidden"):
                self._explain(detail)

    def _explain(self, detail: ErrorDetails) -> None:
        key, kind = str(detail["loc"][0]), detail["type"]
        if self.keys is ProblemKeys and len(detail["loc"]) > 1 + (key == "node"):
            return  # Each inner table reports its own.
        if kind == "extra_forbidden":
            self.refuse(key, f"unknown key; {self._place_for(key)}")
            return
        if key in self.faulty:
            return
        meaning = self.keys.model_fields[key].description
        if kind == "missing":
            self.refuse(key, f"is missing; add it. {meaning}")
        elif kind == "string_pattern_mismatch":
            self.refuse(key, "a name is empty; give it some text")
        elif kind == "model_type" or key == "node":
            self.refuse(key, f"has the wrong form. {meaning}")
        else:
            wanted = detail["msg"].replace("Input should", "must").replace("a valid ", "of type ")
            self.refuse(key, f"{wanted}, not {repr(detail['input'])[:40]}. {meaning}")

    def _place_for(self, key: str) -> str:
        homes = [
            f"[[{t}]]" if t == "node" else f"[{t}]" for t in TABLES if key in TABLES[t].model_fields
        ]
        if key in ProblemKeys.model_fields:
            return "move it to the top of the file, above the first table"
        if homes:
            return f"move it under {homes[0]}"
        remedy = suggestion(key, self.keys.model_fields)
        self.faulty.update(
            known
            for known in self.keys.model_fields
            if known not in self.values and remedy.endswith(f"{quote(known)}?")
        )
        return remedy

    def refuse(self, key: str, message: str) -> None:
        """Record a mistake."""
        self.faulty.add(key)
        self.mistakes.append(f"{self.where}{key}: {message}")

    def has(self, key: str) -> bool:
        """Whether the user gave the key, rightly or not."""
        return self.values.get(key) is not None or key in self.faulty

    def get(self, key: str) -> Any:
        """The value as given, or the key's default."""
        if key in self.faulty:
            return None
        return self.values.get(key, self.keys.model_fields[key].default)

    def array(
        self, key: str, rows: Count, columns: Count, *, endless: bool = False, dense: bool = True
    ) -> Operator:
        """The key's numbers in the shape that they were given. `endless` allows inf among them."""
        value = self.get(key)
        if value is None:
            return None
        try:
            if isinstance(value, Mapping):
                source = Table(MatrixFile, value, f"{self.where}{key}.", self.folder, self.mistakes)
                if source.faulty:
                    self.faulty.add(key)
                    return None
                file, name = source.get("file"), source.get("name")
                value = read_matrix(self.folder, file, name, key, rows.names, columns.names)
            if endless:
                array = as_array(_capped(value))
                return np.where(abs(array) == _LARGEST, np.copysign(np.inf, array), array)
            return as_array(value) if dense else as_matrix(value)
        except InputError as error:
            self.refuse(key, str(error))
        return None

    def matrix(
        self, key: str, rows: Count = ANY, columns: Count = ANY, *, keep_sparse: bool = False
    ) -> Operator:
        """A NumPy matrix, or a CSR array. A number or a flat list takes the one shape that fits."""
        array = self.array(key, rows, columns, dense=not keep_sparse)
        if array is None:
            return None
        size, fixed = math.prod(array.shape), rows.size is not None and columns.size is not None
        if size == 0 or (fixed and size == 1 and array.sum() == 0):
            zeros = sparse.csr_array if keep_sparse else np.zeros
            return zeros((rows.size or 0, columns.size or 0))

        def fits(shape: tuple[int, ...]) -> bool:
            return rows.size in (None, shape[0]) and columns.size in (None, shape[1])

        shapes = [array.shape] if array.ndim == 2 else [(1, size), (size, 1)]
        for shape in shapes:
            if fits(shape):
                return (
                    sparse.csr_array(array.reshape(shape)) if keep_sparse else array.reshape(shape)
                )
        wanted = "×".join(str("k" if c.size is None else c.size) for c in (rows, columns))
        reasons = " and ".join(str(c) for c in (rows, columns) if c.size is not None)
        remedy = "transpose it" if fits(shapes[0][::-1]) else "correct its shape"
        self.refuse(
            key, f"is {describe_shape(array.shape)}, but must be {wanted}, as {reasons}; {remedy}"
        )
        return None

    def vector(
        self, key: str, count: Count, *, positive: bool = False, endless: bool = False
    ) -> Vector | None:
        """A list of numbers. One number stands for equal numbers."""
        array: Matrix | None = self.array(key, count, ANY, endless=endless)
        if array is None:
            return None
        if positive and (array <= 0).any():
            self.refuse(key, f"holds {array.min():g}; every entry must be above zero")
        elif count.size is None:
            return None
        elif array.size == 1:
            return np.full(count.size, array.item())
        elif array.size == count.size and (array.ndim == 1 or min(array.shape) <= 1):
            return array.ravel()
        else:
            shape = describe_shape(array.shape)
            self.refuse(key, f"is {shape}, but {count}; give one number each, or one for all")
        return None

    def names(self, key: str, count: Count = ANY, repeats: bool = False) -> tuple[str, ...] | None:
        """Distinct names, unless `repeats`. One name stands for a list of one."""
        value = self.get(key)
        if value is None:
            return None
        names = (value,) if isinstance(value, str) else tuple(value)
        repeated = [name for name, times in Counter(names).items() if times > 1]
        if repeated and not repeats:
            self.refuse(key, f"{quote(repeated[0])} is there twice; name each once")
        elif count.size not in (None, len(names)):
            self.refuse(key, f"is a list of {len(names)}, but {count}; give one name each")
        else:
            return names
        return None

    def indices(
        self, key: str, known: Mapping[str, int] | None, kind: str, repeats: bool = False
    ) -> tuple[int, ...] | None:
        """The places of this key's names in `known`."""
        names = self.names(key, repeats=repeats)
        if names is None or known is None:
            return None
        for name in names:
            if name not in known:
                # The search is slow among thousands of names, and later mistakes are not shown.
                remedy = suggestion(name, known) if len(self.mistakes) < MOST_SHOWN else ""
                if not known:
                    remedy = f"the plant has none, so remove {key}"
                self.refuse(key, f"there is no {kind} {quote(name)}; {remedy}")
        return None if key in self.faulty else tuple(known[name] for name in names)


def places(names: Sequence[str]) -> dict[str, int]:
    """Each name's first place."""
    result: dict[str, int] = {}
    for place, name in enumerate(names):
        result.setdefault(name, place)
    return result


def raise_mistakes(source: str, mistakes: list[str]) -> None:
    """One InputError for all that are on record, if any are."""
    if len(mistakes) == 1:
        raise InputError(f"{source}: {mistakes[0]}")
    if mistakes:
        rest = len(mistakes) - MOST_SHOWN
        lines = mistakes[:MOST_SHOWN] + [f"and {rest:,} more"] * (rest > 0)
        raise InputError("\n  ".join([f"{source}: {len(mistakes):,} mistakes", *lines]))


def _capped(value: Any) -> Any:
    """With the largest float in place of infinity, which no other key may hold."""
    if isinstance(value, list | tuple):
        return [_capped(item) for item in value]
    if isinstance(value, np.ndarray):
        return _capped(value.tolist())
    endless = isinstance(value, float) and math.isinf(value)
    return math.copysign(_LARGEST, value) if endless else value
