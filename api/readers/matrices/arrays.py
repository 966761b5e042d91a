"""Numbers, lists, MATLAB strings and arrays as float64 arrays."""

import math
import re
from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from estimesh.design.errors import InputError
from estimesh.design.numerics.arrays import Matrix

from ..names import quote

MAX_ENTRIES = 4_000_000
AnyMatrix: TypeAlias = Matrix | sparse.csr_array
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE | re.ASCII)


def check_size(shape: tuple[int, ...]) -> None:
    """Refuse a matrix by its shape, before it takes any memory."""
    if math.prod(shape) > MAX_ENTRIES:
        raise InputError(f"is {describe_shape(shape)}; the limit is {MAX_ENTRIES:,} entries")


def check_sparse_size(shape: tuple[int, ...], non_zeros: int) -> None:
    """The same for a sparse matrix, whose zeros take no memory."""
    if max(non_zeros, *shape) > MAX_ENTRIES:
        raise InputError(
            f"is {describe_shape(shape)} with {non_zeros:,} non-zeros; "
            f"the limit is {MAX_ENTRIES:,} non-zeros, rows or columns"
        )


def describe_shape(shape: tuple[int, ...]) -> str:
    """A shape in the user's terms."""
    if len(shape) < 2:
        return f"a list of {shape[0]}" if shape else "one number"
    return "×".join(map(str, shape))


def as_matrix(value: Any) -> AnyMatrix:
    """As `as_array`, but a sparse matrix stays sparse."""
    if not sparse.issparse(value) or value.ndim != 2:
        return as_array(value)
    check_sparse_size(value.shape, value.nnz)
    if hasattr(value, "check_format"):
        value.check_format(full_check=True)
    rows = sparse.csr_array(value, copy=True)
    rows.sum_duplicates()
    if not np.isfinite(rows.data).all():
        entries = rows.tocoo()
        first = np.isfinite(entries.data).argmin()
        raise _not_finite((entries.row[first], entries.col[first]))
    result = sparse.csr_array((as_array(rows.data), rows.indices, rows.indptr), rows.shape)
    result.eliminate_zeros()
    return result


def as_array(value: Any) -> Matrix:
    """A finite array of at most two dimensions. An error's text follows the value's key."""
    if isinstance(value, str):
        value = _parse_matlab(value)
    if hasattr(value, "toarray"):
        check_size(value.shape)
        value = value.toarray()
    if isinstance(value, list | tuple):
        _check_rows(value)
    array = np.asarray(value)
    check_size(array.shape)
    if array.dtype.kind == "c":
        if array.imag.any():
            raise InputError("has complex entries; give a real state-space form")
        array = array.real
    if array.dtype.kind not in "biuf" or isinstance(value, bool):
        raise InputError('must hold numbers, such as [[1, 2], [3, 4]] or "[1 2; 3 4]"')
    if array.ndim > 2:
        raise InputError(f"is {describe_shape(array.shape)}; a matrix has two dimensions")
    result = np.array(array, dtype=np.float64, order="C")
    if not np.isfinite(result).all():
        raise _not_finite(np.argwhere(~np.isfinite(np.atleast_1d(result)))[0])
    return result


def _not_finite(index: Iterable[int]) -> InputError:
    place = ", ".join(str(i + 1) for i in index)
    return InputError(f"entry ({place}) is not finite; replace it with a number")


def _check_rows(rows: list[Any] | tuple[Any, ...]) -> None:
    nested = [row for row in rows if isinstance(row, list | tuple | np.ndarray)]
    if nested and len(nested) < len(rows):
        raise InputError("mixes numbers and rows; put every row in its own brackets")
    for number, row in enumerate(nested or [rows], 1):
        if nested and len(row) != len(rows[0]):
            raise InputError(
                f"row {number} has {len(row)} entries, but row 1 has {len(rows[0])}; "
                "make all rows equally long"
            )
        for entry in row:
            if isinstance(entry, bool) or not isinstance(entry, int | float | complex | np.number):
                raise InputError(f"row {number} holds {quote(str(entry))}; write a bare number")


def _parse_matlab(text: str) -> list[list[float]] | float:
    """Literals such as `[1 2; 3, 1/4]'`, with comments and continued lines."""
    text = re.sub(r"\.\.\..*\n", " ", re.sub(r"%.*", "", text)).replace("−", "-")
    text = text.strip().removesuffix(";").strip()
    transposed = text.endswith(("]'", "].'"))
    text = text.rstrip(".'") if transposed else text
    if text.startswith("[") and text.endswith("]"):
        # Rows in brackets of their own are how NumPy and JSON print a matrix.
        text = re.sub(r"\]\s*[,;]?\s*\[", ";", text) if re.match(r"\[\s*\[", text) else text
        text = re.sub(r"^[\[\s]+|[\]\s]+$", "", text)
    elif text.count("[") != text.count("]"):
        raise InputError("has a bracket without its partner; write the matrix as [1 2; 3 4]")
    elif _NUMBER.fullmatch(text):
        return float(text)
    elif re.search(r"\.(mat|np[yz]|csv|json)$", text, re.IGNORECASE):
        raise InputError(f"names a file; write {{ file = {quote(text)} }}")
    rows = [
        [_parse_entry(entry) for entry in line.replace(",", " ").split()]
        for line in re.split(r"[;\n]", re.sub(r"[ \t]*/[ \t]*", "/", text))
    ]
    rows = [row for row in rows if row]
    _check_rows(rows)
    return [list(column) for column in zip(*rows, strict=True)] if transposed else rows


def _parse_entry(entry: str) -> float:
    above, _, below = entry.partition("/") if "/" in entry else (entry, "", "1")
    if not (_NUMBER.fullmatch(above) and _NUMBER.fullmatch(below) and float(below)):
        raise InputError(
            f"{quote(entry[:40])} is not a number; work out expressions first, as mat2str does"
        )
    return float(above) / float(below)
