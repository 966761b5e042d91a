"""Makes many changes to a folder appear at one instant, where the system can swap two folders.

A copy made of hard links takes the folder's name while the folder itself is changed, and then the
two swap back. So the name always shows the whole old content or the whole new one, and a shell or
an editor that has the folder open stays in it.
"""

import ctypes
import errno
import os
import stat
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from .lock import lock

_AT_FDCWD, _EXCHANGE = -100, 2
"""Of renameat2 on Linux. RENAME_SWAP of renamex_np on macOS is 2 as well."""


def spare_name(folder: Path) -> Path:
    """Where the one of the two is that does not have the folder's name."""
    real = folder.resolve()
    return real.parent / f".{real.name}.estimesh-spare"


@contextmanager
def behind_stand_in(folder: Path, most_entries: int) -> Iterator[Path]:
    """Where to change the folder. The caller removes what is left at `spare_name`.

    That is the folder's own name on Windows, on a file system without swaps or hard links, for a
    mount point, and for a folder with more entries than are worth linking.
    """
    real, spare = folder.resolve(), spare_name(folder)
    identity = real.stat()

    def swapped() -> bool:
        return not os.path.samestat(identity, real.stat())

    with ExitStack() as locks:
        try:
            if sys.platform in ("linux", "darwin"):
                with suppress(OSError):
                    _link_tree(real, spare, iter(range(most_entries)))
                    locks.callback(os.close, lock(spare))
                    swap(real, spare)
            yield spare if swapped() else real
        finally:
            if swapped():
                swap(real, spare)


def swap(one: Path, other: Path) -> None:
    """Exchange two names in one step."""
    library, a, b = ctypes.CDLL(None, use_errno=True), os.fsencode(one), os.fsencode(other)
    if hasattr(library, "renameat2"):
        failed = library.renameat2(_AT_FDCWD, a, _AT_FDCWD, b, _EXCHANGE)
    elif hasattr(library, "renamex_np"):
        failed = library.renamex_np(a, b, _EXCHANGE)
    else:
        raise OSError(errno.ENOSYS, os.strerror(errno.ENOSYS), str(one))
    if failed:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()), str(one))


def _link_tree(source: Path, copy: Path, allowance: Iterator[int]) -> None:
    copy.mkdir()
    copy.chmod(stat.S_IMODE(source.stat().st_mode) | stat.S_IRWXU)
    for path in source.iterdir():
        if next(allowance, None) is None:
            raise OSError(errno.EMLINK, os.strerror(errno.EMLINK), str(source))
        if path.is_dir() and not path.is_symlink():
            _link_tree(path, copy / path.name, allowance)
        else:
            os.link(path, copy / path.name, follow_symlinks=False)
