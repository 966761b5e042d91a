"""A folder with stored Programs keeps its bits, whatever the design and the lowering do today."""

import json
import tarfile
from pathlib import Path

import pytest

import estimesh
from estimesh.building import open_builder
from support.released import probes

HERE = Path(__file__).parent
EXPECTED = json.loads((HERE / "expected.json").read_text())
pytestmark = pytest.mark.parametrize("number", EXPECTED)


@pytest.fixture
def frozen(tmp_path, number):
    with tarfile.open(HERE / "folders.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    return estimesh.open_build(tmp_path / number)


def found(build, engine):
    fingerprint = f"{build.network.fingerprint:08x}"
    return {"fingerprint": fingerprint, "replay": probes.replay_hash(build, engine)}


def test_the_stored_programs_replay_to_the_same_bits(frozen, number):
    assert found(frozen, "reference") == EXPECTED[number]


def test_the_stored_code_replays_to_the_same_bits(frozen, number):
    assert found(frozen, None) == EXPECTED[number]


def test_building_its_problem_again_keeps_the_bits(frozen, number):
    with open_builder(frozen.folder, number, "c", "size", pytest.fail) as builder:
        design = builder.kept_design(estimesh.load_problem(HERE / "tanks.toml"))
        again = builder.generate(design, lambda _: None)
    assert found(again, "c") == EXPECTED[number]
