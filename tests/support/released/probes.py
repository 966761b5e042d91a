"""The bits that a build folder gives, seen as a user sees them."""

import ctypes
import hashlib
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np

import estimesh

from .exercise import exercise, raw

_TYPES = {"f32": np.float32, "f64": np.float64, "q31": np.int32, "q15": np.int16}


class LibraryNode:
    """A node's C, called as its header says."""

    def __init__(self, library, header, number):
        self._library, self._prefix, self._number = library, header.stem, number
        defined = dict(
            re.findall(rf"#define {header.stem.upper()}_(\w+) (\d+)", header.read_text())
        )
        self.sizes = tuple(int(defined[name]) for name in ("SENSORS", "INPUTS", "STATES"))
        self._outputs, self._frame_size = int(defined["OUTPUTS"]), int(defined["FRAME_SIZE"])
        self._memory = (ctypes.c_uint64 * 1024)()
        self.init()

    def _call(self, name, result, *arguments):
        function = getattr(self._library, f"{self._prefix}_{name}")
        function.restype = result
        return function(self._memory, *arguments)

    def _signals(self, shares):
        return np.array([raw(self._number, share) for share in shares], _TYPES[self._number]).ctypes

    def init(self):
        self._call("init", None)

    def seed(self, x):
        self._call("seed", None, self._signals(x))

    def set_step(self, step):
        self._call("set_step", None, step)

    def receive(self, frame):
        return self._call("receive", ctypes.c_uint8, frame, ctypes.c_size_t(len(frame)))

    def step(self, y, u):
        z = np.zeros(self._outputs, _TYPES[self._number])
        status = self._call("step", ctypes.c_uint16, self._signals(y), self._signals(u), z.ctypes)
        return status, z.tobytes()

    def send(self):
        frame = ctypes.create_string_buffer(self._frame_size)
        assert self._call("send", ctypes.c_size_t, frame) == self._frame_size
        return frame.raw

    def polls(self):
        return self._call("polls", ctypes.c_int)

    def polled(self):
        return self._call("polled", ctypes.c_bool)


def node_files(folder, suffix):
    """Each node's own header or module, in the order of the nodes' ids."""
    tests = Path(folder).glob("*/*_selftest.*")
    files = [test.with_name(test.stem.removesuffix("_selftest") + suffix) for test in tests]
    return sorted(files, key=lambda f: int(re.search(r"ID (?:= const\()?(\d+)", f.read_text())[1]))


def c_nodes(headers, number, compiler, library):
    """The nodes of these headers, which may be of several folders, in one new library."""
    sources = [header.with_suffix(".c") for header in headers]
    flags = ["-std=c99", "-shared", *["-fPIC"] * (sys.platform != "win32")]
    subprocess.run([*compiler, *flags, *sources, "-o", library], check=True, timeout=300)
    return [LibraryNode(ctypes.CDLL(str(library)), header, number) for header in headers]


def micropython_script(modules, number, folder):
    """Copies the modules into the folder, and gives a script that prints their run with faults."""
    for file in (*modules, Path(__file__).with_name("exercise.py")):
        shutil.copy(file, folder)
    names = [module.stem for module in modules]
    return (
        "from exercise import ModuleNode, exercise\n"
        f"print('\\n'.join(exercise([ModuleNode(__import__(n), {number!r}) for n in {names}])))"
    )


def lines_hash(lines):
    return hashlib.sha256("\n".join(lines).encode()).hexdigest()[:16]


def faulty_run(nodes):
    """The hash of every output, status, receipt and frame of the run with faults."""
    return lines_hash(exercise(nodes))


def sample_log(problem):
    """Columns that need no rounding, with missed values."""
    names = [name for node in problem.nodes for name in node.sensors] + list(problem.plant.inputs)
    steps = np.arange(60)
    return {
        name: np.where((steps + 3 * k) % 17 == 16, np.nan, (steps * (k + 3) % 23) / 16)
        for k, name in enumerate(names)
    }


def replay_hash(build, engine=None):
    """The hash of the estimates and flags that `replay` gives on that log, with frames lost."""
    log = sample_log(build.design.problem)
    run = estimesh.replay(build, log, engine=engine, loss=0.25, warn=lambda _: None)
    columns = {**run.estimates, **run.status}
    return lines_hash(f"{name} {values.tolist()}" for name, values in columns.items())
