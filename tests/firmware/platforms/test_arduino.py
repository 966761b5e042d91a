"""The Arduino library, built by Arduino's builder and run in simavr, where an int has 16 bits."""

import pytest

from estimesh.firmware.images.flash_files import flash_content
from support.avr import MEGA_BOOT_LOADER, Avr, build_sketch
from support.devices import estimesh, hil_on_line

UNO_RAM, UNO_FLASH = 2048, 32256


def example(build, node, sketch, folder, board="uno"):
    """The ELF file of one of the library's sketches."""
    assert estimesh("package", build.folder, "--node", node, "-o", folder / "package")[0] == 0
    libraries = folder / "package" / build.node(node).folder / "arduino"
    [file] = libraries.glob(f"*/examples/{sketch}/{sketch}.ino")
    return build_sketch(file, [libraries], folder / "built", board)


def listen(board, seconds):
    """What the board sends in that time."""
    return b"".join(board.read() for _ in range(round(1000 * seconds)))


def assert_fits(uno):
    flash = len(flash_content(uno.elf).data)
    print(f"flash {flash}, variables {uno.elf.ram}, stack {uno.stack}")
    assert flash <= UNO_FLASH
    assert uno.elf.ram + uno.stack < UNO_RAM


def test_an_uno_gives_the_hosts_bits_within_its_ram(tclab, tmp_path):
    uno = Avr(example(tclab(), "left", "HardwareInTheLoop", tmp_path))
    _, result = hil_on_line(tclab(), "left", uno, "--steps", 150, "--boot-wait", 0)
    assert (result["ok"], result["steps"]) == (True, 150), result
    assert result["nodes"]["left"]["self_test"] == "passed"
    assert_fits(uno)


def test_the_filter_sketch_and_its_self_test_fit_an_uno(tclab, tmp_path):
    uno = Avr(example(tclab(), "left", "Filter", tmp_path))
    sent = listen(uno, 2.5)
    assert b"failed" not in sent
    assert sent.endswith(b"\0"), "the self-test has ended, and the first frame is out"
    [node] = (s for name, s in uno.elf.symbols.items() if name.partition(".")[0] == "_ZL4node")
    assert uno.stack > node.size, "the self-test's node is on the stack"
    assert_fits(uno)
    copied = [range(s.address, s.address + len(s.data)) for s in uno.elf.segments if s.writable]
    symbols = uno.elf.symbols.items()
    in_ram = {name for name, s in symbols if s.size and any(s.address in r for r in copied)}
    assert in_ram == {"_ZTV14HardwareSerial"}, "no constant but the table of Serial's methods"


@pytest.mark.slow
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


def test_the_example_sketch_steps_on_time_and_joins_a_network(joining, tmp_path):
    uno = Avr(example(joining().build, "n0", "Filter", tmp_path))
    data = b""
    while not data:
        assert uno.clock() < 5
        data = uno.read()
    data += listen(uno, 0.5)
    uno.write(joining().heard)
    joining().check(data + listen(uno, 0.5), seconds=1)
