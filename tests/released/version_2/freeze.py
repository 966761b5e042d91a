"""Writes the samples in this folder: `PYTHONPATH=tests python tests/released/version_2/freeze.py`.

Once a release has written version 2, they are never written again.
"""

import json
import tarfile
from pathlib import Path
from tempfile import TemporaryDirectory

import estimesh
from support.released import probes

HERE = Path(__file__).parent
SAMPLES = {"q15": "c", "f32": "micropython"}


def anonymous(entry):
    return entry.replace(mtime=0, uid=0, gid=0, uname="", gname="", deep=False)


if __name__ == "__main__":
    design, found = estimesh.design_network(estimesh.load_problem(HERE / "tanks.toml")), {}
    with TemporaryDirectory() as name, tarfile.open(HERE / "folders.tar.xz", "w:xz") as archive:
        for number, language in SAMPLES.items():
            build = estimesh.generate(design, Path(name, number), number=number, language=language)
            replay = probes.replay_hash(build, "reference")
            assert probes.replay_hash(build) == replay
            found[number] = {"fingerprint": f"{build.network.fingerprint:08x}", "replay": replay}
            archive.add(build.folder, number, filter=anonymous)
    (HERE / "expected.json").write_text(json.dumps(found, indent=2) + "\n")
