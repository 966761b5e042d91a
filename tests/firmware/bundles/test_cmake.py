"""The CMake bundle, built and run on this machine."""

import subprocess

from support.devices import estimesh
from support.tools import need, run

APPLICATION = """
cmake_minimum_required(VERSION 3.13)
project(application CXX)
add_subdirectory("../out put/left/cmake" left)
add_subdirectory("../out put/right/cmake" right)
add_executable(application main.cpp)
target_link_libraries(application PRIVATE estimesh::tclab_left estimesh::tclab_right)
"""
MAIN = """
#include "tclab_left.h"
#include "tclab_right_hil.h"
int main() {
    static tclab_right_hil_t hil;
#ifdef ESTIMESH_NO_SELFTEST
    return 40 + tclab_right_hil_push(&hil, 0);
#else
    return 40 + tclab_right_hil_push(&hil, 0) + tclab_left_selftest() + tclab_right_selftest();
#endif
}
"""


def test_two_cmake_libraries_in_one_application(tclab, tmp_path):
    need("cmake", "make", "g++")
    assert estimesh("package", tclab("f32").folder, "-o", tmp_path / "out put")[0] == 0
    source, built = tmp_path / "application", tmp_path / "built"
    source.mkdir()
    (source / "CMakeLists.txt").write_text(APPLICATION)
    (source / "main.cpp").write_text(MAIN)
    for option, status in (("ON", 42), ("OFF", 40)):
        run("cmake", "-S", source, "-B", built, f"-DESTIMESH_SELFTEST={option}")
        run("cmake", "--build", built)
        assert subprocess.run([built / "application"]).returncode == status
