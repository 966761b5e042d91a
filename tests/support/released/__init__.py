"""What release 0.1.0 wrote, and probes that work on that release and on this one alike."""

import json
import tarfile
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

FROZEN = Path(__file__).parents[2] / "released"
KINDS = ("tank", "held", "masses")
NUMBERS = ("f32", "f64", "q31", "q15")
LANGUAGES = ("c", "micropython")


@cache
def _unpacked():
    scratch = TemporaryDirectory(prefix="estimesh-released-")
    with tarfile.open(FROZEN / "folders.tar.xz") as archive:
        archive.extractall(scratch.name, filter="data")
    return scratch


def released_folder(kind, number, language="c"):
    """A whole released build folder. Copy it before you change it."""
    return Path(_unpacked().name, kind, number, language)


def expected(kind, number):
    """The released fingerprint, and the hashes of `faulty_run` and of `replay_hash`."""
    return json.loads((FROZEN / "expected.json").read_text())[kind][number]
