"""The Arduino library, built by Arduino's builder and run in simavr, where an int has 16 bits."""

import numpy as np
import pytest

from estimesh import generate
from estimesh.codegen.program.reference import ReferenceNode
from estimesh.codegen.protocol import frames
from estimesh.design.synthesis import design_network
from support.avr import MEGA_BOOT_LOADER, Avr, build_sketch
from support.designs import make_problem
from support.devices import estimesh, hil_on_line

UNO_RAM = 2048


def example(build, node, sketch, folder, board="uno"):
    """The ELF file of one of the library's sketches."""
    assert estimesh("package", build.folder, "--node", node, "-o", folder / "package")[0] == 0
    libraries = folder / "package" / build.node(node).folder / "arduino"
    [file] = libraries.glob(f"*/examples/{sketch}/{sketch}.ino")
    return build_sketch(file, [libraries], folder / "built", board)


def packets(board, seconds):
    """What the board sends in that time, decoded."""
    end, data = board.clock() + seconds, b""
    while board.clock() < end:
        data += board.read()
    return [frames.cobs_decode(packet) for packet in data.split(b"\0")[:-1] if packet]


def test_an_uno_gives_the_hosts_bits_within_its_ram(tclab, tmp_path):
    uno = Avr(example(tclab(), "left", "HardwareInTheLoop", tmp_path))
    _, result = hil_on_line(tclab(), "left", uno, "--steps", 150, "--boot-wait", 0)
    assert (result["ok"], result["steps"]) == (True, 150), result
    assert result["nodes"]["left"]["self_test"] == "passed"
    assert uno.elf.ram + uno.stack < UNO_RAM, (uno.elf.ram, uno.stack)


def test_the_filter_sketch_and_its_self_test_fit_an_uno(tclab, tmp_path):
    elf_file = example(tclab(), "left", "Filter", tmp_path)
    uno, program = Avr(elf_file), tclab().node("left")
    assert packets(uno, 0.5 + program.sample_time) in ([], [ReferenceNode(program).send()])
    assert uno.stack > program.number.bits // 8 * len(program.states), "the self-test has run"
    assert uno.elf.ram + uno.stack < UNO_RAM, (uno.elf.ram, uno.stack)
    # Only Serial's table of methods is copied to RAM, and none of the node's tables.
    assert sum(len(segment.data) for segment in uno.elf.segments if segment.writable) <= 32


@pytest.mark.parametrize("options", [[], ["--boot-wait", 0]], ids=["silent first", "disturbed"])
def test_hil_gets_past_the_megas_own_boot_loader(tclab, mega_sketch, options):
    mega = Avr(mega_sketch, "atmega2560", MEGA_BOOT_LOADER)
    _, result = hil_on_line(tclab("q31"), "left", mega, "--steps", 50, *options)
    assert (result["ok"], result["steps"]) == (True, 50), result
    assert result["nodes"]["left"]["self_test"] == "passed"
    assert (mega.clock() > 8) == bool(options), "after a byte, the boot loader stays for 5 s"


@pytest.fixture(scope="module")
def mega_sketch(tclab, tmp_path_factory):
    folder = tmp_path_factory.mktemp("mega")
    return example(tclab("q31"), "left", "HardwareInTheLoop", folder, "mega:cpu=atmega2560")


def test_the_example_sketch_joins_a_network(tmp_path):
    """Its signals have the names of Arduino macros. It hears one frame, and then sends its own."""
    plant = {"time": "discrete", "A": [[0.99]], "B": [[0.01]], "E": [[0.1]], "states": ["PI"]}
    plant |= {"inputs": ["B1"], "state_range": 8.0, "input_range": 1.0, "operating_point": 20.0}
    sensor = {"C": [[1.0]], "noise_std": 0.3}
    nodes = [{**sensor, "sensors": ["B11"], "listens_to": [1]}, {**sensor, "listens_to": [0]}]
    design = design_network(make_problem(plant, nodes, sample_time=0.005), brief=True)
    build = generate(design, tmp_path / "build", number="q15")
    sketch, listener = build.network.nodes
    heard = frames.encode(listener, 1, 1_000_000, np.array([9000]))
    uno = Avr(example(build, "n0", "Filter", tmp_path))
    before = packets(uno, 0.5)
    assert 50 < len(before) <= 100, "one frame per step, once the self-test has passed"
    uno.write(frames.cobs_encode(heard))
    after = packets(uno, 0.1)

    reference, zero = ReferenceNode(sketch), np.zeros(1)
    reference.receive(heard)
    expected = []
    for _ in range(10):
        reference.step(zero, zero)
        expected.append(reference.send())
    assert expected[0][frames.HEADER.size : -2] != bytes(2)
    assert after[after.index(expected[0]) :][:10] == expected
