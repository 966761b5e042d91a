"""Time and memory of `estimesh run` on a short log and a long one, through the C engine.

Usage: python benchmarks/long_log.py [--rows N] [--number FORMAT]
"""

import argparse
import itertools
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from estimesh import examples

TCLAB = examples.FOLDER / "tclab"
ESTIMESH = [sys.executable, "-m", "estimesh"]


def write_log(path: Path, rows: int) -> None:
    """The tclab recording, seven columns of 19 digits, over and over under a steady clock."""
    header, *lines = (TCLAB / "tclab_steps_1s.csv").read_text().splitlines()
    values = itertools.cycle(line.partition(",")[2] for line in lines)
    with path.open("w") as log:
        log.write(header + "\n")
        log.writelines(f"{step:.18e},{next(values)}\n" for step in range(rows))


def measure(*words: str | Path) -> tuple[float, float, float]:
    """Seconds on the clock, seconds of CPU, and peak megabytes of one command."""
    start = time.perf_counter()
    with subprocess.Popen([*ESTIMESH, *words], stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"estimesh {words[0]} failed")
    megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return time.perf_counter() - start, usage.ru_utime + usage.ru_stime, megabytes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--number", default="q31")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        build, log, out = (Path(scratch, name) for name in ("build", "log.csv", "out.csv"))
        measure("build", TCLAB, "-o", build, "--number", args.number)
        print("| rows | log, MB | seconds | CPU seconds | peak memory, MB |\n" + "|---" * 5 + "|")
        peaks = []
        for rows in (args.rows // 10, args.rows):
            write_log(log, rows)
            seconds, cpu, peak = measure("run", build, log, "-o", out)
            with out.open() as estimates:
                if sum(1 for _ in estimates) != rows + 1:
                    sys.exit("the estimates do not have one row per step")
            size = log.stat().st_size / 1e6
            print(f"| {rows:,} | {size:.0f} | {seconds:.1f} | {cpu:.1f} | {peak:.0f} |", flush=True)
            peaks.append(peak)
        print(f"\nTen times the rows take {peaks[1] / peaks[0]:.2f} times the memory.")


if __name__ == "__main__":
    main()
