"""`estimesh package`: its files, its manifest and its refusals."""

import hashlib
import io
import json
import shutil
import struct
import tempfile
from pathlib import Path

import pytest
from elftools.elf.elffile import ELFFile
from intelhex import IntelHex

import estimesh as library
from estimesh.cli import main
from estimesh.firmware.compilers.elf import read_elf
from estimesh.firmware.compilers.targets import TARGETS
from estimesh.firmware.compilers.toolchain import find_toolchain
from estimesh.firmware.images.boards import FOLDER
from estimesh.firmware.images.flash_files import seal_boot2
from estimesh.harness.engines.emulator import Emulator
from support.devices import estimesh
from support.tools import need


def contents(folder):
    files = (path for path in sorted(folder.rglob("*")) if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def checked_manifest(folder):
    files = contents(folder)
    manifest = json.loads(files.pop("manifest.json"))
    assert (manifest["format"], manifest["version"]) == ("estimesh package", 1)
    assert manifest["files"] == {
        name: {"sha256": hashlib.sha256(data).hexdigest(), "size": len(data)}
        for name, data in files.items()
    }
    return manifest


@pytest.mark.parametrize(
    ("target", "board", "machine", "start"),
    [
        ("cortex-m0plus", "pico", "EM_ARM", 0x10000000),
        ("cortex-m4f", "mps2-an386", "EM_ARM", 0),
        ("rv32imc", "riscv-virt", "EM_RISCV", 0x80000000),
    ],
)
def test_each_target(tclab, tmp_path, target, board, machine, start):
    build, out = tclab("f32"), tmp_path / "out"
    assert main(["package", str(build.folder), "--target", target, "-o", str(out)]) == 0
    manifest = checked_manifest(out)
    assert manifest["fingerprint"] == f"{build.network.fingerprint:08x}"
    assert (manifest["target"], manifest["board"], manifest["edited"]) == (target, board, [])
    assert "ziglang" in manifest["compiler"]["version"]
    assert "-O2" in manifest["compiler"]["flags"]
    for node in ("left", "right"):
        image = {path.suffix: path.read_bytes() for path in (out / node / "image").iterdir()}
        assert (".uf2" in image) == (board == "pico")
        records = IntelHex(io.StringIO(image[".hex"].decode()))
        assert (records.minaddr(), records.tobinstr()) == (start, image[".bin"])
        elf = ELFFile(io.BytesIO(image[".elf"]))
        assert elf["e_machine"] == machine
        assert elf.get_section_by_name(".text").data() in image[".bin"]
        assert manifest["nodes"][node]["flash"] == len(image[".bin"])
        assert manifest["nodes"][node]["ram"] == elf.get_section_by_name(".bss")["sh_size"]

    # The library and its headers are all that a firmware needs.
    toolchain, lib = find_toolchain(TARGETS[target]), out / "right" / "lib"
    (tmp_path / "use.c").write_text(
        '#include "tclab_right_hil.h"\nint use(void) { return 41 + tclab_right_selftest(); }\n'
    )
    caller = toolchain.compile(tmp_path / "use.c", tmp_path / "use.o", includes=[lib])
    linked = toolchain.link([caller, lib / "libtclab_right.a"], tmp_path / "use.elf", entry="use")
    assert Emulator(TARGETS[target], read_elf(linked)).call("use") == 42


@pytest.mark.parametrize("cc", [None, "arm-none-eabi-gcc -O3"])
def test_the_same_bytes_from_any_folder(tclab, tmp_path, monkeypatch, cc):
    options = ["--target", "cortex-m0plus", "--node", "left", *(["--cc", cc] if cc else [])]
    if cc:
        need(cc.split()[0])
    packages = []
    for name in ("a", "Küche 2"):
        place = tmp_path / name
        shutil.copytree(tclab("f32").folder, place / f"build {name}")
        monkeypatch.chdir(place)
        monkeypatch.setattr(tempfile, "tempdir", str(place))
        status, result = estimesh("package", f"build {name}", "-o", f"out {name}", *options)
        assert status == 0, result
        packages.append(contents(place / f"out {name}"))
    assert packages[0] == packages[1]
    places = [tmp_path, Path(library.__file__).parents[1], Path(pytest.__file__).parents[1]]
    assert not any(bytes(place) in data for place in places for data in packages[0].values())
    if cc:
        assert result["compiler"]["command"] == "arm-none-eabi-gcc"
        assert result["compiler"]["flags"][-1] == "-O3"


def test_the_boot_loaders_crc_is_mpeg_2():
    """Against the published check value."""
    assert seal_boot2(b"123456789")[-4:] == struct.pack("<I", 0x0376E6E7)
    sealed = seal_boot2(bytes(range(256)))
    assert sealed[:252] == bytes(range(252))
    assert len(sealed) == 256


def test_files_are_packaged_as_they_are_on_disk(editable, tmp_path):
    build, out = editable(), tmp_path / "out"
    source = build.folder / "left" / "tclab_left.c"
    source.write_text(f'#include "mine.h"\n{source.read_text()}')
    (build.folder / "left" / "mine.h").write_text('const char marker[] = "my own edit";\n')
    (build.folder / "left" / "main.c").write_text("my own firmware, which is not packaged")
    options = ["--board", "microbit", "--node", "left", "-o", out]
    status, result = estimesh("package", build.folder, *options)
    assert (status, result["edited"]) == (0, ["left/tclab_left.c"])
    assert "was edited" in result["warnings"][0]
    files = contents(out)
    assert b"my own edit" in files["left/lib/libtclab_left.a"]
    assert "left/cmake/src/mine.h" in files
    assert "left/cmake/src/main.c" not in files

    source.write_text("this is not C")
    status, result = estimesh("package", build.folder, *options)
    assert (status, "tclab_left.c" in result["error"]) == (1, True)
    assert contents(out) == files


def test_packaging_again_removes_only_our_stale_files(tclab, tmp_path):
    assert estimesh("package", tclab().folder, "-o", tmp_path)[0] == 0
    (tmp_path / "right" / "notes.txt").write_text("mine")
    assert estimesh("package", tclab().folder, "--node", "left", "-o", tmp_path)[0] == 0
    assert contents(tmp_path / "right") == {"notes.txt": b"mine"}


def test_another_tools_manifest_is_left_alone(tclab, tmp_path):
    (tmp_path / "manifest.json").write_text('{"files": {}}')
    status, result = estimesh("package", tclab().folder, "-o", tmp_path)
    assert (status, "is in the way" in result["error"]) == (2, True)
    assert contents(tmp_path) == {"manifest.json": b'{"files": {}}'}


def test_a_node_too_large_for_its_board(tclab, tmp_path):
    board = shutil.copytree(FOLDER / "microbit", tmp_path / "tiny")
    (board / "board.ld").write_text((board / "board.ld").read_text().replace("16K", "2K"))
    options = ["--board", board, "--target", "cortex-m0plus", "--node", "left"]
    status, result = estimesh("package", tclab().folder, *options, "-o", tmp_path / "out")
    assert (status, "under 2 KB of stack" in result["error"]) == (1, True)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--board", "uno"], "choose one of pico, microbit"),
        (["--board", "."], "needs a file board.c"),
        (["--board", FOLDER / "pico"], "with --target"),
        (["--board", "pico", "--target", "cortex-m4f"], "is for cortex-m0plus"),
        (["--cc", "gcc"], "needs --target"),
        (["--target", "rv32imc", "--cc", "no-such-cc"], "cannot find the compiler"),
        (["--node", "middle"], "its nodes are left, right"),
    ],
)
def test_bad_options(tclab, tmp_path, options, words):
    status, result = estimesh("package", tclab().folder, "-o", tmp_path / "out", *options)
    assert (status, words in result["error"]) == (2, True), result
    assert not (tmp_path / "out").exists()


def test_a_missing_source_is_named(editable, tmp_path):
    build = editable()
    (build.folder / "right" / "estimesh_inbox.h").unlink()
    status, result = estimesh("package", build.folder, "-o", tmp_path / "out")
    assert (status, "estimesh_inbox.h: is missing" in result["error"]) == (2, True)


@pytest.mark.parametrize("target", [[], ["--target", "cortex-m0plus"]])
def test_micropython(tclab, tmp_path, target):
    for name in ("a", "b"):
        folder = tclab("q15", "micropython").folder
        assert estimesh("package", folder, *target, "-o", tmp_path / name)[0] == 0
    files = contents(tmp_path / "a")
    assert files == contents(tmp_path / "b")
    compiler = checked_manifest(tmp_path / "a")["compiler"]
    assert compiler["flags"] == (["-march=armv6m"] if target else [])
    listed = [source for _, source in json.loads(files["left/package.json"])["urls"]]
    assert "tclab_left.mpy" in listed
    assert all(files[f"left/{name}"].startswith(b"M\x06") for name in listed)
