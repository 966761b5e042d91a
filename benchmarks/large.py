"""Floors of rooms with `overlap = 0`: what each command costs against the number of nodes, whether
the reported RMS is true, and what an inner node needs.

    python benchmarks/large.py FOLDER [ROOMS ...]      # 9, 100 and 1,000 by default
    python benchmarks/large.py FOLDER 1000 --only run simulate

Each command runs as a process of its own, in FOLDER/ROOMS. CPU time includes its workers, and
memory is the peak of all its processes together. It needs Linux.
"""

import argparse
import json
import math
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
from floor import next_door, write

import estimesh

STEPS, SETTLING = 2500, 1500
"""Of the independent simulation, and of its start that is not counted."""


def commands(rooms):
    """By name. `build` keeps the design, so the whole job is the sum of the first two."""
    width = math.ceil(math.sqrt(rooms))
    inner = rooms // width // 2 * width + width // 2
    assert len(next_door(inner, rooms)) == 4
    return {
        "design": ["design", "floor.toml", "-o", "build/design.json"],
        "build": ["build", "floor.toml", "--number", "q15"],
        "verify": ["verify", "build"],
        "run": ["run", "build", "log.csv", "-o", "estimates.csv"],
        "simulate": ["simulate", "build"],
        "package": ["package", "build", "--bundle", "cmake", "-o", "package"],
        "size": ["size", "build", "--node", f"room{inner}", "--target", "cortex-m0plus"],
    }


def measured(arguments, folder):
    """What the command prints as JSON, its seconds of CPU and of the clock, and its megabytes."""
    began, peak = time.perf_counter(), 0
    with (folder / f"{arguments[0]}.json.out").open("w+") as output:
        command = [sys.executable, "-m", "estimesh", *arguments, "--json"]
        process = psutil.Popen(command, cwd=folder, stdout=output, stderr=subprocess.DEVNULL)
        while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
            try:
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(each.memory_info().rss for each in family))
            except psutil.Error:
                pass
            time.sleep(0.25)
        output.seek(0)
        data = json.load(output)
    if ended[1]:
        sys.exit(f"{' '.join(arguments)} failed: {data}")
    cpu = ended[2].ru_utime + ended[2].ru_stime
    return data, cpu, time.perf_counter() - began, max(peak / 2**20, ended[2].ru_maxrss / 2**10)


def independent_rms(design):
    """The float64 engine, which shares no code with the analysis, on the modelled noise."""
    run = estimesh.simulate(design, STEPS)
    errors = np.array([run.estimates[name] - run.truth[name] for name in run.estimates])
    return math.sqrt(np.mean(errors[:, SETTLING:] ** 2))


def write_log(rooms, folder):
    """A day of an empty floor."""
    air = 20 + 0.05 * np.random.default_rng(0).normal(size=(1440, rooms))
    names = [f"{kind}{room}" for kind in ("air", "heater") for room in range(rooms)]
    table = np.hstack([air, 0 * air])
    np.savetxt(folder / "log.csv", table, "%.3f", ",", header=",".join(names), comments="")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("rooms", type=int, nargs="*", default=[9, 100, 1000])
    parser.add_argument("--only", nargs="+", choices=commands(9), default=list(commands(9)))
    args = parser.parse_args()
    print("| rooms | command | CPU s | clock s | MB | |\n" + "|---" * 6 + "|")
    for rooms in args.rooms:
        folder = write(rooms, args.folder / str(rooms)).parent
        write_log(rooms, folder)
        if "design" in args.only:
            shutil.rmtree(folder / "build", ignore_errors=True)
            (folder / "build").mkdir()
        for name in args.only:
            (data, *costs), note = measured(commands(rooms)[name], folder), ""
            if name == "design":
                rms, design = data["rms"], estimesh.load_design(folder / "build/design.json")
                note = f"RMS {rms['network']:.2f} ± {rms['uncertainty'] or 0:.2f} W"
                note += f", simulated {independent_rms(design):.2f} W"
            if name == "size":
                (size,) = data["nodes"].values()
                note = ", ".join(f"{key} {size[key]}" for key in ("ram", "flash", "instructions"))
            cells = rooms, name, *(f"{cost:.0f}" for cost in costs), note
            print("|", " | ".join(map(str, cells)), "|", flush=True)


if __name__ == "__main__":
    main()
