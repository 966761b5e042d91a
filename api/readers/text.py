"""Text files in whatever encoding and line ends their editor or logger chose."""

import codecs
import io
from collections.abc import Sequence
from pathlib import Path
from typing import TextIO

from estimesh.design.errors import InputError

from .names import fold

_HEAD = 65_536
_CODE_PAGES = (
    *(f"cp{page}" for page in (1252, 1250, 1251, 1253, 1254, 1257, 932, 936, 949, 950, 850)),
    "mac-roman",
)
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PACKED = {
    b"PK\x03\x04": "a spreadsheet or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel or Word document",
    b"\x1f\x8b": "compressed with gzip",
    b"MATLAB ": "a MATLAB data file",
    b"\x93NUMPY": "a NumPy array",
    b"%PDF": "a PDF document",
}


def _as_windows(error: UnicodeError) -> tuple[str, int]:
    """Read the bytes that are not UTF-8 as Windows-1252, which covers Latin-1."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("estimesh.windows", _as_windows)


def _encoding(head: bytes, expected: Sequence[str]) -> str:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    # Mostly-ASCII text in UTF-16 has a zero in every other byte.
    start = head[:512].rstrip(b"\0")
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 4 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    foreign = [fold(name) for name in expected if not name.isascii()]
    for encoding in ("utf-8", *_CODE_PAGES) if foreign else ():
        text = fold(head.decode(encoding, "replace"))
        if all(name in text for name in foreign):
            return encoding
    return "utf-8"


def open_text(path: Path, expected: Sequence[str] = ()) -> TextIO:
    """Open a text file for streaming. Every line end reads as a newline.

    A file that does not mark its code page is read in one that spells the `expected` names.
    """
    try:
        raw = io.BufferedReader(io.FileIO(path), _HEAD)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    head = raw.peek(_HEAD)
    for mark, kind in _PACKED.items():
        if head.startswith(mark):
            raw.close()
            raise InputError(f"{path}: this is {kind}, not text; save it as plain text")
    encoding = _encoding(head, expected)
    errors = "estimesh.windows" if encoding.startswith("utf-8") else "replace"
    return io.TextIOWrapper(raw, encoding, errors)


def read_text(path: Path, limit: int) -> str:
    """The whole of a text file of at most `limit` characters."""
    with open_text(path) as stream:
        text = stream.read(limit + 1)
    if len(text) > limit:
        raise InputError(f"{path}: larger than the limit of {limit // 10**6} MB for such a file")
    return text
