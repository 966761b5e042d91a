"""The samples for Zephyr, ESP-IDF and the Pico SDK, built and run against stand-ins for those."""

import os
import shutil
import subprocess
from pathlib import Path

import kconfiglib
import pytest

from support.devices import estimesh
from support.tools import need, run

STAND_INS = Path(__file__).with_name("stand_ins")
PLATFORMS = {
    "zephyr": (
        "zephyr/test_n0/samples/filter",
        ("ZEPHYR_BASE", "ZephyrConfig.cmake"),
        "zephyr/device.h zephyr/drivers/uart.h zephyr/kernel.h",
    ),
    "esp-idf": (
        "esp-idf/test_n0/examples/filter",
        ("IDF_PATH", "tools/cmake/project.cmake"),
        "freertos/FreeRTOS.h freertos/task.h driver/uart.h esp_log.h esp_timer.h",
    ),
    "pico": (
        "cmake/examples/pico",
        ("PICO_SDK_PATH", "external/pico_sdk_import.cmake"),
        "pico/stdlib.h pico/util/queue.h hardware/irq.h",
    ),
}
"""The sample's folder, how it finds the platform's CMake, and the headers that it may include."""


def zephyr_symbols(sample):
    """What the module's Kconfig makes of the sample's prj.conf."""
    kconfig = kconfiglib.Kconfig(str(sample.parents[1] / "Kconfig"), warn_to_stderr=False)
    kconfig.load_config(str(sample / "prj.conf"))
    assert not kconfig.warnings
    assert [name for name, _ in kconfig.missing_syms] == ["SERIAL", "UART_INTERRUPT_DRIVEN"]
    return [f"-DCONFIG_{s.name}=y" for s in kconfig.unique_defined_syms if s.str_value == "y"]


@pytest.mark.parametrize("platform", PLATFORMS)
def test_the_sample_steps_on_time_and_joins_a_network(joining, tmp_path, platform):
    need("cmake", "make", "gcc", "g++")
    folder, (variable, entry), headers = PLATFORMS[platform]
    assert estimesh("package", joining().build.folder, "-o", tmp_path / "package")[0] == 0
    sample, root, built = tmp_path / "package/n0" / folder, tmp_path / "sdk", tmp_path / "built"
    for name in (entry, *headers.split()):
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(f'#include "{platform}.h"\n')
    shutil.copy(STAND_INS / f"{platform}.cmake", root / entry)
    flags = f"-Wall -Wextra -Wno-unused-parameter -Werror -I{root} -I{STAND_INS}"
    options = zephyr_symbols(sample) if platform == "zephyr" else []
    run(
        *("cmake", "-S", sample, "-B", built, f"-DCMAKE_C_FLAGS={flags}", *options),
        env=os.environ | {variable: str(root)},
    )
    run("cmake", "--build", built)
    sent = subprocess.check_output([built / "filter"], input=joining().heard, timeout=600)
    joining().check(sent, seconds=1)
