"""Networks that were deployed from release 0.1.0 keep working, bit for bit."""

from functools import cache

import pytest

import estimesh
from estimesh.firmware.compilers.host import host_compiler
from support.interpreters import interpreter, run_script
from support.released import KINDS, LANGUAGES, NUMBERS, expected, probes, released_folder

EVERY_SAMPLE = pytest.mark.parametrize(
    ("kind", "number"), [(kind, number) for kind in KINDS for number in NUMBERS]
)


@pytest.fixture(scope="module")
def today(tmp_path_factory):
    """What is generated now from a released design.json."""

    @cache
    def build(kind, number, language):
        return estimesh.generate(
            estimesh.load_design(released_folder(kind, number)),
            tmp_path_factory.mktemp(kind),
            number=number,
            language=language,
            optimize="size" if number in ("f64", "q31") else "speed",
            warn=lambda _: None,
        )

    return build


def run_in_c(headers, number, folder):
    return probes.faulty_run(probes.c_nodes(headers, number, host_compiler(), folder / "nodes.so"))


def run_in_micropython(modules, number, folder):
    script = probes.micropython_script(modules, number, folder)
    return probes.lines_hash(run_script(folder, script, interpreter(number)).splitlines())


@EVERY_SAMPLE
def test_a_released_folder_opens_and_replays_to_the_same_bits(kind, number):
    build = estimesh.open_build(released_folder(kind, number))
    assert f"{build.network.fingerprint:08x}" == expected(kind, number)["fingerprint"]
    assert probes.replay_hash(build, "reference") == expected(kind, number)["replay"]


@pytest.mark.parametrize(
    ("kind", "number", "language"),
    [
        ("tank", "q15", "c"),
        ("held", "f32", "c"),
        ("masses", "q31", "micropython"),
        ("held", "f64", "micropython"),
    ],
)
def test_released_code_verifies_and_replays_as_it_is_on_disk(kind, number, language):
    if language == "micropython":
        interpreter(number)
    build = estimesh.open_build(released_folder(kind, number, language))
    assert estimesh.verify(build).failure is None
    assert probes.replay_hash(build) == expected(kind, number)["replay"]


@EVERY_SAMPLE
@pytest.mark.parametrize("language", LANGUAGES)
def test_a_released_design_generates_the_same_bits(today, tmp_path, kind, number, language):
    build = today(kind, number, language)
    run, suffix = (run_in_c, ".h") if language == "c" else (run_in_micropython, ".py")
    files = probes.node_files(build.folder, suffix)
    assert f"{build.network.fingerprint:08x}" == expected(kind, number)["fingerprint"]
    assert run(files, number, tmp_path) == expected(kind, number)["run"]


@pytest.mark.parametrize("number", NUMBERS)
def test_a_released_node_exchanges_frames_with_new_ones(today, tmp_path, number):
    old = probes.node_files(released_folder("tank", number), ".h")
    new = probes.node_files(today("tank", number, "c").folder, ".h")
    assert run_in_c([old[0], *new[1:]], number, tmp_path) == expected("tank", number)["run"]


@pytest.mark.parametrize("kind", KINDS)
def test_a_released_design_stays_one_when_it_is_saved_again(tmp_path, kind):
    estimesh.save_design(estimesh.load_design(released_folder(kind, "q15")), tmp_path / "a.json")
    design = estimesh.load_design(tmp_path / "a.json")
    estimesh.generate(design, tmp_path / "build", number="q15", warn=lambda _: None)
    build = estimesh.open_build(tmp_path / "build")
    assert f"{build.network.fingerprint:08x}" == expected(kind, "q15")["fingerprint"]
    assert probes.replay_hash(build, "reference") == expected(kind, "q15")["replay"]
