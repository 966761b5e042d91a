"""Replay the real recording through a build, and score each node on the thermistor it never reads.

Usage: python replay.py BUILD_DIR
"""

import argparse
import sys
from pathlib import Path

import numpy as np

import estimesh

RECORDING = Path(__file__).with_name("tclab_steps_1s.csv")
SETTLING_SECONDS = 60
UNREAD = {"left.temp2": "Temperature 2", "right.temp1": "Temperature 1"}
"""Each node's estimate of the other node's thermistor, and that thermistor's column."""
LIMITS = {0.0: 0.30, 0.05: 0.40}
"""The largest RMS error that passes, in °C, by the share of frames lost."""


def score(build: estimesh.Build, loss: float) -> list[float]:
    """The RMS errors after the first minute."""
    run = estimesh.replay(build, RECORDING, loss=loss)
    settled = run.time >= SETTLING_SECONDS
    errors = (run.estimates[estimate] - run.signals[sensor] for estimate, sensor in UNREAD.items())
    return [float(np.sqrt(np.mean(error[settled] ** 2))) for error in errors]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", metavar="BUILD_DIR", help="made by: estimesh build tclab.toml")
    try:
        build = estimesh.open_build(parser.parse_args().folder)
        scores = {loss: score(build, loss) for loss in LIMITS}
    except estimesh.EstimeshError as error:
        print(f"error: {error}", file=sys.stderr)
        return error.exit_status
    print(f"\n{RECORDING.name} through the {build.network.number.name} nodes.")
    print("RMS error after the first minute, on the thermistor that each node never reads:\n")
    print("frames lost" + "".join(f"{name:>14}" for name in (*UNREAD, "at most")))
    passed = {loss: all(rms <= LIMITS[loss] for rms in scores[loss]) for loss in LIMITS}
    for loss, limit in LIMITS.items():
        figures = "".join(f"{rms:11.3f} °C" for rms in (*scores[loss], limit))
        print(f"{loss:11.0%}{figures}  {'ok' if passed[loss] else 'FAILED'}")
    return 0 if all(passed.values()) else 1


if __name__ == "__main__":
    sys.exit(main())
