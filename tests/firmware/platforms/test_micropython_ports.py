"""`main.py` on models of three ports, in a real interpreter, and the package in mpremote's mip."""

import shutil
from pathlib import Path
from unittest.mock import Mock

import pytest
from mpremote import mip

from support.devices import estimesh
from support.interpreters import run_script


@pytest.mark.parametrize(
    ("port", "sample_time", "by_timer"),
    [("rp2", 0.004, True), ("esp32", 0.004, True), ("nrf", 0.004, False), ("rp2", 1 / 300, False)],
)
def test_main_steps_on_time_and_sends_whole_frames(joining, tmp_path, port, sample_time, by_timer):
    network = joining("micropython", sample_time)
    folder = shutil.copytree(network.build.folder / "n0", tmp_path / "board")
    shutil.copy(Path(__file__).with_name("stand_ins") / "machine.py", folder / "stand_in.py")
    script = f"""
import sys, stand_in
sys.modules["machine"] = stand_in
stand_in.start({port!r}, sys.path[0] + "/main.py", {network.heard!r})
"""
    sent, timer = run_script(folder, script).split()
    network.check(bytes.fromhex(sent), seconds=1)
    assert timer == str(by_timer)


def test_mpremote_installs_the_package(joining, tmp_path):
    out = tmp_path / "my package"
    assert estimesh("package", joining("micropython").build.folder, "-o", out)[0] == 0
    board = Mock()
    listing = (out / "n0" / "package.json").as_posix()
    mip.do_mip(
        Mock(transport=board),
        Mock(command=["install"], packages=[listing], index="", target="/lib", mpy=True),
    )
    written = dict(call.args for call in board.fs_writefile.call_args_list)
    assert written == {f"/lib/{p.name}": p.read_bytes() for p in (out / "n0").glob("*.mpy")}
    assert "/lib/test_n0.mpy" in written
