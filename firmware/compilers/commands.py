"""Compiler commands as users type them, on systems whose paths hold spaces and backslashes."""

import os
import re
import shlex
import shutil
import subprocess
from collections.abc import Sequence
from pathlib import Path

from ...design.errors import CheckError, InputError

TIME_LIMIT = 600
"""Seconds for one run of a tool. zig's first link for a target also builds its support library."""
WINDOWS = os.name == "nt"


def split_command(text: str) -> list[str] | None:
    """The program's full path and then its arguments, or None if there is no such program.

    The program's path may hold spaces without quotes. On Windows a backslash escapes nothing.
    """
    text = text.strip()
    for word in reversed(list(re.finditer(r"\S+", text))):
        if program := shutil.which(text[: word.end()]):
            return [os.path.abspath(program), *_words(text[word.end() :], text)]
    words = _words(text, text)
    program = shutil.which(words[0]) if words else None
    return [os.path.abspath(program), *words[1:]] if program else None


def _words(text: str, command: str) -> list[str]:
    lexer = shlex.shlex(text, posix=True)
    lexer.whitespace_split, lexer.commenters = True, ""
    if WINDOWS:
        lexer.escape, lexer.quotes = "", '"'
    try:
        return list(lexer)
    except ValueError as error:
        raise InputError(f"cannot read the compiler command {command!r}: {error}") from None


def run_tool(command: Sequence[str | Path], failure: str, folder: Path | None = None) -> str:
    """What the tool prints. If it fails, an error of `failure` and the tool's first complaints."""
    try:
        result = subprocess.run(
            command,
            cwd=folder,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            encoding="utf-8",
            errors="replace",
            timeout=TIME_LIMIT,
        )
    except subprocess.TimeoutExpired:
        raise CheckError(f"{failure}:\nit ran for over {TIME_LIMIT} s") from None
    except OSError as error:
        raise InputError(f"cannot run {command[0]}: {error.strerror}") from None
    if result.returncode:
        lines = (result.stderr or result.stdout).strip().splitlines()
        raise CheckError("\n".join([f"{failure}:", *lines[:20]]))
    return result.stdout
