"""One writer to a folder at a time. The system frees the lock of a process that dies."""

import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from ...design.errors import InputError
from ..output import check_writable

_held: ContextVar[frozenset[Path]] = ContextVar("held", default=frozenset())


@contextmanager
def sole_writer(folder: Path) -> Iterator[None]:
    """Refuse every other process and thread that asks for this folder, until the block ends.

    Blocks may nest. A folder that has to be made for it goes again if it stays empty.
    """
    real = folder.resolve()
    if real in _held.get():
        yield
        return
    check_writable(folder, folder=True)
    absent = [path for path in (real, *real.parents) if not path.exists()]
    real.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        try:
            descriptor = lock(real)
        except BlockingIOError:
            raise InputError(
                f"{folder}: another estimesh is writing to this folder; "
                "wait until it ends, or choose another folder"
            ) from None
        stack.callback(_remove_empty, absent)
        stack.callback(os.close, descriptor)
        stack.callback(_held.reset, _held.set(_held.get() | {real}))
        yield


def _remove_empty(folders: list[Path]) -> None:
    with suppress(OSError):
        for folder in folders:
            folder.rmdir()


if sys.platform == "win32":
    import msvcrt

    def lock(folder: Path) -> int:
        """A descriptor that holds the lock until it is closed. BlockingIOError if it is taken."""
        descriptor = os.open(folder / ".estimesh-lock", os.O_RDWR | os.O_CREAT | os.O_TEMPORARY)
        try:
            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        except OSError:
            os.close(descriptor)
            raise BlockingIOError from None
        return descriptor

else:
    import fcntl

    def lock(folder: Path) -> int:
        """A descriptor that holds the lock until it is closed. BlockingIOError if it is taken."""
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            # The last writer may have put another folder under this name in the meantime.
            if not os.path.samestat(os.fstat(descriptor), folder.stat()):
                raise BlockingIOError
        except BlockingIOError:
            os.close(descriptor)
            raise
        except OSError:
            pass  # Some network file systems have no such locks, and must be written all the same.
        return descriptor
