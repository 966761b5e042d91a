"""Each node holds its own thermistor at a set point, on a simulated board with a draught.

Usage: python thermostat.py BUILD_DIR [--log FILE.csv]

A node's controller acts on what no sensor measures: its heater's own temperature, and its load. It
runs between the two halves of the step, so each step's power follows from that step's sample.
"""

import argparse
import csv
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.linalg import expm

import estimesh

SET_POINTS = {"left": 45.0, "right": 35.0}
SECONDS, DRAUGHT_AT, DRAUGHT = 1200, 600, -4.0
"""From that second on, the left heater has this load, which the nodes are not told of."""
SPEED = 0.03
"""Per second, at which a heater's temperature is brought to its set point."""


class Board:
    """The problem's own plant, with loads that stay as they are set."""

    def __init__(self, problem: estimesh.Problem) -> None:
        self.plant, self._rng = problem.plant, np.random.default_rng(0)
        rates = np.vstack([np.hstack([self.plant.A, self.plant.B])[:4], np.zeros((4, 8))])
        self._step = expm(rates * problem.sample_time)[:6]
        self.x = np.zeros(6)

    def read(self) -> dict[str, float]:
        measured = (self.x + self.plant.operating_point)[2:4] + 0.1 * self._rng.normal(size=2)
        return dict(zip(("Temperature 1", "Temperature 2"), measured.tolist(), strict=True))

    def heat(self, powers: dict[str, float]) -> None:
        self.x = self._step @ np.append(self.x, [powers[name] for name in self.plant.inputs])


def power(problem: estimesh.Problem, side: int, target: float, z: dict[str, float]) -> float:
    """In percent: what cancels the estimated drift of the heater, and moves it to the target."""
    plant = problem.plant
    x = np.array([z[name] for name in plant.states])
    drift = plant.A[side] @ (x - plant.operating_point)
    return float(np.clip((SPEED * (target - x[side]) - drift) / plant.B[side, side], 0, 100))


def control(build: estimesh.Build) -> Iterator[dict[str, float]]:
    """Each step's samples and powers, and each node's estimates as "<node>.<output>"."""
    problem = build.design.problem
    board, nodes = Board(problem), [estimesh.open_node(build, name) for name in SET_POINTS]
    for second in range(SECONDS):
        board.x[4] = DRAUGHT * (second >= DRAUGHT_AT)
        for sender, listener in (nodes, nodes[::-1]):
            if sender.polled():
                listener.receive(sender.send())
        samples, powers, estimates = board.read(), {}, dict[str, float]()
        for side, node in enumerate(nodes):
            z = node.correct(samples)
            trusted = estimesh.Status.SETTLING not in node.status
            powers[f"Heater {side + 1}"] = trusted * power(problem, side, SET_POINTS[node.name], z)
            estimates |= {f"{node.name}.{name}": value for name, value in z.items()}
        for node in nodes:
            node.predict(powers)
        board.heat(powers)
        yield {"Time": second, **samples, **powers, **estimates}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", metavar="BUILD_DIR", help="made by: estimesh build tclab.toml")
    parser.add_argument("--log", type=Path, help="a new file for every step, as `run` reads it")
    args = parser.parse_args()
    try:
        rows = list(control(estimesh.open_build(args.folder)))
        if args.log:
            with args.log.open("x", newline="", encoding="utf-8") as file:
                writer = csv.DictWriter(file, rows[0])
                writer.writeheader()
                writer.writerows(rows)
    except (estimesh.EstimeshError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    columns = "Time", "Temperature 1", "Temperature 2", "Heater 1", "Heater 2", "left.load1"
    print("".join(f"{name:>15}" for name in columns))
    for row in rows[99::100]:
        print("".join(f"{row[name]:15.1f}" for name in columns))
    return 0


if __name__ == "__main__":
    sys.exit(main())
