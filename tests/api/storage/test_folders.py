import errno
import itertools
import json
import os
import shutil
import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from estimesh.design.errors import InputError
from estimesh.storage.folders import stand_in
from estimesh.storage.folders.journal import recover
from estimesh.storage.folders.lock import sole_writer
from estimesh.storage.folders.update import write_folder
from estimesh.storage.output import checksum


def write(folder, files):
    manifest = json.dumps({"files": {name: checksum(text) for name, text in files.items()}})
    return write_folder(folder, {"list.json": manifest, **files}, "list.json")


def tree(folder):
    paths = (path for path in folder.rglob("*") if path.name != "list.json")
    return {p.relative_to(folder).as_posix(): p.is_file() and p.read_text() for p in paths}


@pytest.fixture(params=["with swaps", "without swaps"])
def swaps(request, monkeypatch, tmp_path_factory):
    """Whether two folders can be exchanged. On Windows they never can."""

    def unsupported(*_):
        raise OSError(errno.EINVAL, "not supported")

    if request.param == "without swaps":
        monkeypatch.setattr(stand_in, "swap", unsupported)
        return False
    try:
        stand_in.swap(tmp_path_factory.mktemp("one"), tmp_path_factory.mktemp("other"))
    except (OSError, TypeError):
        pytest.skip("this file system cannot exchange two folders")
    return True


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
@pytest.mark.parametrize("move", range(7))
@pytest.mark.usefixtures("swaps")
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


def test_the_folder_stays_the_one_that_a_shell_is_in(tmp_path, monkeypatch):
    write(tmp_path / "out", {"a/x": "1"})
    monkeypatch.chdir(tmp_path / "out" / "a")
    write(Path(".."), {"a/x": "2"})
    assert (Path("x").read_text(), os.listdir(tmp_path)) == ("2", ["out"])


def test_a_second_writer_is_refused(tmp_path):
    write(tmp_path / "out", {"a": "1"})
    (tmp_path / "link").symlink_to("out")
    with sole_writer(tmp_path / "out"), ThreadPoolExecutor() as pool:
        write(tmp_path / "out", {"a": "2"})
        with pytest.raises(InputError, match="another estimesh is writing"):
            pool.submit(write, tmp_path / "link", {"a": "3"}).result()
    assert tree(tmp_path / "out") == {"a": "2"}
    assert write(tmp_path / "link", {"a": "4"}) == []


def test_a_second_writer_is_refused_while_the_files_move(tmp_path, monkeypatch, swaps):
    write(tmp_path, {"a": "1"})
    replace, refusals = Path.replace, []

    def intruded(source, target):
        with ThreadPoolExecutor() as pool:
            refusals.append(pool.submit(write, tmp_path, {"a": "3"}).exception())
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", intruded)
    write(tmp_path, {"a": "2"})
    assert {type(refusal) for refusal in refusals} == {InputError}
    assert tree(tmp_path) == {"a": "2"}


OLD = {"a/x": "old x", "a/same": "same", "b/y": "old y", "edited": "old"}
NEW = {"a/x": "new x", "a/same": "same", "c/z": "new z", "edited": "new"}
CHANGING = {"open", "os.mkdir", "os.rename", "os.link", "os.remove", "os.rmdir"}
needs_fork = pytest.mark.skipif(not hasattr(os, "fork"), reason="kills a forked process")


def killed(operation, action):
    """Runs the action in a process that gets SIGKILL just before that file operation, if any."""
    child, count = os.fork(), itertools.count()
    if child == 0:

        def audit(event, arguments):
            reads = event == "open" and not arguments[2] & (os.O_WRONLY | os.O_RDWR)
            counts = (event in CHANGING and not reads) or event == "ctypes.dlopen"
            if counts and next(count) == operation:
                os.kill(os.getpid(), signal.SIGKILL)

        status = 1
        try:
            sys.addaudithook(audit)
            action()
            status = 0
        finally:
            os._exit(status)
    code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    assert code in (0, -signal.SIGKILL)
    return code != 0


def old_folder(folder):
    shutil.rmtree(folder.parent, ignore_errors=True)
    write(folder, OLD)
    for name in ("a/notes", "edited"):
        (folder / name).write_text("mine")
    return folder


def whole(folder):
    return tree(folder) | {"list.json": (folder / "list.json").read_text()}


@needs_fork
def test_a_kill_at_any_operation_leaves_the_old_folder_or_the_new(tmp_path, swaps):
    folder = tmp_path / "work" / "out"
    old = whole(old_folder(folder))
    write(folder, NEW)
    new, seen = whole(folder), []
    assert (new["a/notes"], new["edited.bak"]) == ("mine", "mine")
    for operation in itertools.count():
        old_folder(folder)
        if not killed(operation, lambda: write(folder, NEW)):
            break
        if not swaps:
            texts = {text for name, text in tree(folder).items() if not name.startswith(".")}
            assert not (texts & {"old x", "old y"} and texts & {"new x", "new z", "new"})
            killed(operation % 9, lambda: recover(folder))
            recover(folder)
            shutil.rmtree(folder / ".estimesh-update", ignore_errors=True)
        seen.append([old, new].index(whole(folder)))
        write(folder, NEW)
        assert (whole(folder), os.listdir(folder.parent)) == (new, ["out"])
    assert seen == sorted(seen)
    assert min(seen.count(0), seen.count(1)) > 3


@needs_fork
def test_what_a_user_saves_after_a_kill_is_never_lost(tmp_path, swaps):
    folder = tmp_path / "work" / "out"
    for operation in itertools.count(0, 3):
        shell = os.open(old_folder(folder), os.O_RDONLY)
        if not killed(operation, lambda: write(folder, NEW)):
            break
        os.close(os.open("saved", os.O_CREAT | os.O_WRONLY, dir_fd=shell))
        os.close(shell)
        if (folder / "a" / "x").exists():
            (folder / "a" / "x").write_text("my x")
        else:
            (folder / "a" / "other").write_text("my x")
        write(folder, NEW)
        assert len(list(folder.parent.glob("out*/saved"))) == 1
        assert "my x" in tree(folder).values()
    os.close(shell)
    assert operation > 15
