import dataclasses
import json
import shutil
from pathlib import Path

import floor
import numpy as np
import pytest

import estimesh
from estimesh import InputError
from estimesh.codegen.lowering.lower import lower
from estimesh.codegen.program.numbers import FORMATS, to_raw
from estimesh.codegen.program.reference import ReferenceNode
from estimesh.codegen.protocol.frames import Receipt
from estimesh.design.model.network import Guarantee
from estimesh.storage.build_folder import Lowered, write_build
from estimesh.storage.design_file import store_design
from support.designs import example_design, random_problem
from support.made_up import made_up
from support.shapes import FEATURES

# Written by release 0.1.0, and never to be written again: every later release must open them.
VERSION_1 = Path(__file__).parents[1] / "version_1"


@pytest.fixture(scope="module")
def tclab_build(tmp_path_factory):
    """Unverified, as these tests are about the files alone."""
    return estimesh.generate(example_design("tclab"), tmp_path_factory.mktemp("b"), number="q31")


def assert_same(a, b):
    if dataclasses.is_dataclass(a):
        for field in dataclasses.fields(a):
            assert_same(getattr(a, field.name), getattr(b, field.name))
    elif isinstance(a, tuple):
        for pair in zip(a, b, strict=True):
            assert_same(*pair)
    elif isinstance(a, np.ndarray):
        assert (a.dtype, a.shape, a.tobytes()) == (b.dtype, b.shape, b.tobytes())
    else:
        assert a == b


@pytest.mark.parametrize("seed", range(6))
def test_a_design_round_trips_exactly(tmp_path, seed):
    design = estimesh.design_from_gains(random_problem(seed, feedthrough=True), {})
    odd = dataclasses.replace(design.figures.nodes[0], output_rms=np.array([np.inf, -0.0, 5e-324]))
    design = dataclasses.replace(
        design,
        figures=dataclasses.replace(design.figures, nodes=(odd,), worst_case_gain=np.inf),
        guarantee=Guarantee("H∞", 0.1 + 0.2, 0.3, {"ε": 1e-300}),
        warnings=('a "b"\nc',),
    )
    path = tmp_path / "design.json"
    estimesh.save_design(design, path)
    json.loads(path.read_bytes().decode("ascii"), parse_constant=pytest.fail)
    assert_same(design, estimesh.load_design(path))
    assert store_design(estimesh.load_design(path))[1] == path.read_text()


@pytest.mark.parametrize("number", FORMATS)
def test_a_folder_gives_back_its_programs_and_bounds_exactly(tclab, number):
    build = tclab(number)
    assert_same(build, estimesh.open_build(build.folder))


def test_another_design_in_the_folder_is_noticed(own_build):
    estimesh.save_design(example_design("chua"), own_build / "design.json")
    with pytest.raises(InputError, match="another design"):
        estimesh.open_build(own_build)


def test_reformatting_does_no_harm(tmp_path):
    document = json.loads(store_design(example_design("chua"))[1])
    text = json.dumps(document, sort_keys=True, indent=4).replace(".0,", ",")
    (tmp_path / "design.json").write_text(text, encoding="utf-16", newline="\r\n")
    assert_same(example_design("chua"), estimesh.load_design(tmp_path))


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("design.json", '"version": 2', '"version": 3', "upgrade estimesh"),
        ("design.json", '"version": 2', '"version": "x"', "damaged"),
        ("design.json", '"poll_every": 10', '"poll_every": 11', "checksum"),
        ("design.json", '"design":', '"other":', "damaged"),
        ("design.json", "\n}", "", "damaged"),
        ("design.json", "estimesh design", "estimesh build", "not an estimesh design"),
        ("build.json", '"version": 2', '"version": 3', "upgrade estimesh"),
        ("build.json", '"poll_every": 10', '"poll_every": 11', "checksum"),
        ("build.json", '"programs":', '"other":', "damaged"),
        ("build.json", '"fingerprint": "', '"fingerprint": "0', "another design"),
        ("build.json", '"q31"', "[]", "its number is unknown"),
        ("build.json", '"q31"', '"f32"', "another design"),
    ],
)
def test_damaged_and_newer_files(own_build, file, old, new, message):
    text = (own_build / file).read_text()
    assert old in text
    (own_build / file).write_text(text.replace(old, new, 1))
    with pytest.raises(InputError, match=f"{file}|{own_build.name}") as caught:
        estimesh.open_build(own_build)
    assert message in str(caught.value)


def test_a_damaged_manifest_does_not_stop_generating_again(own_build, tclab_build):
    (own_build / "build.json").write_text("{")
    with pytest.warns(match="could not be read"), pytest.warns(UserWarning, match=r"\.bak"):
        estimesh.generate(tclab_build.design, own_build, number="f32")
    assert estimesh.open_build(own_build).network.number.name == "f32"
    assert (own_build / "build.json.bak").read_text() == "{"


def test_version_1_files_still_open_and_give_the_same_bits():
    build = estimesh.open_build(VERSION_1)
    assert_same(estimesh.load_problem(VERSION_1 / "problem.toml"), build.design.problem)
    assert build.design.guarantee.achieved <= build.design.guarantee.gamma
    run = estimesh.replay(build, VERSION_1 / "log.csv", engine="reference")
    expected = np.loadtxt(VERSION_1 / "estimates.csv", delimiter=",", skiprows=1)
    assert np.array_equal(expected[:, 1:].T, list(run.estimates.values()))


def exchanged_frames(number):
    """What the frozen design's nodes send, on signals that need no rounding."""
    network = lower(estimesh.load_design(VERSION_1), number)
    nodes, sent = [ReferenceNode(program) for program in network.nodes], []
    for step in range(6):
        frames = [node.send() for node in nodes]
        sent += [f"{number} {frame.hex()}" for frame in frames]
        for node, frame in zip(nodes, frames[::-1], strict=True):
            program = node.program
            assert (node.receive(frame) == Receipt.ACCEPTED) == (step % 2 == 0)
            y = to_raw(network.number, program.sensors, np.array([1 + step / 4]))
            node.step(y, to_raw(network.number, program.inputs, np.array([1.5])))
    return sent


def test_version_1_frames_are_the_same_bytes_in_every_format():
    frames = [line for number in FORMATS for line in exchanged_frames(number)]
    assert frames == (VERSION_1 / "frames.txt").read_text().splitlines()


def test_a_version_1_manifest_still_says_which_files_are_ours(cli, tclab_build):
    Path("out/a").mkdir(parents=True)
    shutil.copy(VERSION_1 / "manifest.json", "out")
    shutil.copy(VERSION_1 / "library.properties", "out/a/notes.txt")
    stale = Path("out/a/arduino/frozen_a/library.properties")
    stale.parent.mkdir(parents=True)
    shutil.copy(VERSION_1 / "library.properties", stale)
    cli("package", tclab_build.folder, "-o", "out")
    assert [path.name for path in Path("out/a").iterdir()] == ["notes.txt"]


@pytest.mark.parametrize("number", ["f32", "q15"])
@pytest.mark.parametrize("shape", FEATURES)
def test_every_feature_of_a_program_is_stored(tmp_path, shape, number):
    (design, sha256), text = store_design(FEATURES[shape]())
    made = Lowered(lower(design, number)).as_build(tmp_path, design, "c", "speed")
    write_build(made, sha256, {"design.json": text}, print)
    with np.printoptions(floatmode="unique", threshold=10**6):
        assert repr(estimesh.open_build(tmp_path)) == repr(made)


def test_a_file_grows_with_the_nodes_alone():
    small, large = (len(store_design(made_up(floor.floor(rooms)))[1]) for rooms in (49, 98))
    assert large < 2 * 1.1 * small
