import json
import os
from pathlib import Path

import pytest

from estimesh.design.errors import InputError
from estimesh.storage.output import check_writable, checksum, write_file, write_folder, writing


def write(folder, files):
    manifest = json.dumps({"files": {name: checksum(text) for name, text in files.items()}})
    return write_folder(folder, {"list.json": manifest, **files}, "list.json")


def tree(folder):
    paths = (path for path in folder.rglob("*") if path.name != "list.json")
    return {p.relative_to(folder).as_posix(): p.is_file() and p.read_text() for p in paths}


def test_only_our_stale_files_go(tmp_path):
    write(tmp_path, {"a/x.c": "1", "b/y.c": "2", "c/z.c": "3"})
    (tmp_path / "b" / "notes").write_text("mine")
    assert write(tmp_path, {"c/z.c": "4"}) == []
    assert tree(tmp_path) == {"b": False, "b/notes": "mine", "c": False, "c/z.c": "4"}


def test_edits_are_never_lost(tmp_path):
    write(tmp_path, {"stale": "1", "main.py": "2"})
    for name in ("stale", "main.py", "main.py.bak"):
        (tmp_path / name).write_text(f"my {name}")
    assert len(write(tmp_path, {"main.py": "3"})) == 2
    assert tree(tmp_path) == {
        "stale": "my stale",
        "main.py": "3",
        "main.py.bak": "my main.py.bak",
        "main.py.bak1": "my main.py",
    }


def test_a_file_of_the_user_is_not_replaced(tmp_path):
    write(tmp_path, {"a": "1", "stale": "1"})
    (tmp_path / "b").write_text("mine")
    with pytest.raises(InputError, match="in the way"):
        write(tmp_path, {"a": "2", "b": "2"})
    assert tree(tmp_path) == {"a": "1", "stale": "1", "b": "mine"}


def test_a_manifest_cannot_lead_out_of_the_folder(tmp_path):
    folder, outside = tmp_path / "out", tmp_path / "keep"
    folder.mkdir()
    outside.write_text("mine")
    (folder / "link").symlink_to(tmp_path)
    (folder / "alias").symlink_to(outside)
    names = ["../keep", str(outside), "link/keep", "alias", "..\\keep", ""]
    listed = dict.fromkeys(names, checksum("mine"))
    (folder / "list.json").write_text(json.dumps({"files": listed}))
    write(folder, {"a": "1"})
    with pytest.raises(InputError, match="leads out"):
        write(folder, {"link/keep": "2"})
    assert outside.read_text() == "mine"


@pytest.mark.parametrize("error", [OSError, KeyboardInterrupt])
@pytest.mark.parametrize("move", range(6))
def test_a_failure_at_any_point_leaves_the_last_output_whole(tmp_path, monkeypatch, move, error):
    write(tmp_path, {"a/x": "1", "b/y": "2"})
    before, manifest = tree(tmp_path), (tmp_path / "list.json").read_text()
    moves, replace = iter(range(100)), Path.replace

    def failing(source, target):
        if next(moves) == move:
            raise error
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", failing)
    with pytest.raises(error):
        write(tmp_path, {"a/x": "3", "c/z": "4"})
    assert (tree(tmp_path), (tmp_path / "list.json").read_text()) == (before, manifest)


def test_an_unchanged_file_keeps_its_date(tmp_path):
    write(tmp_path, {"a": "1"})
    os.utime(tmp_path / "a", (1, 1))
    write(tmp_path, {"a": "1", "b": "2"})
    assert (tmp_path / "a").stat().st_mtime == 1


def test_one_file_is_replaced_whole_or_not_at_all(tmp_path):
    path = tmp_path / "new" / "out.csv"
    write_file(path, "good")
    with pytest.raises(ZeroDivisionError), writing(path) as stream:
        stream.write(b"half")
        raise ZeroDivisionError
    assert tree(tmp_path) == {"new": False, "new/out.csv": "good"}


def test_outputs_that_cannot_be(tmp_path):
    file = tmp_path / "log.csv"
    file.touch()
    for path, options, message in [
        (file, {"inputs": (tmp_path / "." / "log.csv",)}, "replace an input"),
        (file, {"folder": True}, "is a file"),
        (file / "below", {}, "is a file"),
        (tmp_path, {}, "is a folder"),
    ]:
        with pytest.raises(InputError, match=message):
            check_writable(path, **options)
