"""Wrote the samples in this folder. They are never written again: later releases must match them.

It ran under release 0.1.0, as `PYTHONPATH=tests python tests/released/freeze.py`.
"""

import contextlib
import json
import subprocess
import tarfile
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

import estimesh
from support.released import FROZEN, KINDS, LANGUAGES, NUMBERS, probes, surface


def bits(kind, number, scratch):
    """Builds both languages, which must agree."""
    design = estimesh.design_network(estimesh.load_problem(FROZEN / "problems" / f"{kind}.toml"))
    optimize = "size" if kind == "held" else "speed"
    c, python = (
        estimesh.generate(
            design, scratch / kind / number / name, number=number, language=name, optimize=optimize
        )
        for name in LANGUAGES
    )
    headers = probes.node_files(c.folder, ".h")
    run = probes.faulty_run(probes.c_nodes(headers, number, ["cc"], scratch / f"{kind}{number}.so"))
    script = probes.micropython_script(probes.node_files(python.folder, ".py"), number, scratch)
    command = ["micropython", "-X", "heapsize=32M", "-c", script]
    lines = subprocess.check_output(command, cwd=scratch, text=True).splitlines()
    assert probes.lines_hash(lines) == run
    replay = probes.replay_hash(c, "reference")
    return {"fingerprint": f"{c.network.fingerprint:08x}", "run": run, "replay": replay}


def listings(scratch):
    yield "python", surface.python_surface()
    yield "flags", surface.flag_surface()
    for number in ("f32", "q15"):
        yield f"c_{number}", surface.header_surface(scratch / "tank" / number / "c")
    for number in ("f32", "q15"):
        folder = scratch / "tank" / number / "micropython"
        yield f"micropython_{number}", surface.module_surface(folder)
    surface.lay_out(FROZEN / "problems", scratch)
    with contextlib.chdir(scratch):
        yield "json", list(surface.json_surface(surface.COMMANDS))


def anonymous(entry):
    return entry.replace(mtime=0, uid=0, gid=0, uname="", gname="", deep=False)


if __name__ == "__main__":
    with TemporaryDirectory() as name:
        scratch, found = Path(name), {kind: {} for kind in KINDS}
        for kind, number in product(KINDS, NUMBERS):
            found[kind][number] = bits(kind, number, scratch)
        (FROZEN / "expected.json").write_text(json.dumps(found, indent=2) + "\n")
        with tarfile.open(FROZEN / "folders.tar.xz", "w:xz") as archive:
            for kind in KINDS:
                archive.add(scratch / kind, kind, filter=anonymous)
        (FROZEN / "surface").mkdir(exist_ok=True)
        for part, lines in listings(scratch):
            text = "".join(f"{line}\n" for line in sorted(set(lines)))
            (FROZEN / "surface" / f"{part}.txt").write_text(text)
